"""One checked series: its numbers, and the labels and units to give results back in."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxscore.backend.elementary import wrap
from jaxscore.data.angles import TURNS, Angles, check_unit, read_angles
from jaxscore.data.numbers import Place, as_floats
from jaxscore.data.regressors import check_independent, read_regressors
from jaxscore.data.wind import check_column_order
from jaxscore.errors import DataError, DataWarning
from jaxscore.models.base import Model
from jaxscore.models.scan import Rows
from jaxscore.parameters.cylinder import cylinder
from jaxscore.parameters.domains import Domain


@dataclass(frozen=True)
class Observed:
    """A series that a model can filter. Angles in `rows` are radians."""

    rows: Rows
    labels: pd.Index | None = None
    name: Any = None
    angles: Angles | None = None
    constant: bool = False
    """Whether a column never changes."""

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self.rows.y)) if self.labels is None else self.labels

    def with_rows(self, rows: Rows) -> "Observed":
        """The same series with other arrays, such as a private copy."""
        return Observed(rows, self.labels, self.name, self.angles, self.constant)

    @property
    def place(self) -> Place:
        return Place(self.name, self.labels)


def _shaped(values: np.ndarray, support: Domain, place: Place) -> np.ndarray:
    if not len(values):
        raise DataError(f"{place} is empty. Pass at least one observation.")
    if values.shape[1:] == support.shape:
        return values
    if not support.shape and values.shape[1:] == (1,):
        return values[:, 0]
    if support.shape:
        raise DataError(f"{place} has shape {values.shape}, but each row must be {support}.")
    raise DataError(
        f"{place} has shape {values.shape}, but this model takes one column. "
        "Pick a column, or fit them all with js.fit_many."
    )


def _check_column(values: np.ndarray, domain: Domain, place: Place) -> tuple[float, float]:
    """The least and greatest values, once all are known to lie in `domain`."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if low != low:
        raise DataError(f"{place} has no observations: every value is missing. Check its source.")
    if domain.discrete or not (domain.contains(low) and domain.contains(high)):
        with np.errstate(invalid="ignore"):
            bad = ~domain.contains(values) & ~np.isnan(values)
        if bad.any():
            position = int(np.argmax(bad))
            remedy = (
                "Look for a division by zero or the log of zero; mark a missing value with NaN."
                if np.isinf(values[position])
                else "Correct it, mark it missing with NaN, or choose another distribution."
            )
            kind = "infinite" if np.isinf(values[position]) else "outside the model's support"
            problem = f"which is {kind}: each value must be {domain}. {remedy}"
            raise place.refuse(values[position], position, problem)
    return low, high


def _opens_apart(radians: np.ndarray) -> np.ndarray:
    """Whether the first two directions differ, which nearly always spares a pass over the rest."""
    step = abs(radians[:2][-1] - radians[0])
    return (step > 1e-9) & (step < 6.28)


def _one_direction(radians: np.ndarray) -> bool:
    if _opens_apart(radians):
        return False
    seen = radians[~np.isnan(radians)]
    return bool(abs(wrap(seen - seen[0])).max() < 1e-12)


class Observer:
    """Checks series for one model. `angles` is the user's argument of that name."""

    def __init__(self, model: Model, angles: str | None = None) -> None:
        check_unit(angles)
        self.model, self.angles = model, angles
        self.support, self.has_regressors = model.support, bool(model.regressors)

    def __call__(
        self, y: Any, x: Any = None, name: Any = None, labels: pd.Index | None = None
    ) -> Observed:
        """The checked series, which may share memory with `y`."""
        if isinstance(y, pd.Series | pd.DataFrame):
            labels, name = y.index, _name_of(y) if name is None else name
        place, support = Place(name, labels), self.support
        values = _shaped(as_floats(y, place), support, place)
        if support.shape and support == cylinder:
            check_column_order(values, list(getattr(y, "columns", ())), place)
        unit, constant = None, False
        for i, domain in enumerate(support.columns):
            where = np.s_[:, i] if support.shape else np.s_[:]
            low, high = _check_column(values[where], domain, place)
            constant |= low == high
            if domain.circular:
                unit = read_angles(values[where], low, high, self.angles, place)
                if unit.unit != "radians":
                    values = values.copy()
                    values[where] = np.deg2rad(values[where])
                constant |= _one_direction(values[where])
        if self.has_regressors or x is not None:
            x = read_regressors(self.model, x, len(values), place)
        return Observed(Rows(values, x), labels, name, unit, constant)

    def takes_as_it_is(self, table: np.ndarray) -> bool:
        """Whether every row is a series that varies, and needs neither a refusal nor converting."""
        low, high, domain = np.fmin.reduce(table, 1), np.fmax.reduce(table, 1), self.support
        if not (domain.contains(low) & domain.contains(high) & (low < high)).all():
            return False
        if domain.discrete:
            with np.errstate(invalid="ignore"):
                return bool((domain.contains(table) | np.isnan(table)).all())
        if not domain.circular:
            return True
        radians = self.angles != "degrees" and max(-low.min(), high.max()) <= TURNS["radians"]
        return radians and not any(map(_one_direction, table[~_opens_apart(table.T)]))


def _name_of(y: pd.Series | pd.DataFrame) -> Any:
    if y.ndim == 1:
        return y.name
    return ", ".join(map(str, y.columns)) if 0 < y.shape[1] < 3 else None


def check_estimable(model: Model, data: Observed, nobs: int, free: int) -> None:
    """Raises unless a series with `nobs` terms can determine `free` parameters."""
    model.check_data(data.rows)
    if nobs <= free:
        raise DataError(
            f"{data.place} has too few observations: {nobs} usable for {free} parameters, and at "
            f"least {free + 1} are needed. Use more data, or a model of lower order."
        )
    if data.constant:
        raise DataError(
            f"{data.place} is constant, so its likelihood has no maximum. "
            "Check that it is the right column, or leave it out."
        )
    if data.rows.x is not None:
        check_independent(model, data.rows.x[model.support.observed(data.rows.y)])


def warn_if_out_of_order(labels: pd.Index | None, stacklevel: int) -> None:
    """A filter reads rows as they stand, whatever their dates say."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and not labels.is_monotonic_increasing:
        warnings.warn(
            "The dates are not in increasing order, and rows are read in the order given. "
            "Call .sort_index() on the data if the oldest should come first.",
            DataWarning,
            stacklevel=stacklevel + 1,
        )
