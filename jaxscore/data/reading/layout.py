"""Where the table lies among the first and last lines of a file, and how its cells are parted."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from jaxscore.data.reading.names import header_among, read_names
from jaxscore.data.reading.request import Request
from jaxscore.data.reading.rows import JUDGED, VALUES, Row, filled, kind, kinds, split
from jaxscore.data.reading.times import is_time_name

ONE_COLUMN = "\x1f"  # a separator that no text holds
_BLANK_THEN_WORDS = re.compile(r'\n[ \t,;|"]*+\n(?=[^\n]*?[^\W\d])')
_MOST_TITLE_LINES = 10
_STAMP = re.compile(r"(1[7-9]|20)\d\d((0[1-9]|1[0-2])(\d\d){0,3})?")
_TOTAL = re.compile(r"(grand )?totals?|sum(me)?|mean|average|gesamt", re.IGNORECASE)


class Layout(NamedTuple):
    """The names of the columns, if there are any, and the lines above the data."""

    names: Row | None
    start: int
    kinds: list[str]
    """What most cells of each of the first columns hold."""


def _commonest(items: Sequence) -> object:
    return Counter(items).most_common(1)[0][0]


def find_separator(lines: Sequence[str], request: Request) -> str:
    """The separator under which the lines that hold data make most sense."""
    lines = [line for line in lines if line.strip()]
    body = [line for line in lines if re.search(r"\d", line)] or lines
    body = [line for line in body if not line.startswith("# ")] or body
    body = body[len(body) // 3 :][:40]

    def sense(separator: str) -> float:
        rows = [split(line, separator) for line in body]
        if separator != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        seen = [found for row in rows for found in kinds(row)]
        return sum(found != "text" for found in seen) / max(len(seen), 1)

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
    body = [seen for seen in map(kinds, rows) if any(found in VALUES for found in seen)]
    body = body[len(body) // 3 :]
    width = _commonest([len(seen) for seen in body] or [0])
    columns = zip(*(seen for seen in body if len(seen) == width), strict=True)
    return [
        str(_commonest([found for found in column if found not in ("blank", "missing")] or [""]))
        for column in columns
    ]


def _is_data(row: Row, profile: list[str]) -> bool:
    seen = kinds(row)
    if row and row[0].lstrip().startswith("#") and seen[0] == "text":
        return False
    if "date" in profile:
        at = profile.index("date")
        return seen[at : at + 1] == ["date"] and (len(row) > 1 or len(profile) == 1)
    held = [found for found, usual in zip(seen, profile, strict=False) if usual in VALUES]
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
    whole = [all(cell.strip().isdecimal() for cell in other) for other in below if filled(other)]
    return cells == list(map(str, range(len(cells)))) and (cells != row or not any(whole))


def find_layout(rows: Sequence[Row], request: Request) -> Layout:
    """The layout, from the cells of the first lines."""
    profile = _profile(rows[request.header or 0 :])
    if request.header:
        if request.header > len(rows):
            raise request.refuse(f"header={request.header} is past the end of the file.")
        start = request.header
        if (at := time_position(rows[start:], profile)) is not None:
            start += next((i for i, row in enumerate(rows[start:]) if not _is_label(row, at)), 0)
        names = read_names([], request.header - 1, start, rows, [], request)
        return Layout(names, start, profile)
    start = next((i for i, row in enumerate(rows) if _is_data(row, profile)), None)
    if start is None:
        raise request.refuse(
            f"no row of numbers was found in the first {len(rows)} {request.row_word}s. Check that "
            "it is the right file, or give the line of the column names with header=N."
        )
    if request.header == 0:
        return Layout(None, start, profile)
    at = time_position(rows[start:], profile)
    above = [i for i in reversed(range(start)) if filled(rows[i])]
    cornered = at == 0 and not rows[start][0].strip()
    numbering = (
        not above and "date" not in profile and _is_numbering(rows[start], rows[start + 1 :])
    )
    if numbering or (cornered and not above):
        request.notes.append(
            "The first row was read as the columns' names. If it is data, pass header=False."
        )
        return Layout(rows[start], start + 1, profile)
    if above[1:] and _names_only_the_time(rows[above[0]], profile):
        above = above[1:]
    block = [i for n, i in enumerate(above) if i == above[0] - n]
    header = header_among(block, rows, profile)
    _note_earlier_table(rows[: start if header is None else header], request)
    if header is None:
        return Layout(None, start, profile)
    for i in range(header + 1, start):
        # A damaged or empty first row is data all the same.
        data = {*kinds(rows[i])} & {"date", "number"} or (not filled(rows[i]) and rows[i][1:])
        if data and (at is None or not _is_label(rows[i], at)):
            start = i
            break
    first = int(at == 0 or not rows[header][0].strip())
    held = [i for i in range(first, len(rows[header])) if profile[i : i + 1] != [""]]
    return Layout(read_names(above[::-1], header, start, rows, held, request), start, profile)


def _names_only_the_time(row: Row, profile: list[str]) -> bool:
    """Whether a row is the one that pandas writes for its index, below several rows of names."""
    cells = [cell for cell, usual in zip(row[1:], profile[1:], strict=False) if usual == "number"]
    return len(cells) > 1 and not filled(cells) and is_time_name(row[0])


def time_position(rows: Sequence[Row], profile: list[str]) -> int | None:
    """The column of dates, or the first if it holds years or numbers such as 202401."""
    if "date" in profile:
        return profile.index("date")
    firsts = [row[0].strip() for row in takewhile(filled, rows) if kinds(row[:1]) == ["number"]]
    stamped = len(firsts) > 2 and all(map(_STAMP.fullmatch, firsts))
    return 0 if stamped and firsts in (sorted(firsts), sorted(firsts, reverse=True)) else None


def _is_label(row: Row, at: int) -> bool:
    """Whether a row has words in place of the time, and so describes the columns."""
    return kinds(row[at : at + 1]) == ["text"] and not re.search(r"\d", row[at])


def _note_earlier_table(rows: Sequence[Row], request: Request) -> None:
    plain = [len(filled(row)) > 1 and "text" not in kinds(row) for row in rows]
    if found := [i for i in range(1, len(rows)) if plain[i : i + 3] == [True] * 3]:
        request.notes.append(
            f"Another table above this one was left out. Read it with header={found[0]}."
        )


def later_tables(text: str, at: int, separator: str) -> Iterator[tuple[int, int, str]]:
    """For each table after a blank line: where the one above ends, where its names are, a title."""
    while blank := _BLANK_THEN_WORDS.search(text, at):
        at = blank.end() - 1
        lines, begin = list[tuple[int, Row, set[str]]](), blank.end()
        while len(lines) < _MOST_TITLE_LINES and begin < len(text):
            end = text.find("\n", begin) % (len(text) + 1)
            if filled(row := split(text[begin:end], separator)) and not row[0].startswith("# "):
                lines.append((begin, row, {*kinds(row)}))
                if kind(row[0][:500]) in VALUES:
                    break
            begin = end + 1
        for (begin, names, worded), (_, row, held) in pairwise(lines):
            named = len(filled(names)) >= max(len(filled(row)) - 1, 1) and len(row) > 1
            fits = len(names) - len(row) in ((-1, 0) if separator == " " else (0,))
            plain = "text" in worded and not worded & {*VALUES}
            # Below a title, numbers with an empty corner are names too.
            titled = begin > lines[0][0] and not names[0].strip() and bool(row[0].strip())
            if named and fits and (plain or titled) and held & {*VALUES}:
                yield blank.start(), begin, " ".join(filled(lines[0][1]))
                at = begin
                break


def is_footer(row: Row, before: str, profile: list[str]) -> bool:
    """Whether a line at the end of a file is a total, a source or another remark.

    `before` is the line above it.
    """
    cells, seen = filled(row), kinds(row)
    if not cells or cells[0].startswith("```"):
        return True
    totals = [cell for cell in cells[:JUDGED] if _TOTAL.fullmatch(cell) and cell not in before]
    if totals and "date" not in seen:
        return True
    if "date" in profile:
        at = profile.index("date")
        cell = row[at].strip() if at < len(row) else ""
        return "date" not in seen and not cell[:1].isdigit() and (bool(cell) or len(cells) == 1)
    wordy = len(profile) > 1 or ":" in cells[0]
    return wordy and "text" in seen[:1] and not {*seen} & {*VALUES, "missing"}
