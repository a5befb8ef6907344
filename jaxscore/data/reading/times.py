"""Which columns of a table give the time, and the index that they make."""

import re
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import number, tidy
from jaxscore.data.reading.dates import clock, is_clock, is_date, parse_dates
from jaxscore.data.reading.request import Request, find_name, folded

_DATE_NAME = re.compile(
    r"(?<![a-z])(dates?|datetime|timestamp|datum|fecha|dato|yyyymm(dd)?)(?![a-z])"
)
_TIME_NAME = re.compile(
    r"(t|time|zeit|year|jahr|quarter|month|week|day|hour|period|index|obs|observation|step|epoch)"
    r"([ _(\[]+(utc|gmt|local|period|s|h)[)\]]?)?"
)
_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "#yy", "jahr"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mo", "mm", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hr", "hh", "stunde"),
    "minute": ("minute", "mn", "mm"),
}
_EXCEL_EPOCH = 25569  # Excel's number for 1 January 1970


def is_time_name(name: str) -> bool:
    """Whether a column of this name is likely to hold the time."""
    name = folded(name).lstrip("# ")
    return bool(_DATE_NAME.search(name) or _TIME_NAME.fullmatch(name))


def _mostly(column: pd.Series, test: Callable[[str], object]) -> bool:
    if column.dtype.kind != "O":
        return False
    cells = column.iloc[:: len(column) // 30 + 1].dropna().tolist()
    return 2 * sum(bool(test(tidy(str(cell)))) for cell in cells) > len(cells)


def _numeric(column: pd.Series) -> pd.Series | None:
    if _mostly(column, number):
        converted = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
        column = converted if converted.count() == column.count() else column
    if column.dtype.kind not in "fiu" or not column.count():
        return None
    values = column.astype(float)
    return values if values.abs().max() < 1e300 else None


def _counts_time(column: pd.Series, first: bool, unnamed: bool) -> bool:
    """Whether a column of numbers is the time. A name such as T or hour is not enough."""
    name = folded(str(column.name))
    if not (first or is_time_name(name)) or (values := _numeric(column)) is None:
        return False
    steps = np.diff(values.dropna())
    if _DATE_NAME.search(name):
        return True
    if is_time_name(name):
        ordered = (steps >= 0).all() or (steps <= 0).all()
        return bool(ordered and 2 * np.count_nonzero(steps) > len(steps))
    if unnamed and values.between(18000101, 20991231).all() and (steps != 0).all():
        digits = values.astype(str).str.removesuffix(".0")
        return bool(pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all())
    return bool(len(steps) >= (2 if unnamed else 9) and (abs(steps) == 1).all()) and (
        abs(steps.sum()) == len(steps)
    )


def time_columns(frame: pd.DataFrame, unnamed: set[str], request: Request) -> dict[str, str]:
    """The name of the column that has each role: "time", or its parts, or none."""
    if request.time is False:
        return {}
    kept = {folded(name) for name in request.columns or ()}
    names = [name for name in frame if folded(name) not in kept]
    parts: dict[str, str] = {}
    for name in names:  # the first MM is the month, and the second the minute
        if roles := [r for r, words in _PARTS.items() if folded(name) in words and r not in parts]:
            parts[roles[0]] = name
    textual = [name for name, dtype in frame.dtypes.items() if dtype.kind in "OM"]
    if request.time is not None:
        time = find_name(request.time, list(frame), "column", request.path)
    else:
        dated = [n for n in textual if frame[n].dtype.kind == "M" or _mostly(frame[n], is_date)]
        dated.sort(key=lambda name: not is_time_name(name))
        if not dated and "year" in parts and {"month", "quarter"} & set(parts):
            return parts
        counting = (n for n in names if _counts_time(frame[n], n == frame.columns[0], n in unnamed))
        time = dated[0] if dated else next(counting, "") if frame.shape[1] > 1 else ""
        # Dates that cannot be read must not pass for a label, since their order would go unchecked.
        time = time or next((n for n in textual if _DATE_NAME.search(folded(n))), "")
    clocks = [name for name in textual if name != time and _mostly(frame[name], is_clock)]
    if not time:
        return {}
    if clocks and clocks[0] in unnamed:
        return {"time": time, "clock": clocks[0]}
    if (clocks or "hour" in parts) and parts.get("hour") != time and not frame[time].is_unique:
        return {"time": time, **({"clock": clocks[0]} if clocks else {"hour": parts["hour"]})}
    return {"time": time}


def _from_numbers(values: pd.Series, request: Request) -> pd.Index:
    low, high, whole = values.min(), values.max(), bool((values % 1 == 0).all())
    for layout, digits in (("%Y%m", 6), ("%Y%m%d", 8), ("%Y%m%d%H", 10), ("%Y%m%d%H%M", 12)):
        if whole and low >= 18 * 10 ** (digits - 2) and high < 21 * 10 ** (digits - 2):
            times = pd.to_datetime(values.astype(int).astype(str), format=layout, errors="coerce")
            if times.notna().all():
                return pd.DatetimeIndex(times)
            if digits == 8:
                return parse_dates(values.astype(int).astype(str), request)
    name = folded(str(values.name))
    if _DATE_NAME.search(name) and low >= 10_000 and high < 80_000:
        request.notes.append(f"{values.name!r} was read as a spreadsheet's day numbers.")
        return pd.DatetimeIndex(((values - _EXCEL_EPOCH) * 86400).round().to_numpy("M8[s]"))
    for per_second in (1, 1e3):
        if is_time_name(name) and low >= 1e8 * per_second and high < 5e9 * per_second:
            ticks = (values * (1e6 / per_second)).round().to_numpy(np.int64)
            return pd.DatetimeIndex(ticks.astype("M8[us]")).tz_localize("UTC")
    return pd.Index(values.astype(np.int64) if whole and max(-low, high) < 2**53 else values)


def _from_parts(frame: pd.DataFrame, roles: dict[str, str], request: Request) -> pd.DatetimeIndex:
    def text(role: str, default: str) -> pd.Series | str:
        if role not in roles:
            return default
        return frame[roles[role]].astype(str).str.strip().str.removesuffix(".0")

    if "month" not in roles:
        cells = text("year", "") + "Q" + pd.Series(text("quarter", "")).str.lstrip("Qq")
        return parse_dates(cells.rename(roles["year"]), request)
    hours = text("hour", "0") + ":" + pd.Series(text("minute", "0"), frame.index).str.zfill(2)
    cells = text("year", "") + "-" + text("month", "") + "-" + text("day", "1") + " " + hours
    return parse_dates(cells.rename(roles["year"]), request)


def _time_of_day(column: pd.Series, request: Request) -> pd.TimedeltaIndex:
    codes, cells = pd.factorize(column)
    spelled = [tidy(str(cell)).removesuffix(".0") for cell in cells]
    ticks = np.array([clock(cell + ":00" * cell.isdigit())[0] for cell in spelled])[codes]
    for row in np.flatnonzero(np.isnan(ticks))[:1]:
        raise request.refuse(
            f"{spelled[codes[row]]!r:.60} is not a time of day.", column.index[row]
        )
    return pd.TimedeltaIndex(ticks.astype(np.int64).astype("m8[us]"))


def time_index(frame: pd.DataFrame, roles: dict[str, str], request: Request) -> pd.Index:
    """The time of each row."""
    for name in roles.values():
        if (absent := frame[name].isna()).any():
            raise request.refuse(
                f"this row has values but no time in the column {name!r}. Fill it in, delete the "
                "row, or read the rows as they stand with time=False.",
                absent.idxmax(),
            )
    if "time" not in roles:
        return _in_zone(_from_parts(frame, roles, request), request).rename("time")
    column = frame[roles["time"]]
    if column.dtype.kind == "M":
        index = pd.DatetimeIndex(column)
    elif (values := _numeric(column)) is not None:
        index = _from_numbers(values, request)
    else:
        index = parse_dates(column.astype(str), request)
    if isinstance(index, pd.DatetimeIndex):
        if within := roles.get("clock", roles.get("hour")):
            index += _time_of_day(frame[within], request)
        index = _in_zone(index, request)
    return index.rename(column.name)


def _in_zone(index: pd.DatetimeIndex, request: Request) -> pd.DatetimeIndex:
    if request.timezone is None:
        return index
    try:
        zone = zoneinfo.ZoneInfo(request.timezone)
    except (KeyError, ValueError, OSError):
        raise request.refuse(
            f"{request.timezone!r} is not a time zone, such as Europe/Paris or UTC."
        ) from None
    if index.tz is not None:
        return index.tz_convert(zone)
    # The hour that clocks repeat is told apart by its order, so the oldest must come first.
    order = -1 if index[0] > index[-1] else 1
    try:
        return index[::order].tz_localize(zone, ambiguous="infer")[::order]
    except Exception as error:  # its class depends on the version of pandas
        raise request.refuse(f"the times do not fit {zone}: {error!s:.100}") from None
