"""The times that a series' labels stand for, and labels for further times."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_TIME_NAME = re.compile(
    r"(?i)t|ds|(date)?time(stamp)?|dates?|year|quarter|month|week|day|hour|period|step|epoch"
)
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?")
_QUARTER = re.compile(r"\d{4}-?Q[1-4]")
_YEAR = re.compile(r"(?:1[7-9]|20)\d\d")
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
# Spellings to write further labels in, which pandas does not guess.
_UNGUESSED = (
    "%m/%d/%y",
    "%d/%m/%y",
    "%d.%m.%y",
    "%d-%b-%y",
    "%b-%y",
    "%b %Y",
    "%YM%m",
    "%G-W%V",
    "%Y",
)


def names_time(name: Any) -> bool:
    """Whether a column or a dimension of this name is likely to count time."""
    return isinstance(name, str) and bool(_TIME_NAME.fullmatch(name))


def native(index: pd.Index) -> pd.Index:
    """Arrow's timestamps and dates as a DatetimeIndex. Any other index is left as it is."""
    if not (isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M"):
        return index
    zone = getattr(index.dtype.pyarrow_dtype, "tz", None)
    unit = getattr(index.dtype.pyarrow_dtype, "unit", "us")
    instants = pd.DatetimeIndex(np.asarray(index.array.__arrow_array__()), name=index.name)
    instants = instants.as_unit(unit)
    return instants.tz_localize("UTC").tz_convert(zone) if zone else instants


def _layouts(text: str) -> list[str]:
    """The formats, with a whole year and a month, that could have written a date."""
    if text.isdigit():
        return [_DIGITS[len(text)]] if len(text) in _DIGITS and "18" <= text[:2] <= "20" else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas tells when a date overrules dayfirst=
        orders = (False,) if text[:4].isdigit() else (False, True)
        guesses = [guess_datetime_format(text, dayfirst=dayfirst) for dayfirst in orders]
    return [g for g in dict.fromkeys(guesses) if g and "%Y" in g and re.search("%[mbB]", g)]


def _parsed(labels: pd.Index, layout: str | None) -> pd.DatetimeIndex | None:
    for utc in (False, True):  # offsets that change with the season have no one zone
        try:
            return pd.DatetimeIndex(pd.to_datetime(labels, format=layout, utc=utc))
        except (ValueError, TypeError, OverflowError):
            continue
    return None


def _as_in_a_file(labels: pd.Index, first: str) -> list[pd.DatetimeIndex]:
    """The readings of other spellings that `js.read` knows, such as 2024M01 and 31-Jan-24."""
    from jaxscore.data.reading.dates import is_date, readings  # the reader imports this module

    found = readings(labels.astype(str)) if is_date(first) and not labels.hasnans else []
    # Only their order tells "Jan 24" from a day of January, or one century from another.
    return [times for times in found if _YEAR.search(first) or _runs_one_way(times)]


def _runs_one_way(labels: pd.Index) -> bool:
    return labels.is_unique and (labels.is_monotonic_increasing or labels.is_monotonic_decreasing)


def _from_text(labels: pd.Index, first: str) -> pd.DatetimeIndex | None:
    if _QUARTER.fullmatch(first) and labels.str.fullmatch(_QUARTER.pattern).all():
        return pd.PeriodIndex(labels, freq="Q").to_timestamp()
    if _YEAR.fullmatch(first) and labels.str.fullmatch(_YEAR.pattern).all():
        years = _parsed(labels, "%Y")
        return years if years is not None and _runs_one_way(years) else None
    layouts = ["ISO8601"] if _ISO.fullmatch(first) else _layouts(first)
    readings = [times for layout in layouts if (times := _parsed(labels, layout)) is not None]
    readings = readings or _as_in_a_file(labels, first)
    if len(readings) > 1:  # the day or the month may be first: take the more even steps
        readings.sort(key=lambda times: np.ptp(np.diff(times.asi8)) if len(times) > 1 else 0)
    return readings[0] if readings else None


def as_times(labels: pd.Index, counts: bool = False) -> pd.Index | None:
    """The times of `labels`, or None if they are not times.

    Numbers are times if `counts`, or if they run one way and have a time's name or spell dates.
    Other numbers may be what is left of a table's row numbers after it was sorted.
    """
    if isinstance(labels, pd.MultiIndex):
        level = _time_level(labels)
        return None if level is None else as_times(labels.get_level_values(level))
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist(), name=labels.name)
    if isinstance(labels := native(labels), pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind in "iuf":
        return _from_numbers(labels, counts)
    if not len(known := labels[:100].dropna()):
        return None
    if known.inferred_type == "string":
        return _from_text(labels, known[0])
    return _parsed(labels, None) if known.inferred_type in ("date", "datetime") else None


def _time_level(labels: pd.MultiIndex) -> int | None:
    """The level that holds the time, unless another one, such as an hour, holds a part of it."""
    levels = list(map(labels.get_level_values, range(labels.nlevels)))
    varying = [i for i, level in enumerate(levels) if level.nunique() > 1]
    timed = [i for i in varying if as_times(levels[i]) is not None]
    names = all(levels[i].inferred_type == "string" for i in varying if i not in timed)
    return timed[0] if len(timed) == 1 and names else None


def falls_in_parts(labels: pd.Index) -> bool:
    """Whether labels are the parts of a time, such as a year and a month, newest first."""
    parts = labels.nlevels > 1 and str(labels.names[0]).lower() in ("year", "date")
    numbered = parts and all(level.dtype.kind in "iuM" for level in labels.levels)  # type: ignore[attr-defined]
    return numbered and labels.is_monotonic_decreasing and not labels.is_monotonic_increasing


def _from_numbers(labels: pd.Index, counts: bool) -> pd.Index | None:
    if not len(labels):
        return None
    named = counts or names_time(labels.name)
    # Row numbers do not spell dates for long: they would come to a 13th month or a 32nd day.
    spelled = len(labels) > 31 and str(labels[0]).isdigit() and _layouts(str(labels[0]))
    if not (counts or ((named or spelled) and _runs_one_way(labels))):
        return None
    if labels.hasnans or (labels.to_numpy(float) % 1).any():
        return pd.Index(labels.to_numpy(float, na_value=np.nan))
    whole = pd.Index(labels.to_numpy(np.int64))
    dates = _from_text(whole.astype(str), str(whole[0])) if _layouts(str(whole[0])) else None
    quarters = whole[0] < 10**6 and (whole % 100).max() == 4 and (whole // 100).nunique() > 1
    if dates is None or quarters:
        return whole if named else None
    return dates


def labels_like(times: pd.Index, model: pd.Index) -> pd.Index:
    """Labels for `times` of the same kind as `model`, or the times where there are none such."""
    if isinstance(model, pd.MultiIndex):
        levels = list(map(model.get_level_values, range(model.nlevels)))
        timed = _time_level(model)
        return pd.MultiIndex.from_arrays(
            labels_like(times, level) if i == timed else level[-1:].repeat(len(times))
            for i, level in enumerate(levels)
        )
    if not isinstance(labels := times, pd.DatetimeIndex):
        return times.rename(model.name)
    if isinstance(model, pd.PeriodIndex):
        labels = times.to_period(model.freq)
    elif model.inferred_type == "date":
        labels = pd.Index(times.date)
    elif model.inferred_type in ("string", "integer"):
        last, own = str(model[-1]), as_times(model, counts=True)
        if _QUARTER.fullmatch(last):
            labels = times.to_period("Q").strftime("%Y-Q%q" if "-" in last else "%YQ%q")
        for layout in (*_layouts(last), *_UNGUESSED):
            if (
                isinstance(own, pd.DatetimeIndex)
                and (own[-50:].strftime(layout) == model[-50:].astype(str)).all()
            ):
                labels = times.strftime(layout).astype(model.dtype)
    return labels.rename(model.name)


def _read_together(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index] | None:
    """The times of text in one spelling. A few dates alone may not show that the day is first."""
    if not first.inferred_type == second.inferred_type == "string":
        return None
    if (times := as_times(both := first.append(second).unique())) is None:
        return None
    return times[both.get_indexer(first)], times[both.get_indexer(second)]


def on_one_clock(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index] | None:
    """The dates of both, in one zone, if they are dates that can be compared."""
    periods = isinstance(first, pd.PeriodIndex) and isinstance(second, pd.PeriodIndex)
    if periods and first.dtype != second.dtype:
        return None
    one, other = _read_together(first, second) or (as_times(first), as_times(second))
    if not (isinstance(one, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex)):
        return None
    if (one.tz is None) != (other.tz is None):
        return None
    if isinstance(first, pd.PeriodIndex):  # any date within a period stands for it
        other = other.to_period(first.freq).to_timestamp()
    elif isinstance(second, pd.PeriodIndex):
        one = one.to_period(second.freq).to_timestamp()
    return one, other if one.tz is None else other.tz_convert(one.tz)
