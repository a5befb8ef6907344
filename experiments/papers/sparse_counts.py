"""Forecasts of sparse counts, on weekly flu cases by district and monthly sales of car parts.

Every converged fit must have finite quantiles for 26 steps, and no mean above ten times the data's
maximum may come without a warning. A backtest then compares specifications, and must
bear out the advice that docs/forecasting.md draws from it. The argument "trust" or "compare" runs
one part alone.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxscore as js
from experiments.papers.real_panels import entries, panel
from jaxscore import distributions as dist

STEPS, LEVELS, PLAUSIBLE = 26, (0.01, 0.05, 0.5, 0.95, 0.99), 10
# For each panel: every how many series to take, the first window, and the rows between refits.
BACKTESTS = {"flu": (2, 260, 78), "carparts": (2, 36, 8)}
HORIZON, LEVEL, PATHS = 6, 0.9, 256


def moving(law: Any, **options: Any) -> js.Model:
    return js.ScoreDriven(law, rate=js.Dynamics(**options))


CONSTANT, DEFAULT = "negbin, constant", "poisson, natural, log"
ADVISED = "negbin, inverse, identity"
SPECIFICATIONS = {
    CONSTANT: js.ScoreDriven(dist.NegativeBinomial),
    DEFAULT: moving(dist.Poisson),
    "poisson, inverse, identity": moving(dist.Poisson, scaling="inverse", link="identity"),
    "negbin, natural, log": moving(dist.NegativeBinomial),
    "negbin, inverse, log": moving(dist.NegativeBinomial, scaling="inverse"),
    ADVISED: moving(dist.NegativeBinomial, scaling="inverse", link="identity"),
}


def heard(compute: Callable[[], Any]) -> tuple[Any, bool]:
    """A result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.DataWarning)
        return compute(), any(issubclass(one.category, js.DataWarning) for one in caught)


def trust(model: js.Model, data: pd.DataFrame) -> pd.Series:
    """Counts the converged fits, and what is wrong with their forecasts."""
    fits, rows = js.fit_many(model, data, progress=False), []
    for name in data.columns[fits.converged]:
        forecast, limit = fits[name].forecast(STEPS), PLAUSIBLE * data[name].max()
        mean, warned = heard(lambda forecast=forecast: forecast.mean)
        quantiles = np.array([forecast.quantile(level) for level in LEVELS])
        wild = not (mean <= limit).all()
        rows.append(
            {
                "converged": True,
                "warned": warned,
                "wild mean": wild,
                "wild 95%": quantiles[LEVELS.index(0.95)].max() > limit,
                "overflowed 99%": quantiles.max() >= 1e300,
                "silent": wild and not warned,
                "not finite": not np.isfinite(quantiles).all(),
            }
        )
    return pd.DataFrame(rows).sum()


def check_trust() -> list[str]:
    models = {"poisson": SPECIFICATIONS[DEFAULT]}
    models |= {e["name"]: js.from_config(e["model"]) for e in entries() if "flu" in e["panel"]}
    table = pd.DataFrame(
        {
            (name, label): trust(model, panel(f"{name}.csv.gz"))
            for name in BACKTESTS
            for label, model in models.items()
        }
    ).T
    print(f"Fits, by what their forecasts of {STEPS} steps show\n{table.to_string()}\n", flush=True)
    return [
        f"{n} fits are {fault}" for fault, n in table[["silent", "not finite"]].sum().items() if n
    ]


def scores(model: js.Model, y: pd.Series, window: int, every: int) -> dict[str, float]:
    options = {"levels": LEVEL, "horizon": HORIZON, "paths": PATHS, "progress": False}
    try:
        back = js.backtest(model, y, window=window, refit_every=every, expanding=True, **options)
    except js.DataError:
        return {}
    return {
        "log score": back.scores["log_score"],
        "loss": back.accuracy[f"quantile_loss_{LEVEL}"].mean(),
        "wild": (back.ahead["mean"] > PLAUSIBLE * y.max()).any(),
        "no law": back.forecasts["mean"].isna().any(),
    }


def compare(name: str) -> pd.DataFrame:
    """Each specification against the constant law, over the series that all could be fitted to."""
    stride, window, every = BACKTESTS[name]
    data = panel(f"{name}.csv.gz").iloc[:, ::stride]
    found = {
        label: pd.DataFrame([scores(model, data[one], window, every) for one in data], dtype=float)
        for label, model in SPECIFICATIONS.items()
    }
    wide = pd.concat(found, axis=1).dropna()
    rows = {}
    for label in SPECIFICATIONS:
        gain = wide[label, "log score"] - wide[CONSTANT, "log score"]
        ratio = wide[label, "loss"] / wide[CONSTANT, "loss"]
        rows[label] = {
            "series": len(wide),
            "median gain in log score": gain.median(),
            "median ratio of loss": ratio.median(),
            "loss doubled": (ratio > 2).sum(),
            "wild mean": int(wide[label, "wild"].sum()),
            "no law": int(wide[label, "no law"].sum()),
        }
    return pd.DataFrame.from_dict(rows, "index")


def check_advice() -> list[str]:
    tables = {name: compare(name) for name in BACKTESTS}
    for name, table in tables.items():
        print(f"{name}\n{table.round(3).to_string()}\n", flush=True)
    flu, parts = tables["flu"], tables["carparts"].drop(CONSTANT)
    claims = {
        f"{ADVISED} has the best log score on flu": flu["median gain in log score"].idxmax()
        == ADVISED,
        f"{ADVISED} beats a constant law's loss on flu": flu.loc[ADVISED, "median ratio of loss"]
        < 1,
        "no dynamics save a twentieth of the loss on carparts": (
            parts["median ratio of loss"] > 0.95
        ).all(),
    }
    return [f"it is not so that {claim}" for claim, holds in claims.items() if not holds]


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    warnings.simplefilter("ignore", js.DataWarning)
    checks = {"trust": check_trust, "compare": check_advice}
    if faults := [fault for part in parts or checks for fault in checks[part]()]:
        raise SystemExit(f"Failed: {'; '.join(faults)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
