"""The Monte Carlo tables of Harvey, Hurn and Thiele (2019) and of Ogata and Shiohama (2023).

    python -m experiments.papers.monte_carlo_tables [NAME]... [--directory DIR] [--replications N]

Each study is a file in configs/studies, and printed/ holds the figures that its paper prints.
The script fails if a cell is further from its figure than Monte Carlo error explains, unless
printed/not-reproduced.csv lists it; each field there is a regular expression.
"""

import argparse
import math
import re
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxscore as js
from experiments.papers._claims import Claims, critical_gap, last_digit
from jaxscore.results.export import to_markdown
from jaxscore.studies.config import run_study
from jaxscore.studies.moments import accuracy

CONFIGS, PRINTED = Path(__file__).parents[2] / "configs/studies", Path(__file__).parent / "printed"
FAR = 3.0  # standard errors of the difference, beyond which a cell is marked
MOST_FAILED = 0.01  # of a row's fits, which its figures leave out
# How often order 2 was chosen in 2,000 replications by an implementation of its own, on each
# order's own sample. It stands in for Ogata and Shiohama's Table 3, which neither reproduces.
ORDER_2 = {("(1, 1)", 250, "aic 2"): 0.57, ("(1, 1)", 250, "bic 2"): 0.86}


class Figure(NamedTuple):
    value: float
    error: float


def scaled_mse(study: js.Study) -> dict[str, Figure]:
    """Every entry of Harvey, Hurn and Thiele's tables is 10 times a mean square error."""
    rows = study.summary().iterrows()
    return {name: Figure(10 * row["mse"], 10 * row["mse_se"]) for name, row in rows}


def mean_and_rmse(study: js.Study) -> dict[str, Figure]:
    """A von Mises concentration is compared through its mean resultant length."""
    estimates, figures = study.estimates[study.converged], {}
    if "concentration" in estimates:
        v = estimates["concentration"]
        estimates = estimates.assign(rho=special.i1e(v) / special.i0e(v))
    for name, truth in {"weight1": 0.3, "rho": 0.9}.items():
        values = estimates[name].to_numpy()
        row = accuracy(values, values * np.nan, truth, circular=False)
        figures[f"{name} mean"] = Figure(row["mean"], row["bias_se"])
        figures[f"{name} rmse"] = Figure(row["rmse"], row["rmse_se"])
    return figures


def orders_chosen(study: js.Study) -> dict[str, Figure]:
    """Counts in 1,000 replications."""
    shares = (study.selection() / len(study)).stack()
    return {
        f"{criterion} {order}": Figure(1000 * p, 1000 * math.sqrt(p * (1 - p) / len(study)))
        for (criterion, order), p in shares.items()
    }


TABLES: dict[str, Callable[[js.Study], dict[str, Figure]]] = {
    "harvey-hurn-thiele-table1": scaled_mse,
    "harvey-hurn-thiele-table2": scaled_mse,
    "ogata-shiohama-table1": mean_and_rmse,
    "ogata-shiohama-table2": mean_and_rmse,
    "ogata-shiohama-table3": orders_chosen,
}


def compare(name: str, directory: Path | None = None, **changes: Any) -> pd.DataFrame:
    """A row for each cell of a table. `changes` replace keys of its study."""
    config = tomllib.loads((CONFIGS / f"{name}.toml").read_text())
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        grid = run_study(config | changes, directory=directory and directory / name)
    printed = pd.read_csv(PRINTED / f"{name}.csv", dtype=str).set_index(["design", "n"])
    rows = {}
    for (design, n), study in grid.studies.items():
        figures = TABLES[name](study)
        for column, text in printed.loc[design, str(n)].items():
            (ours, error), places = figures[column], len(text.partition(".")[2])
            # The paper's figure is rounded, and has a Monte Carlo error of its own.
            gap = max(abs(ours - float(text)) - last_digit(text) / 2, 0)
            both = error * math.sqrt(1 + len(study) / config["replications"])
            rows[design, n, column] = {
                "printed": text,
                "ours": ours,
                "error": error,
                "places": places + (places > 0),
                "differs": gap > FAR * both,
                "gap": gap / both if both else math.inf if gap else 0.0,
                "failed": study.failures,
                "replications": len(study),
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["design", "n", None])


def check(name: str, cells: pd.DataFrame, claims: Claims) -> None:
    """Claims that a table's fits converge, and that the cells which are reproduced still are."""
    patterns = pd.read_csv(PRINTED / "not-reproduced.csv", dtype=str).to_numpy()
    limit = critical_gap(len(cells))
    for key, cell in cells.iterrows():
        label, place = f"{name}, {key}", [name, *map(str, key)]
        claims.check(
            f"{label}: few fits fail", cell["failed"] <= MOST_FAILED * cell["replications"]
        )
        if not any(all(map(re.fullmatch, pattern, place)) for pattern in patterns):
            claims.near(f"{label}: the gap in standard errors", cell["gap"], 0, limit)
        elif share := ORDER_2.get(key):
            error = math.sqrt(share * (1 - share) * (1 / cell["replications"] + 1 / 2000))
            claims.near(f"{label}: the share", cell["ours"] / 1000, share, limit * error)


def side_by_side(cells: pd.DataFrame) -> pd.DataFrame:
    """Each cell as `printed / ours (Monte Carlo error)`, with a dagger if they differ."""
    text = cells.apply(
        lambda c: (
            f"{c.printed} / {c.ours:.{c.places}f} ({c.error:.{c.places}f})" + " †" * c.differs
        ),
        axis=1,
    )
    wide = text.unstack(sort=False)
    return wide.assign(failed=cells["failed"].groupby(["design", "n"]).first())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--directory", type=Path, help="keeps the results, so that a run resumes")
    parser.add_argument("--replications", type=int, help="in place of the paper's number")
    parser.add_argument("--start", choices=("data", "truth"), help="where each fit starts")
    arguments = parser.parse_args()
    changes = {k: v for k in ("replications", "start") if (v := getattr(arguments, k))}
    claims = Claims()
    for name in arguments.names or TABLES:
        cells = compare(name, arguments.directory, **changes)
        print(f"### {name}\n\n{to_markdown(side_by_side(cells))}")
        print(f"{(~cells['differs']).sum()} of {len(cells)} cells agree.\n", flush=True)
        check(name, cells, claims)
    claims.settle()


if __name__ == "__main__":
    main()
