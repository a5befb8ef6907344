"""The spellings of dates and times of day."""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import tidy
from jaxscore.data.reading.request import Request

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|de|of|at)\b|(?<=\d)(st|nd|rd|th)")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?)",
    re.IGNORECASE,
)
_CLOCK_START = re.compile(r"(?:^|[ Tt_])(?=\d\d?:\d\d)")
_CLOCK_SHAPE = re.compile(r"[\d:]+([.,]\d+)? ?[A-Za-z. ]{0,9}([-+][\d:]+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST_SHORT_YEAR = 1950


class Day(NamedTuple):
    """Days since 1970 if the day is written first, and if the month is. NaN is no such date."""

    day_first: float
    month_first: float
    short_year: bool = False


def full_year(short: int) -> int:
    """The year that two digits stand for."""
    return _FIRST_SHORT_YEAR + (short - _FIRST_SHORT_YEAR) % 100


def _days(year: str, month: int | str, day: int | str) -> float:
    full = full_year(int(year)) if len(year) == 2 else int(year)
    try:
        return datetime.date(full, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _day(text: str) -> Day | None:
    """The date that `text` spells, or None if it does not have the shape of one."""
    if len(text) > 40:
        return None
    parts = re.findall(r"[0-9]+|[^\W\d]+", _FILLER.sub(" ", text.lower()))
    shape = "".join(
        {1: "n", 2: "n", 4: "Y", 8: "C"}.get(len(part), "?")
        if part.isascii() and part.isdigit()
        else "b"
        if part in _MONTHS
        else {"q": "q", "m": "m", "w": "w", "年": "", "月": "", "日": ""}.get(part, "?")
        for part in parts
    )
    n = [part for part in parts if part.isascii() and part.isdigit()]
    month = next((_MONTHS[part] for part in parts if part in _MONTHS), 0)
    one_mark = bool(re.fullmatch(r"\d+([-/.]) ?\d+\1 ?\d+\.?,?", text))
    if shape in ("nnY", "nnn") and one_mark and len(n[2]) > 1:
        return Day(_days(n[2], n[1], n[0]), _days(n[2], n[0], n[1]), shape == "nnn")
    if shape == "Ynn" and (one_mark or not re.search("[.,]", text)):
        days = _days(*n)
    elif shape in ("nbY", "bnY", "nbn", "bnn") and len(n[1]) > 1:
        days = _days(n[1], month, n[0])
    elif shape in ("Ybn", "Yb", "bY") or (shape == "bn" and len(n[0]) == 2):
        days = _days(n[0], month, n[1] if len(n) > 1 else 1)
    elif shape == "Ymn" or (shape in ("Yn", "nY") and re.fullmatch(r"\d+[-/年]\d+月?", text)):
        days = _days(max(n, key=len), min(n, key=len), 1)
    elif shape in ("Yqn", "qnY", "nqY"):
        days = _days(max(n, key=len), 3 * int(min(n, key=len)) - 2, 1)
    elif shape == "Ywn":
        days = np.nan
        with contextlib.suppress(ValueError):
            days = datetime.date.fromisocalendar(int(n[0]), int(n[1]), 1).toordinal() - _EPOCH
    elif shape == "C" and text == n[0] and text[:2] in ("17", "18", "19", "20"):
        days = _days(text[:4], text[4:6], text[6:])
    else:
        return None
    return Day(days, days, shape in ("nbn", "bnn", "bn"))


def clock(text: str) -> tuple[float, float]:
    """Microseconds since midnight, and the offset from UTC. NaN is no such time, or no offset."""
    if not (found := _CLOCK.fullmatch(text or "0:00")):
        return np.nan, np.nan
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes = found.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    total = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction}")
    offset = int(f"{sign}1") * (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0))
    if total > 86400 or int(minutes) > 59 or int(seconds or 0) > 60 or abs(offset) >= 86400:
        return np.nan, np.nan
    return round(total * 1e6), offset * 1e6 if zone or sign else np.nan


def _split(text: str) -> tuple[str, str]:
    found = _CLOCK_START.search(text)
    return (text[: found.start()].strip(), text[found.end() :]) if found else (text, "")


def is_date(cell: str) -> bool:
    """Whether a tidy cell has the shape of a date, with or without a time of day."""
    date, time = _split(cell)
    timed = bool(_CLOCK_SHAPE.fullmatch(time))
    return (timed or not (time or date.isdigit())) and _day(date) is not None


def is_clock(cell: str) -> bool:
    """Whether a tidy cell is a time of day."""
    return bool(_CLOCK.fullmatch(cell))


def _dates_and_clocks(cells: pd.Series) -> list[pd.Series]:
    found = _CLOCK_START.search(cells.iloc[0])
    if found and (at := found.start()):
        # Cells of one layout are cut all at once.
        dates, rest = cells.str.slice(0, at), cells.str.slice(at)
        if rest.str.match(r"[ T_][0-9][0-9]?:").all():
            return [dates, rest.str.slice(1)]
    parts = zip(*(_split(tidy(cell)) for cell in cells.tolist()), strict=True)
    return [pd.Series(part, dtype=object) for part in parts]


def parse_dates(cells: pd.Series, request: Request) -> pd.DatetimeIndex:
    """The times in a column of text, whose index is the line of each cell."""
    if _ISO.match(cells.iloc[0]):
        # Arrow is several times faster, where it is installed and the times have no offsets.
        with contextlib.suppress(ValueError, TypeError, ImportError, NotImplementedError):
            return pd.DatetimeIndex(cells.astype("timestamp[us][pyarrow]").to_numpy("M8[us]"))
        with contextlib.suppress(ValueError, OverflowError):
            times = pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", cache=False))
            if not times.hasnans and cells.max()[0].isdigit():  # pandas also takes "now"
                return times
    (codes, dates), (ticks, clocks) = map(pd.factorize, _dates_and_clocks(cells))
    days = np.array([_day(tidy(text)) or Day(np.nan, np.nan) for text in dates], float)[codes]
    time, offset = np.array([clock(tidy(text)) for text in clocks])[ticks].T
    dotted = all("." in text for text in dates)
    day = _one_reading(days[:, :2] + 0 * time[:, None], dotted, cells, request)
    local = day.astype(np.int64) * 86_400_000_000 + time.astype(np.int64)
    steps = np.diff(local)
    if days[:, 2].any() and (steps > 0).any() and (steps < 0).any():
        raise request.refuse(
            f"dates such as {cells.iloc[0]!r} have two-digit years, and are out of order when read "
            f"as {_FIRST_SHORT_YEAR} to {_FIRST_SHORT_YEAR + 99}. Save them with four-digit years."
        )
    return _zoned(local, offset, time, cells, request)


def readings(cells: pd.Index) -> list[pd.DatetimeIndex]:
    """The local times that all of the text spells with the day first, and with the month first."""
    parts = [_split(tidy(cell)) for cell in cells]
    days = np.array([(_day(date) or Day(np.nan, np.nan))[:2] for date, _ in parts])
    ticks = days.T * 86_400_000_000 + np.array([clock(time)[0] for _, time in parts])
    whole = (one for one in ticks if not np.isnan(one).any())
    return [pd.DatetimeIndex(one.astype(np.int64).astype("M8[us]")) for one in whole]


def refuse_cells(cells: pd.Series, problem: str, request: Request) -> Exception:
    """The error that names every cell of a column that is no time."""
    faults = [(f"{cell!r:.60}", line) for line, cell in cells.drop_duplicates().items()]
    return request.refuse(
        f"{faults[0][0]} in the column {cells.name!r} {problem}.{request.others(faults)} Correct "
        "the file. If its rows are one series, oldest first and with none absent, time=False "
        "reads them as they stand.",
        faults[0][1],
    )


def _is_monthly(days: np.ndarray) -> bool:
    """Whether dates go on for more than a year in equal steps of months."""
    months = np.unique(days).astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)
    steps = np.diff(months)
    return len(steps) > 2 and steps.sum() >= 12 and bool((steps == steps[0]).all())


def _one_reading(days: np.ndarray, dotted: bool, cells: pd.Series, request: Request) -> np.ndarray:
    """The column of `days`, day first or month first, that the file or the user settles on."""
    faults = np.isnan(days).sum(0)
    choice = int(faults[1] < faults[0]) if request.dayfirst is None else int(not request.dayfirst)
    if faults[choice]:
        row = int(np.argmax(wrong := np.isnan(days[:, choice])))
        order = "" if np.isnan(days[row]).all() else f" with the {('day', 'month')[choice]} first"
        raise refuse_cells(cells[wrong], f"is not a date{order}", request)
    differ = days[:, 0] != days[:, 1]
    # No country writes the month first with dots.
    if request.dayfirst is None and not faults.any() and differ.any() and not dotted:
        if (monthly := [_is_monthly(reading) for reading in days.T]).count(True) == 1:
            request.notes.append(
                f"Dates such as {cells.iloc[int(np.argmax(differ))]!r} were read with the "
                f"{('day', 'month')[monthly[1]]} first, which alone spaces them evenly."
            )
            return days[:, int(monthly[1])]
        row = int(np.argmax(differ))
        raise request.refuse(
            f"{cells.iloc[row]!r} may have the day or the month first, and no other date settles "
            "it. Say which with dayfirst=True or dayfirst=False.",
            cells.index[row],
        )
    return days[:, choice]


def _zoned(
    local: np.ndarray, offset: np.ndarray, time: np.ndarray, cells: pd.Series, request: Request
) -> pd.DatetimeIndex:
    naive, uniform = np.isnan(offset), (offset == offset[0]).all()
    # Midnights whose offset changes with the season are plain dates.
    if naive.all() or not (uniform or time.any()):
        return pd.DatetimeIndex(local.astype("M8[us]"))
    if naive.any():
        row = int(np.argmax(naive))
        raise request.refuse(
            f"{cells.iloc[row]!r} has no offset from UTC, while other times have. Add it.",
            cells.index[row],
        )
    zone = datetime.timezone(datetime.timedelta(microseconds=offset[0] if uniform else 0))
    instants = (local - offset.astype(np.int64)).astype("M8[us]")
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone)
