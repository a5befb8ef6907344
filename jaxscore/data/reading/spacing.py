"""Puts rows in time order, and finds those that are absent from a regular series."""

import numpy as np
import pandas as pd

from jaxscore.data.reading.request import MOST_CELLS, MOST_ROWS, Request

_MOST_GROWTH = 10  # a series that filling would lengthen more than this is not a regular one


def in_order(table: pd.DataFrame, lines: pd.Index, request: Request) -> pd.DataFrame:
    """The rows from oldest to newest, one for each time."""
    index = table.index
    if index.is_monotonic_increasing and index.is_unique:
        return table
    if not index.is_unique and request.repeated is None:
        second = int(np.argmax(index.duplicated()))
        first = int(np.argmax(index == index[second]))
        raise request.refuse(
            f"the time {index[second]} is repeated from {request.row_word} {lines[first]}. Choose "
            "with repeated='first', repeated='last' or repeated='keep'; if the clocks went back, "
            "give the timezone=.",
            lines[second],
        )
    if request.repeated in ("first", "last"):
        table = table[~index.duplicated(request.repeated)]
    if table.index.is_monotonic_increasing:
        return table
    if table.index.is_monotonic_decreasing:
        request.notes.append("The rows were newest first, and have been put in time order.")
        return table.iloc[::-1]
    request.notes.append("The rows were out of order, and have been put in time order.")
    return table.sort_index(kind="stable")


def _grid(ticks: np.ndarray, most: int) -> np.ndarray | None:
    """Every tick from the first to the last, if most are one step apart and all are whole steps."""
    steps = np.diff(ticks)
    step = steps.min()
    if step <= 0 or (steps % step).any() or 2 * (steps == step).sum() < len(steps):
        return None
    if (ticks[-1] - ticks[0]) // step >= most:
        return None
    return np.arange(ticks[0], ticks[-1] + 1, step)


def _monthly(times: pd.DatetimeIndex, most: int) -> pd.DatetimeIndex | None:
    """`times` and the months, quarters or years that it lacks."""
    months = times.to_numpy().astype("M8[M]").astype(np.int64)
    if (grid := _grid(months, most)) is None:
        return None
    absent = pd.DatetimeIndex(np.setdiff1d(grid, months).astype("M8[M]")).as_unit(times.unit)
    days = np.minimum(times.day.max(), absent.days_in_month) - 1
    return times.union(absent + pd.to_timedelta(days, "D") + (times[0] - times[0].normalize()))


def _closed(grid: pd.DatetimeIndex, present: np.ndarray) -> np.ndarray:
    """Whether each time is in a part of the day or the week that the series hardly ever has."""
    weekday, minute = grid.day_of_week.to_numpy(), (60 * grid.hour + grid.minute).to_numpy()
    closed = np.zeros(len(grid), bool)
    for slot in (minute, 1440 * weekday + minute):
        chances, seen = np.bincount(slot), np.bincount(slot, present)
        closed |= ((chances >= 3) & (seen < 0.1 * chances))[slot]
    weekend = weekday >= 5
    if {5, 6} <= set(np.unique(weekday)) and not present[weekend].any():
        closed |= weekend
    return closed


def _regular_times(index: pd.DatetimeIndex, most: int, request: Request) -> pd.Index | None:
    wall = index.tz_localize(None)
    shortest = pd.Timedelta(np.diff(wall.to_numpy()).min())
    daily = shortest >= pd.Timedelta(days=1)
    if shortest >= pd.Timedelta(days=25) and (np.diff(wall.asi8) != np.diff(wall.asi8).min()).any():
        grid = _monthly(wall, most)
    else:
        grid = None
    if grid is None:
        # Days follow the clock on the wall, and hours the time that has passed.
        own = wall.asi8 if daily else index.asi8
        if (ticks := _grid(own, most)) is None:
            return None
        if len(ticks) == len(index):
            return index
        grid = pd.DatetimeIndex(ticks.astype(f"M8[{index.unit}]"))
        if index.tz and not daily:
            grid = grid.tz_localize("UTC").tz_convert(index.tz)
        present = np.zeros(len(grid), bool)
        present[np.searchsorted(ticks, own)] = True
        if request.gaps is None and (closed := _closed(grid, present) & ~present).any():
            if daily:
                return index  # a weekday that trading data lacks is a holiday
            gap = np.cumsum(present)
            grid = grid[present | ~np.isin(gap, gap[closed])]
    if index.tz and not grid.tz:
        grid = grid.tz_localize(index.tz, np.ones(len(grid), bool), "shift_forward").union(index)
    return grid


def with_gaps(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The table with an empty row for each time that a regular series lacks."""
    index = table.index
    if request.gaps == "skip" or len(index) < 3 or not index.is_unique:
        return table
    most = min(MOST_ROWS, MOST_CELLS // table.shape[1])
    if request.gaps is None:
        most = min(most, _MOST_GROWTH * len(index))
    if isinstance(index, pd.DatetimeIndex):
        steps = np.diff(index.asi8)
        if (steps == steps[0]).all():
            return table
        grid = _regular_times(index, most, request)
    elif index.dtype.kind == "i":
        grid = _grid(index.to_numpy(), most)
    else:
        steps = np.diff(index)
        grid = index if np.allclose(steps, steps[:1], rtol=0.2, atol=0) else None
    if grid is None:
        request.notes.append(
            "The times are unevenly spaced or have long breaks, so each row is taken to follow the "
            "one before. Pass gaps='skip' if that is right, or gaps='missing' to fill long breaks."
        )
        return table
    if len(grid) == len(index):
        return table
    grid = pd.Index(grid, name=index.name)
    request.notes.append(
        f"{len(grid) - len(index):,} absent rows (first: {grid[~grid.isin(index)][0]}) were read "
        "as missing observations. To close the gaps instead, pass gaps='skip'."
    )
    return table.reindex(grid)
