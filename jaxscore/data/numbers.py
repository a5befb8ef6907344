"""Whatever a user passes as numbers, to an array of floats with NaN for the gaps."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from jaxscore.errors import DataError


@dataclass(frozen=True)
class Place:
    """Names a series, and a row of it, in a message."""

    name: Any = None
    index: pd.Index | None = None

    def __str__(self) -> str:
        return "The series" if self.name is None else f"Series {self.name!r}"

    def row(self, position: int) -> str:
        """The position, counted from 0, and its label if that says more."""
        label = position if self.index is None else self.index[position]
        return f"position {position}" + ("" if str(label) == str(position) else f" ({label})")

    def refuse(self, value: Any, position: int, problem: str) -> DataError:
        """The error for one bad value."""
        shown = f"{value:.10g}" if isinstance(value, float) else repr(value)[:40]
        return DataError(f"{self} has {shown} at {self.row(position)}, {problem}")


def _is_gap(value: Any) -> bool:
    return value is None or value is pd.NA or value is np.ma.masked


def as_floats(values: Any, place: Place) -> np.ndarray:
    """A float64 array, which may share the memory of `values`."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data, place))
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(
            f"{place} has rows of different lengths. For several series use js.fit_many."
        ) from None
    if array.ndim == 0:
        raise DataError(
            f"{place} must be a list, an array or a pandas object, not {type(values).__name__}."
        )
    if array.dtype.kind in "fiub":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "mM":
        raise DataError(f"{place} holds times, not numbers. Make them the index.")
    cells = np.asarray(values, object)
    floats = np.empty(cells.shape)
    for where, value in np.ndenumerate(cells):
        if not (_is_gap(value) or isinstance(value, numbers.Real | Decimal | np.bool_)):
            raise place.refuse(
                value,
                where[0],
                "which is text or something else that is not a real number. Convert it to a "
                "number, or to NaN if the value is missing.",
            )
        floats[where] = np.nan if _is_gap(value) else value
    return floats
