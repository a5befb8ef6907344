"""The checks of a series' times: their order, their repeats, and rows that are absent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.grids import MOST_GROWTH, regular_grid
from jaxscore.data.labels import as_times, falls_in_parts, labels_like
from jaxscore.data.numbers import Place, listing

_SKIP = "set .attrs['gaps'] = 'skip' on a pandas object, or pass the values alone"
_UNSORTED = "so its rows are taken in the order given."
_HOLIDAYS = pd.Timedelta(days=5)  # how much longer than any before it a closure may well be


class Timeline(NamedTuple):
    """How the rows that a user gave become a series in time."""

    given: pd.Index | None = None
    labels: pd.Index | None = None
    rows: np.ndarray | None = None
    """For each of `labels`, its row in `given`, or -1 if that is absent. None if they agree."""
    notes: tuple[str, ...] = ()

    def observations(self, values: np.ndarray) -> np.ndarray:
        """`values` in time order, with NaN in the absent rows."""
        if self.rows is None:
            return values
        arranged = values[self.rows]
        arranged[self.rows < 0] = np.nan
        return arranged

    def regressors(self, values: np.ndarray) -> np.ndarray:
        """`values` in time order. An absent row adds no term, and repeats a neighbour's."""
        if self.rows is None:
            return values
        return values[pd.Series(self.rows).mask(self.rows < 0).ffill().bfill().to_numpy(int)]


def time_order(times: pd.Index) -> tuple[np.ndarray, str]:
    """The rows from oldest to newest, and the note that tells of moving them."""
    if times.is_monotonic_decreasing:
        order, were = np.arange(len(times))[::-1], "newest first"
    else:
        order, were = times.argsort(kind="stable"), "out of order"
    return order, f"The rows were {were}, and have been put in time order."


def repeats(labels: pd.Index, times: pd.Index) -> str:
    """The labels whose time has come before, for a message."""
    return listing(labels[times.duplicated()].unique())


def _absent_note(labels: pd.Index) -> str:
    return (
        f"{len(labels):,} absent rows ({listing(labels, most=3)}) were read as missing "
        f"observations. To close the gaps instead, {_SKIP}."
    )


def _grid(times: pd.Index) -> pd.Index | None:
    if len(times) < 3 or isinstance(times, pd.TimedeltaIndex):
        return times
    return regular_grid(times, MOST_GROWTH * len(times))


def _keeps_a_rhythm(times: pd.Index) -> bool:
    """Whether most steps are about one size, as with sessions, or weeks that holidays move."""
    steps = np.diff(times.asi8 if isinstance(times, pd.DatetimeIndex) else times).astype(float)
    usual = np.isclose(steps, np.median(steps), rtol=0.2, atol=0)
    return bool(usual.mean() >= 0.5 and 2 * steps.max() < steps.sum())


def timeline(given: pd.Index | None, choices: Mapping[Any, Any], name: Any = None) -> Timeline:
    """Checks labels as `js.read` checks a file's. `choices` may hold its `gaps` and `repeated`."""
    if given is not None and falls_in_parts(given) and as_times(given) is None:
        order, note = time_order(given)
        return Timeline(given, given[order], order, (note,))
    if given is None or (times := as_times(given, choices.get("counts", False))) is None:
        return Timeline(given, given)
    if times.hasnans:
        where = Place().rows(np.flatnonzero(times.isna()).tolist())
        note = f"{Place(name)} has no time at {where}, {_UNSORTED} Fill it in, or drop the row."
        return Timeline(given, given, None, (note,))
    labels, rows, notes = given, None, []
    if not times.is_unique and choices.get("repeated") != "keep":
        if not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
            # No order is right for both a clock that went back and series that are stacked.
            note = (
                f"{Place(name)} is out of order and repeats the times {repeats(given, times)}, "
                f"{_UNSORTED} For several series in one table, use js.fit_many with id=. If the "
                "clocks went back, give the time zone. Otherwise sort the rows and drop the copies."
            )
            return Timeline(given, given, None, (note,))
        remedy = "Drop the copies with y[~y.index.duplicated()]"
        if times.duplicated(keep=False).mean() > 0.5:
            remedy = "Most times are: if the rows are several series, use js.fit_many with id="
        notes.append(
            f"The times {repeats(given, times)} are repeated, and each row was taken as a step of "
            f"its own. {remedy}, or set "
            ".attrs['repeated'] = 'keep' on a pandas object if they are meant."
        )
    if not times.is_monotonic_increasing:
        rows, note = time_order(times)
        times, labels = times[rows], given[rows]
        # Text sorts by its letters, which need not be the order of its dates.
        how = "as with .sort_index()" if labels.is_monotonic_increasing else "by their dates"
        notes.append(f"{note} Sort them first, {how}, and before taking any differences.")
    # An index with a frequency has the calendar that its user gave it.
    declared = isinstance(given, pd.DatetimeIndex) and given.freq is not None
    if declared or choices.get("gaps") == "skip" or not times.is_unique:
        return Timeline(given, labels, rows, tuple(notes))
    if (grid := _grid(times)) is None:
        if not _keeps_a_rhythm(times):
            notes.append(
                "The times are unevenly spaced or have long breaks, and each row is taken to "
                f"follow the one before. Add the absent rows as NaN; or, if that is right, {_SKIP}."
            )
    elif len(grid) > len(times):
        found = times.get_indexer(grid)
        labels = labels_like(grid, labels)
        rows = found if rows is None else np.where(found < 0, -1, rows[found])
        notes.append(_absent_note(labels[found < 0]))
    return Timeline(given, labels, rows, tuple(notes))


def continued(labels: pd.Index, known: int) -> Timeline:
    """The timeline of the rows after the first `known` of `labels`, which are all in order."""
    new = labels[known:]
    counts = labels.dtype.kind in "iu" and known > 2
    if (times := as_times(labels, counts)) is None or not times.is_unique or known < 2:
        return Timeline(new, new)
    grid = _grid(times)
    # A past with gaps of its own was meant to have them closed.
    if grid is not None and len(grid) > len(times) and grid[known - 1] == times[known - 1]:
        found = times[known:].get_indexer(grid[known:])
        filled = labels_like(grid[known:], labels)
        note = (
            f"{(found < 0).sum():,} absent rows ({listing(filled[found < 0], most=3)}) were read "
            "as missing observations. To close the gap instead, append the values alone."
        )
        return Timeline(new, filled, found, (note,))
    steps = times[1:] - times[:-1]
    longest = steps[: known - 1].max()
    limit = longest + _HOLIDAYS if isinstance(times, pd.DatetimeIndex) else 1.5 * longest
    if (breaks := np.flatnonzero(steps[known - 1 :] > limit) + known).size:
        spans = listing(breaks, lambda row: f"from {labels[row - 1]} to {labels[row]}")
        note = (
            f"There is a gap {spans}, longer than any in the data before, and each row is taken "
            "to follow the one before. Append the absent rows too, as NaN if they are not known."
        )
        return Timeline(new, new, None, (note,))
    return Timeline(new, new)
