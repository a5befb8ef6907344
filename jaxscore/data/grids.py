"""The regular times that a series would have if none of its rows were absent."""

from typing import Any

import numpy as np
import pandas as pd

MOST_GROWTH = 10  # a series that filling would lengthen more than this is not a regular one
# How high the last digits of a time go: quarters; days, weeks or minutes; days of a year.
_LAST_DIGITS = {10: 4, 100: 59, 1000: 366}
_BRIEF = 3  # absent rows in a row that may recur by chance


def in_zone(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The first moments at which the clocks of `zone` have reached these times."""
    return wall.tz_localize(zone, np.ones(len(wall), bool), "shift_forward")


def wall_clock(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times without their zone. A daily time that the clocks jumped over is put back."""
    wall = index.tz_localize(None)
    if index.tz is None or not (days := wall.normalize()).is_unique:
        return wall
    usual = days + (wall - days).value_counts().index[0]
    return wall.where(in_zone(usual, index.tz) != index, usual)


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


def _hardly_ever(slot: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Whether each time's slot in a cycle comes up often, and is nearly always empty."""
    chances, seen = np.bincount(slot), np.bincount(slot, present)
    return ((chances >= 3) & (seen < 0.1 * chances))[slot]


def _closed(grid: pd.DatetimeIndex, present: np.ndarray) -> np.ndarray:
    """Whether each time is in a part of the day or the week that the series hardly ever has."""
    weekday, minute = grid.day_of_week.to_numpy(), (60 * grid.hour + grid.minute).to_numpy()
    closed, gap = np.zeros(len(grid), bool), np.cumsum(present)
    for slot in (minute, 1440 * weekday + minute):
        chances, seen = np.bincount(slot), np.bincount(slot, present)
        closed |= _hardly_ever(slot, present)
        # Two or three sessions show their nights too, if no time of a long gap is ever there.
        repeats = seen[seen > 0].min() > 1
        opened = np.bincount(gap, ((seen > 0) | ((chances < 2) & ~repeats))[slot] & ~present)
        closed |= ((opened == 0) & (np.bincount(gap, ~present) > _BRIEF))[gap]
    weekend = weekday >= 5
    if {5, 6} <= set(np.unique(weekday)) and not present[weekend].any():
        closed |= weekend
    return closed


def _regular_times(index: pd.DatetimeIndex, most: int, always_open: bool) -> pd.Index | None:
    wall = wall_clock(index)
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
        if not always_open and (closed := _closed(grid, present) & ~present).any():
            if daily:
                return index  # a weekday that trading data lacks is a holiday
            gap = np.cumsum(present)
            grid = grid[present | ~np.isin(gap, gap[closed])]
    if index.tz and not grid.tz:
        grid = in_zone(grid.difference(wall), index.tz).union(index)
    return grid


def spells_a_calendar(numbers: np.ndarray) -> bool:
    """Whether whole numbers skip ahead as 202452 and 202501 do, or 959 and 1000."""
    return any(
        np.ptp(numbers // base) and np.ptp(last := numbers % base) and last.max() <= highest
        for base, highest in _LAST_DIGITS.items()
    )


def _regular_numbers(index: pd.Index, most: int, always_open: bool) -> pd.Index | None:
    numbers = index.to_numpy(np.int64)
    if spells_a_calendar(numbers):
        return index
    for unit, per_second in {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}.items():
        if 1e8 * per_second <= numbers[0] and numbers[-1] < 5e9 * per_second:  # Unix times
            times = regular_grid(pd.DatetimeIndex(numbers.astype(f"M8[{unit}]")), most, always_open)
            return None if times is None else pd.Index(times.as_unit(unit).asi8)
    if (ticks := _grid(numbers, most)) is None:
        return None
    # Numbered days, such as a spreadsheet's, have weekends too.
    weekends = _hardly_ever(np.arange(len(ticks)) % 7, np.isin(ticks, numbers)).any()
    return index if weekends and not always_open else pd.Index(ticks)


def regular_grid(index: pd.Index, most: int, always_open: bool = False) -> pd.Index | None:
    """Increasing times and those absent among them, or None if they are uneven or over `most`.

    Nights, weekends and the holidays of trading days are not absent, unless `always_open`.
    """
    if isinstance(index, pd.DatetimeIndex):
        steps = np.diff(index.asi8)
        return index if (steps == steps[0]).all() else _regular_times(index, most, always_open)
    if index.dtype.kind == "i":
        return _regular_numbers(index, most, always_open)
    steps = np.diff(index)
    return index if np.allclose(steps, steps[:1], rtol=0.2, atol=0) else None
