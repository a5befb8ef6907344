"""Where the table lies among the first and last lines of a file, and how its cells are parted."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxscore.data.reading.cells import MISSING, bearing, number, tidy
from jaxscore.data.reading.dates import is_clock, is_date
from jaxscore.data.reading.request import Request
from jaxscore.data.reading.times import is_time_name

Row = list[str]
ONE_COLUMN = "\x1f"  # a separator that no text holds
JUDGED = 40  # the columns that decide the layout
_VALUES = ("date", "clock", "number", "compass")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%°$€£¥₹₩].?|deg(rees?)?|rad(ians?)?|[kcm]?m(/[sh])?|kts?|knots|mph|hpa|utc"
    r"|percent|units?|mo|dy|hr|mn|[ymdh]{2,4}([-/.: ][ymdhs]{2,4})+",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand )?totals?|sum(me)?|mean|average|gesamt", re.IGNORECASE)


class Layout(NamedTuple):
    """The names of the columns, if there are any, and the lines above the data."""

    names: Row | None
    start: int
    kinds: list[str]
    """What most cells of each of the first columns hold."""


def split(line: str, separator: str) -> Row:
    """The cells of one line."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


@functools.lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """One of "blank", "missing", "date", "clock", "number", "compass" and "text"."""
    cell = tidy(cell)
    if cell.lower() in MISSING:
        return "missing" if cell else "blank"
    if is_date(cell):
        return "date"
    if is_clock(cell):
        return "clock"
    return "number" if number(cell) else "text" if bearing(cell) is None else "compass"


def _kinds(row: Row) -> list[str]:
    return [kind(cell[:500]) for cell in row[:JUDGED]]


def _filled(row: Row) -> Row:
    return [cell.strip() for cell in row if cell.strip()]


def _commonest(items: Sequence) -> object:
    return Counter(items).most_common(1)[0][0]


def find_separator(lines: Sequence[str], request: Request) -> str:
    """The separator under which the lines that hold data make most sense."""
    lines = [line for line in lines if line.strip()]
    body = [line for line in lines if re.search(r"\d", line)] or lines
    body = body[len(body) // 3 :][:40]

    def sense(separator: str) -> float:
        rows = [split(line, separator) for line in body]
        if separator != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        kinds = [found for row in rows for found in _kinds(row)]
        return sum(found != "text" for found in kinds) / max(len(kinds), 1)

    for separator in "\t;|":
        if sense(separator) > 0:
            return separator
    senses = {separator: sense(separator) for separator in (",", " ", ONE_COLUMN)}
    best = max(senses, key=senses.__getitem__)
    if best == ONE_COLUMN and senses[best] < 0.5 and senses[","] >= 0:
        return ","
    if best == ONE_COLUMN or senses[ONE_COLUMN] < 0.9 or kind(body[0][:500]) == "date":
        return best
    # Each line is also one number, such as 1,5 or 12 345.
    above = [line for line in lines if kind(line[:500]) == "text"]
    if above:
        return best if len(split(above[-1], best)) > 1 and best == "," else _spaced(above[-1], best)
    firsts = [split(line, best)[0] for line in body]
    counts = all(map(str.isdecimal, firsts)) and len(firsts[0]) < 18
    if best == " " or (counts and firsts == [str(int(firsts[0]) + i) for i in range(len(body))]):
        return best
    if request.decimal:
        return ONE_COLUMN
    raise request.refuse(
        f"a line such as {body[0]!r:.60} may be one number or two. Say which with decimal=',' or "
        "separator=','."
    )


def _spaced(header: str, separator: str) -> str:
    return " " if separator == " " and len(header.split()) > 1 else ONE_COLUMN


def _profile(rows: Sequence[Row]) -> list[str]:
    """What most cells of each column hold, among the rows that have values."""
    body = [kinds for kinds in map(_kinds, rows) if any(found in _VALUES for found in kinds)]
    body = body[len(body) // 3 :]
    width = _commonest([len(kinds) for kinds in body] or [0])
    columns = zip(*(kinds for kinds in body if len(kinds) == width), strict=True)
    return [
        str(_commonest([found for found in column if found not in ("blank", "missing")] or [""]))
        for column in columns
    ]


def _is_data(row: Row, profile: list[str]) -> bool:
    kinds = _kinds(row)
    if row and row[0].lstrip().startswith("#") and kinds[0] == "text":
        return False
    if "date" in profile:
        at = profile.index("date")
        return kinds[at : at + 1] == ["date"] and (len(row) > 1 or len(profile) == 1)
    held = [found for found, usual in zip(kinds, profile, strict=False) if usual in _VALUES]
    if len(row) < min(len(profile), 2) or "text" in held or "date" in held:
        return False
    # Letters such as N, E and M also serve as names.
    letters = ["compass" if cell.strip().lower() in ("m", "mm") else kind(cell) for cell in row[:2]]
    if {*letters} == {"compass"} and {*profile[:2]} != {"compass"}:
        return False
    return any(found != "blank" for found in held)


def _is_numbering(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is 0, 1, 2, ..., which pandas writes for columns without names."""
    cells = row[1:] if row[:1] == [""] else row
    whole = [all(cell.strip().isdecimal() for cell in other) for other in below if _filled(other)]
    return cells == list(map(str, range(len(cells)))) and (cells != row or not any(whole))


def _could_be_names(row: Row, profile: list[str]) -> bool:
    cells = [cell.strip() for cell in row[: len(profile)]][len(profile) > 1 :]
    names = _filled(cells)
    return (
        len(names) >= max(sum(usual in ("number", "compass") for usual in profile[1:]) - 1, 1)
        and len(set(names)) == len(names)
        and not all(_UNIT.fullmatch(name) for name in names)
    )


def _header_among(block: list[int], rows: Sequence[Row], profile: list[str]) -> int | None:
    """Which of the lines just above the data names the columns. `block` runs upward."""
    wide = [i for i in block if len(_filled(rows[i])) > 1 or len(rows[i]) == len(profile) == 1]
    likely = [i for i in block if _could_be_names(rows[i], profile)]
    timed = [i for i in wide if is_time_name(rows[i][0]) and {*_kinds(rows[i])} <= {"text"}]
    worded = [i for i in likely if not {*_kinds(rows[i])} & {*_VALUES}]
    if timed and likely and is_time_name(rows[likely[0]][0]):
        return likely[0]
    return next(iter(timed or worded[:1] * (len(likely) > 1) or likely or wide), None)


def find_layout(rows: Sequence[Row], request: Request) -> Layout:
    """The layout, from the cells of the first lines."""
    profile = _profile(rows[request.header or 0 :])
    if request.header:
        if request.header > len(rows):
            raise request.refuse(f"header={request.header} is past the end of the file.")
        return Layout(rows[request.header - 1], request.header, profile)
    start = next((i for i, row in enumerate(rows) if _is_data(row, profile)), None)
    if start is None:
        raise request.refuse(
            f"no row of numbers was found in the first {len(rows)} {request.row_word}s. Check that "
            "it is the right file, or give the line of the column names with header=N."
        )
    if request.header == 0:
        return Layout(None, start, profile)
    above = [i for i in reversed(range(start)) if _filled(rows[i])]
    if not above and "date" not in profile and _is_numbering(rows[start], rows[start + 1 :]):
        request.notes.append(
            "The first row was read as the columns' names. If it is data, pass header=False."
        )
        return Layout(rows[start], start + 1, profile)
    block = [i for n, i in enumerate(above) if i == above[0] - n]
    header = _header_among(block, rows, profile)
    if header is None:
        return Layout(None, start, profile)
    for i in range(header + 1, start):
        # A damaged or empty first row is data all the same.
        if {*_kinds(rows[i])} & {"date", "number"} or (not _filled(rows[i]) and rows[i][1:]):
            return Layout(rows[header], i, profile)
        if (cells := _filled(rows[i])) and not any(map(_UNIT.fullmatch, cells)):
            request.notes.append(
                f"{request.row_word.title()} {i + 1} ({' '.join(cells):.40}), between the names "
                "and the data, was left out."
            )
    return Layout(rows[header], start, profile)


def is_footer(row: Row, before: str, profile: list[str]) -> bool:
    """Whether a line at the end of a file is a total, a source or another remark.

    `before` is the line above it.
    """
    cells, kinds = _filled(row), _kinds(row)
    if not cells or cells[0].startswith("```"):
        return True
    totals = [cell for cell in cells[:JUDGED] if _TOTAL.fullmatch(cell) and cell not in before]
    if totals and "date" not in kinds:
        return True
    if "date" in profile:
        at = profile.index("date")
        cell = row[at].strip() if at < len(row) else ""
        return "date" not in kinds and not cell[:1].isdigit() and (bool(cell) or len(cells) == 1)
    wordy = len(profile) > 1 or ":" in cells[0]
    return wordy and "text" in kinds[:1] and not {*kinds} & {*_VALUES, "missing"}
