"""The labels that would follow a series' index."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.grids import in_zone, wall_clock
from jaxscore.data.labels import as_times, labels_like

_DAY = pd.Timedelta(days=1)
_MONTHLY = (
    pd.offsets.MonthEnd,
    pd.offsets.MonthBegin,
    pd.offsets.BMonthEnd,
    pd.offsets.BMonthBegin,
)


class Following(NamedTuple):
    labels: pd.Index | None
    """None if the index has no pattern to continue."""
    sure: bool = False
    """Whether the index is regular, with no holidays or other holes."""


def following(index: pd.Index, count: int) -> Following:
    """The next `count` labels."""
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        return Following(None)
    if index.dtype.kind != "O" and not index.is_monotonic_increasing:
        return Following(None)
    try:
        labels, sure = _following(index, count)
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        return Following(None)
    return Following(None if labels is None else labels.rename(index.name), sure)


def _following(index: Any, count: int) -> tuple[Any, bool]:
    if isinstance(index, pd.RangeIndex):
        first = index[-1] + index.step
        return pd.RangeIndex(first, first + count * index.step, index.step), True
    if isinstance(index, pd.DatetimeIndex):
        return _dates(index, count)
    if isinstance(index, pd.PeriodIndex):
        return _periods(index, count) if index.is_monotonic_increasing else (None, False)
    if index.dtype.kind not in "fm" and isinstance(times := as_times(index), pd.DatetimeIndex):
        dates, sure = _dates(times, count) if times.is_monotonic_increasing else (None, False)
        return None if dates is None else labels_like(dates, index), sure
    if index.dtype.kind in "iufm":
        values = index.to_numpy()
        step, share = _usual_step(values) if len(values) > 1 else (np.ones_like(values)[0], 1.0)
        if share >= 0.5:
            return pd.Index(values[-1] + step * np.arange(1, count + 1).astype(int)), share == 1
    return None, False


def _usual_step(values: np.ndarray) -> tuple[Any, float]:
    """The commonest step forward, and the share of steps that equal it."""
    steps = np.diff(values.astype(np.int64) if values.dtype.kind in "iu" else values)
    if steps.dtype.kind == "f":
        # Decimal years are regular only up to the digits that were written down.
        alike = abs(steps - np.median(steps)) < 0.02 * np.median(steps)
        return (steps[alike].mean(), float(alike.mean())) if alike.any() else (0, 0.0)
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[np.argmax(counts)]
    return usual, counts.max() / len(steps) if usual else 0.0


def _periods(index: pd.PeriodIndex, count: int) -> tuple[Any, bool]:
    step, share = _usual_step(index.asi8) if len(index) > 1 else (index.freq.n, 1.0)
    if share < 1 and index.freqstr == "D":
        dates = _dates(index.to_timestamp(), count)[0]
        return None if dates is None else dates.to_period("D"), False
    ordinals = index.asi8[-1] + step * np.arange(1, count + 1)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq) if step else None, share == 1


def _dates(index: pd.DatetimeIndex, count: int) -> tuple[Any, bool]:
    wall = wall_clock(index)
    # Days follow the clock on the wall, which may jump over the very time that they start at.
    own = wall if wall.normalize().is_unique else index
    frequency = index.freq or pd.DatetimeIndex(own.copy(deep=True), freq="infer").freq
    if isinstance(frequency, pd.offsets.Tick):
        return pd.date_range(index[-1], periods=count + 1, freq=frequency)[1:], True
    if frequency is not None:
        ahead = pd.date_range(wall[-1], periods=count + 1, freq=frequency)[1:]
        return ahead if index.tz is None else in_zone(ahead, index.tz), True
    if len(index) < 2:
        return None, False
    typical = pd.Timedelta(np.median(np.diff(wall.to_numpy())))
    if typical < _DAY:
        return _open_times(index, count), False
    dates = _months(wall, count) if typical >= 27 * _DAY else None
    dates = _open_times(wall, count) if dates is None else dates
    if dates is None or index.tz is None:
        return dates, False
    return in_zone(dates, index.tz), False


def _months(wall: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
    """Dates some months apart, on the day of the month that most of `wall` is on."""
    step, share = _usual_step(np.asarray(12 * wall.year + wall.month))
    recent, last = wall[-120:], wall[-1]
    starts = [
        last.replace(day=1) + pd.DateOffset(months=int(step) * k) for k in range(1, count + 1)
    ]
    votes = [np.mean([kind().is_on_offset(date) for date in recent]) for kind in _MONTHLY]
    day = int(np.bincount(recent.day).argmax())
    on_day = np.mean(recent.day == day)
    if share < 0.5 or max(*votes, on_day) < 0.5:
        return None
    if max(votes) >= on_day:
        return pd.DatetimeIndex(map(_MONTHLY[int(np.argmax(votes))]().rollforward, starts))
    return pd.DatetimeIndex([start + pd.DateOffset(day=day) for start in starts])


def _open_times(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
    """Steps of the usual size, without the weekdays and hours at which there is never data."""
    step, share = _usual_step(np.asarray(index if index.tz is None else index.tz_convert(None)))
    if share < 0.5:
        return None
    step, span = pd.Timedelta(step), index[-1] - index[0]
    # A week whose day was moved by a holiday does not move those after it.
    last = index[-1]
    if step == 7 * _DAY:
        last += ((np.bincount(index.day_of_week).argmax() - last.day_of_week + 3) % 7 - 3) * _DAY
    hours = _time_of_day(index).unique()
    by_hour = step < _DAY and span >= 2 * _DAY and 2 * len(hours) <= len(index)
    by_day = step <= _DAY and span >= 7 * _DAY
    reach = int(np.ceil(7 * _DAY / step)) if by_hour or by_day else 0
    for stretch in (2, 16, 256):
        times = pd.date_range(last, periods=stretch * count + min(reach, 10**6), freq=step)[1:]
        times = times[_time_of_day(times).isin(hours)] if by_hour else times
        times = times[times.day_of_week.isin(index.day_of_week.unique())] if by_day else times
        if len(times) >= count:
            return times[:count]
    return None


def _time_of_day(index: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    wall = index.tz_localize(None)
    return wall - wall.normalize()
