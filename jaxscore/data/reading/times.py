"""Which columns of a table give the time, and the index that they make."""

import re
import zoneinfo
from collections.abc import Callable
from itertools import takewhile

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import number, tidy
from jaxscore.data.reading.dates import (
    clock,
    full_year,
    is_clock,
    is_date,
    parse_dates,
    refuse_cells,
)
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
_CLOCK_NAME = re.compile(r"<?(time|h|uur|heure|hora|hhmm(ss)?|hrmn)>?( \(\w+\))?")
_STAMPS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
_RANGES = {"year": (1700, 2099), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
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


def _stamps(values: pd.Series) -> pd.DatetimeIndex | None:
    """The times that numbers such as 202401 or 2024013112 spell, with NaT for any that is none."""
    low, high = values.min(), values.max()
    for digits, layout in _STAMPS.items():
        # Ten digits that begin with 17 are seconds since 1970.
        if low >= (17 if digits < 10 else 18) * 10 ** (digits - 2) and high < 21 * 10 ** (
            digits - 2
        ):
            if (values % 1 != 0).any():
                return None
            text = values.astype(int).astype(str)
            return pd.DatetimeIndex(pd.to_datetime(text, format=layout, errors="coerce"))
    return None


def _counts_time(column: pd.Series, first: bool, unnamed: bool) -> bool:
    """Whether a column of numbers is the time. A name such as T or hour is not enough."""
    name = folded(str(column.name))
    if not (first or unnamed or is_time_name(name)) or (values := _numeric(column)) is None:
        return False
    steps = np.diff(values := values.dropna())
    if _DATE_NAME.search(name):
        return True
    ordered = (steps >= 0).all() or (steps <= 0).all()
    if is_time_name(name) and ordered and 2 * np.count_nonzero(steps) > len(steps):
        return True
    if (times := _stamps(values)) is not None and not times.hasnans:
        # A few numbers can look like dates by chance, unless they lead rows that have no names.
        led = first and unnamed and (steps != 0).all() and (ordered or values.min() > 1e7)
        if led or times.nunique() > 9:
            return True
    if is_time_name(name) or not first:
        return False
    return bool(len(steps) >= (2 if unnamed else 9) and (abs(steps) == 1).all()) and (
        abs(steps.sum()) == len(steps)
    )


def _is_within(column: pd.Series, low: int, high: int) -> bool:
    return column.dtype.kind in "iuf" and bool(column.dropna().isin(range(low, high + 1)).all())


def _unnamed_parts(frame: pd.DataFrame, names: list[str]) -> dict[str, str]:
    """The first columns of a table without names, if they count years, months, days and hours."""
    parts: dict[str, str] = {}
    for (role, limits), name in zip(_RANGES.items(), names, strict=False):
        if not _is_within(frame[name], *limits):
            break
        parts[role] = name
        times = pd.MultiIndex.from_frame(frame[list(parts.values())].dropna())
        if len(parts) > 1 and len(times) > 9 and times.is_unique:
            return parts if times.is_monotonic_increasing and len(names) > len(parts) else {}
    return {}


def _clock_numbers(frame: pd.DataFrame, time: str, unnamed: set[str]) -> str | None:
    """The column that gives the time of day as a number, such as 15, 1530 or 153000."""
    following = frame.columns[frame.columns.get_loc(time) + 1 :][:1]
    for name in frame.columns.drop(time):
        if _CLOCK_NAME.fullmatch(folded(name)) and _is_within(frame[name], 0, 240_000):
            return name if frame[name].nunique() > 1 else None
    for name in unnamed.intersection(following):
        if _is_within(frame[name], 0, 24):
            steps = frame[name].groupby(frame[time]).diff().dropna()
            return name if len(steps) > 2 and (steps > 0).all() else None
    return None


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
        if not dated and (
            found := _unnamed_parts(frame, list(takewhile(unnamed.__contains__, names)))
        ):
            request.notes.append(f"The first columns were read as the {', '.join(found)}.")
            return found
        counting = (n for n in names if _counts_time(frame[n], n == frame.columns[0], n in unnamed))
        time = dated[0] if dated else next(counting, "") if frame.shape[1] > 1 else ""
        # Dates that cannot be read must not pass for a label, since their order would go unchecked.
        time = time or next((n for n in textual if _DATE_NAME.search(folded(n))), "")
    clocks = [name for name in textual if name != time and _mostly(frame[name], is_clock)]
    if not time:
        return {}
    if clocks and clocks[0] in unnamed:
        return {"time": time, "clock": clocks[0]}
    if clocks:
        within = {"clock": clocks[0]}
    elif "hour" in parts:
        within = {role: parts[role] for role in ("hour", "minute") if role in parts}
    else:
        within = {"clock": name} if (name := _clock_numbers(frame, time, unnamed) or "") else {}
    needed = within and parts.get("hour") != time and not frame[time].is_unique
    return {"time": time} | (within if needed else {})


def note_falling_years(frame: pd.DataFrame, request: Request) -> None:
    """Tells of rows that run backward, where a year and a week, say, made no time."""
    for name, years in frame.items() if request.time is None else ():
        dated = folded(str(name)) in _PARTS["year"] and _is_within(years, *_RANGES["year"])
        if dated and years.is_monotonic_decreasing and years.nunique() > 1:
            request.notes.append(
                f"The rows seem to be newest first, since {name!r} falls, and were left so. Sort "
                "them by their times before a fit."
            )


def finest_periods(frame: pd.DataFrame, name: str, request: Request) -> pd.DataFrame:
    """The table without the years or quarters that sum up its shorter periods."""
    column = frame[name]
    if column.dtype.kind != "O" or ":" in str(column.iloc[0]):
        return frame
    cells = column.astype(str).str.strip()
    for periods, pattern in {"years": r"\d{4}", "quarters": r"\d{4}\W?Q\d|Q\d\W?\d{4}"}.items():
        if (coarse := cells.str.fullmatch(pattern)).sum() < 2:
            continue
        years = cells.str.extract(r"(\d{4})")[0]
        if years[coarse].isin(years[~coarse].dropna()).sum() > 1:
            request.notes.append(
                f"{coarse.sum():,} rows of whole {periods} (first: {request.row_word} "
                f"{coarse.idxmax()}) were left out, since the others are shorter periods."
            )
            cells = cells[~coarse]
    return frame.loc[cells.index] if len(cells) < len(frame) else frame


def _from_numbers(values: pd.Series, request: Request) -> pd.Index:
    low, high, whole = values.min(), values.max(), bool((values % 1 == 0).all())
    if (times := _stamps(values)) is not None:
        if not times.hasnans:
            return times
        # Six digits may be a year and a week, and ten may be seconds since 1970.
        if 1e7 < high < 1e8 or 10 * times.isna().sum() < len(times):
            raise refuse_cells(values[times.isna()].astype(int), "is not a date", request)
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

    if _is_within(years := frame[roles["year"]], 0, 99):
        frame = frame.assign(**{roles["year"]: years.map(full_year)})
    if "month" not in roles:
        cells = text("year", "") + "Q" + pd.Series(text("quarter", "")).str.lstrip("Qq")
        return parse_dates(cells.rename(roles["year"]), request)
    hours = text("hour", "0") + ":" + pd.Series(text("minute", "0"), frame.index).str.zfill(2)
    cells = text("year", "") + "-" + text("month", "") + "-" + text("day", "1") + " " + hours
    return parse_dates(cells.rename(roles["year"]), request)


def _time_of_day(column: pd.Series, request: Request) -> pd.TimedeltaIndex:
    codes, cells = pd.factorize(column)
    spelled = [tidy(str(cell)).removesuffix(".0") for cell in cells]
    if all(map(str.isdigit, spelled)):
        width = max(map(len, spelled))
        spelled = [":".join(re.findall("..", cell.zfill(width + width % 2))) for cell in spelled]
    ticks = np.array([clock(cell + ":00" * cell.isdigit())[0] for cell in spelled])[codes]
    if np.isnan(ticks).any():
        raise refuse_cells(column[np.isnan(ticks)], "is not a time of day", request)
    return pd.TimedeltaIndex(ticks.astype(np.int64).astype("m8[us]"))


def time_index(frame: pd.DataFrame, roles: dict[str, str], request: Request) -> pd.Index:
    """The time of each row."""
    for name in roles.values():
        if (absent := frame[name].isna()).any():
            raise request.refuse(
                f"this row has values but no time in the column {name!r}. Fill it in, delete the "
                "row, or, if all rows are one series, oldest first, pass time=False.",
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
        if "minute" in roles:
            minutes = frame[roles["minute"]].astype(str).str.removesuffix(".0").str.zfill(2)
            index += _time_of_day("0:" + minutes, request)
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
