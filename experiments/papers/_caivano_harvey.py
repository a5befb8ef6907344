"""What the scripts for Caivano and Harvey (2013) share: the laws, the notation and the check."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxscore as js
from experiments import reference
from jaxscore import distributions as dist

LAWS = {
    "EGB2a": (dist.EGB2, "egb2_asymmetric"),
    "EGB2": (dist.SymmetricEGB2, "egb2"),
    "t": (dist.StudentT, "t"),
    "Gaussian": (dist.Normal, "gaussian"),
}
"""By the paper's label: the law, and how the reference's ids end."""
_CLOSE = 1e-4


class Maxima:
    """Fits the reference's entries from default starts, and compares the maxima."""

    def __init__(self) -> None:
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
        return fit

    def report(self) -> None:
        """Prints the comparison, and fails if a firm maximum was not reached."""
        table = pd.DataFrame(self.rows).T.infer_objects()
        print(f"\nMaxima\n{table.to_string(float_format='{:.6f}'.format)}")
        firm = table[table["target"] == "firm"]
        missed = firm.index[~(firm["difference"] > -_CLOSE)]
        print(f"\n{len(firm) - len(missed)} of {len(firm)} firm maxima reached.")
        if len(missed):
            raise SystemExit(f"Missed: {', '.join(missed)}")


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

    def add(self, label: str, printed: str, ours: Mapping[str, float]) -> None:
        """`printed` lists the paper's cells, with - for none. Ours get one more decimal."""
        cells = (printed.split() + ["-"] * len(self.columns))[: len(self.columns)]
        digits = [len(cell.partition(".")[2]) + 1 if cell != "-" else 3 for cell in cells]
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
