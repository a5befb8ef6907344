"""Default fits to real panels, against the best sound maxima that wide searches have found.

For each of three seeds, 98% of the fits must be within 0.01 of the best known maximum or above it.
None may be more than 1 below it, or 2 for a mixture. Arguments choose other seeds.
"""

import json
import sys
import warnings
from typing import Any

import pandas as pd

import jaxscore as js
from experiments import reference

CLOSE, LEAST_SHARE = 0.01, 0.98
NESTS = {"zinb": "negbin", "tlocscale": "tloc", "skew2": "egarch"}


def entries() -> list[dict[str, Any]]:
    """Each panel with a model, and the best maximum known for some of its series."""
    return json.loads((reference.require() / "panels" / "best.json").read_text())


def panel(name: str) -> pd.DataFrame:
    return pd.read_csv(reference.require() / "panels" / name, index_col=0)


def gaps(entry: dict[str, Any], seed: int) -> pd.Series:
    """Each fit's log-likelihood less the best known. One that is not sound counts as -inf."""
    fits = js.fit_many(
        js.from_config(entry["model"]), panel(entry["panel"])[list(entry["best"])], seed=seed
    )
    flaws = pd.Series({name: fits[name].optima.query("selected")["flaw"].item() for name in fits})
    best = pd.Series({name: one["loglik"] for name, one in entry["best"].items()})
    return (fits.loglik - best).where(fits.converged & (flaws == ""), -float("inf"))


def below_nested(entry: dict[str, Any], found: pd.Series, earlier: dict[str, pd.Series]) -> int:
    """Prints and counts the fits that end below the fit of a model that they nest."""
    loglik = found + pd.Series({name: one["loglik"] for name, one in entry["best"].items()})
    earlier[entry["name"]] = loglik
    shortfall = (loglik - earlier[NESTS.get(entry["name"], entry["name"])]).dropna()
    for name, gap in shortfall[shortfall < -CLOSE].items():
        print(f"  {entry['name']}, {name}: {gap:.2f} against {NESTS[entry['name']]}")
    return int((shortfall < -CLOSE).sum())


def main(seeds: list[int]) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    met = []
    for seed in seeds:
        reached = above = count = far = nested = 0
        earlier: dict[str, pd.Series] = {}
        for entry in entries():
            found, most = gaps(entry, seed), 2 if js.from_config(entry["model"]).regimes else 1
            for name, gap in found[found < -CLOSE].items():
                print(f"  {entry['panel']}, {entry['name']}, {name}: {gap:.2f}", flush=True)
            reached, above = reached + (found >= -CLOSE).sum(), above + (found > CLOSE).sum()
            count, far = count + len(found), far + (found < -most).sum()
            nested += below_nested(entry, found, earlier)
        print(
            f"Seed {seed}: {reached} of {count} reach the best known maximum, {above} of them pass "
            f"it, {far} are far below it, and {nested} are below a model that they nest"
        )
        met.append(reached >= LEAST_SHARE * count and not far)
    if not all(met):
        raise SystemExit("The search fell short for a seed.")


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [0, 1, 2])
