"""What the scripts for Caivano and Harvey (2013) share: the laws, the notation and the check."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxscore as js
from experiments import reference
from experiments.papers._claims import Claims
from jaxscore import distributions as dist

LAWS = {
    "EGB2a": (dist.EGB2, "egb2_asymmetric"),
    "EGB2": (dist.SymmetricEGB2, "egb2"),
    "t": (dist.StudentT, "t"),
    "Gaussian": (dist.Normal, "gaussian"),
}
"""By the paper's label: the law, and how the reference's ids end."""
_CLOSE = 1e-4
# Two points that close in log-likelihood are at most sqrt(2e-4) = 0.014 standard errors apart.
_CLOSE_ESTIMATES = 0.02
_CLOSE_ERRORS = 0.02  # relative; the reference's have three digits, from a numerical Hessian


class Maxima(Claims):
    """Fits the reference's entries from default starts, and compares the maxima."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[str, dict[str, Any]] = {}

    def fit(self, entry: str, model: js.Model, **options: Any) -> js.Fit:
        y, known = reference.paper_series(entry), reference.paper_fit(entry)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", js.ConvergenceWarning)  # the report has the status
            fit = js.fit(model, y, **options)
        self.rows[entry] = {
            "ours": fit.loglik,
            "reference": known["loglik"],
            "difference": fit.loglik - known["loglik"],
            "status": fit.status,
            "target": "firm" if known["firm"] else "best seen",
        }
        if known["firm"]:
            self.near(f"{entry}: the log-likelihood", fit.loglik, known["loglik"], _CLOSE)
            for key, error in known["se"].items():
                # The reference writes a random walk as phi = 1, with omega as its first state.
                name = key if key in fit.params else key.replace("omega", "initial")
                estimate, own_error = fit.params[name], fit.std_errors[name]
                self.near(
                    f"{entry}: {name}", estimate, known["params"][key], _CLOSE_ESTIMATES * error
                )
                self.near(f"{entry}: the error of {name}", own_error, error, _CLOSE_ERRORS * error)
        return fit

    def report(self) -> None:
        """Prints the comparison, and fails if any claim does."""
        table = pd.DataFrame(self.rows).T.infer_objects()
        print(f"\nMaxima\n{table.to_string(float_format='{:.6f}'.format)}")
        self.settle()


def in_notation(fit: js.Fit, names: Mapping[str, str], cov: str | None = None) -> dict[str, float]:
    """Estimates, or with `cov` their standard errors, under the paper's `names`.

    The paper's lambda is the log of a static scale, and its delta is omega*(1 - phi).
    """
    p = fit.params
    values = {label: (p[name], {name: 1.0}) for name, label in names.items() if name in p}
    if "scale" in p:
        values["lambda"] = (np.log(p["scale"]), {"scale": 1 / p["scale"]})
    if "scale.phi" in p:
        omega, phi = p["scale.omega"], p["scale.phi"]
        values["delta"] = (omega * (1 - phi), {"scale.omega": 1 - phi, "scale.phi": -omega})
    if cov is None:
        return {label: value for label, (value, _) in values.items()}
    matrix, slopes = fit.cov(cov), {label: pd.Series(s) for label, (_, s) in values.items()}
    return {label: np.sqrt(s @ matrix.loc[s.index, s.index] @ s) for label, s in slopes.items()}


class Table:
    """A table of the paper, with our row under each of its own."""

    def __init__(self, title: str, columns: str) -> None:
        self.title, self.columns = title, columns.split()
        self.rows: dict[tuple[str, ...], Sequence[str]] = {}

    def add(
        self, label: str, printed: str, ours: Mapping[str, float], claims: Claims | None = None
    ) -> None:
        """`printed` lists the paper's cells, with - for none. Ours get one more decimal.

        With `claims`, each must agree with ours.
        """
        cells = (printed.split() + ["-"] * len(self.columns))[: len(self.columns)]
        digits = [len(cell.partition(".")[2]) + 1 if cell != "-" else 3 for cell in cells]
        for column, cell in zip(self.columns, cells, strict=True):
            if claims and cell != "-":
                claims.as_printed(f"{column} of {label}", ours.get(column, np.nan), cell)
        self.rows[label, "paper"] = cells
        self.rows[label, "ours"] = [
            f"{ours[column]:.{n}f}" if column in ours else "-"
            for column, n in zip(self.columns, digits, strict=True)
        ]

    def show(self) -> None:
        table = pd.DataFrame(self.rows, self.columns).T
        print(f"\n{self.title}\n{table.to_string()}", flush=True)


def draw(name: str, title: str, data: pd.Series, filters: Mapping[str, pd.Series]) -> None:
    """Saves a figure of filters over the data in output/."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.add_subplot(title=title)
    axes.plot(data.index, data, color="0.7", marker=".", linewidth=0.7, label="data")
    for label, path in filters.items():
        axes.plot(data.index, path[data.index], label=label)
    axes.set_xticks(data.index[:: max(len(data) // 8, 1)])
    axes.legend()
    path = Path("output") / f"caivano-harvey-{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(f"Saved {path}")
