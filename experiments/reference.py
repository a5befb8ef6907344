"""The reference folder, which holds the papers' data and independent results. It is not shipped."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ABSENT = "set JAXSCORE_REFERENCE to the folder that holds data/ and reference/"


def folder() -> Path | None:
    """The folder, or None if it is not there."""
    named = os.environ.get("JAXSCORE_REFERENCE")
    return Path(named) if named and (Path(named) / "data").is_dir() else None


def require() -> Path:
    """The folder. Without it a script stops with the reason, which in CI is a failure."""
    if found := folder():
        return found
    print(f"Skipped: {ABSENT}.")
    raise SystemExit(1 if os.environ.get("CI") else 0)


def table(name: str) -> pd.DataFrame:
    """A file of data/, indexed by its first column."""
    return pd.read_csv(require() / "data" / name, index_col=0)


def results(name: str) -> Any:
    """A JSON file of reference/."""
    return json.loads((require() / "reference" / name).read_text())


def paper_fit(name: str) -> dict[str, Any]:
    """One entry of paper-fits.json, by its id."""
    return next(entry for entry in results("paper-fits.json") if entry["id"] == name)


def paper_series(name: str) -> pd.Series | pd.DataFrame:
    """The data of that entry, transformed as it says. Directions are in radians."""
    entry = paper_fit(name)
    y, words = table(entry["data"])[entry["column"]], entry["transform"]
    if y.ndim == 2:
        return y.assign(direction_deg=np.deg2rad(y["direction_deg"]))
    if entry["column"] == "direction_deg":
        y = np.deg2rad(y)
        turned = np.exp(1j * y) / np.exp(1j * y).mean()
        return turned.map(np.angle) if "minus the sample mean" in words else y
    if "first differences" not in words:
        return y
    y = np.log(y).diff().iloc[1:]
    if "calendar quarter" in words:
        y = 400 * (y.loc["1983Q1":] if "1983Q1" in words else y)
        return y - y.groupby(y.index.str[-1]).transform("mean") + y.mean()
    if "2011-09-06" in words:
        y.loc["2011-09-06"] = 0
    return y - y.mean() if "minus their mean" in words else y
