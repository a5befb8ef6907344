"""The names of the columns, among the lines just above the data."""

import re
from collections.abc import Sequence

from jaxscore.data.reading.request import Request, listed
from jaxscore.data.reading.rows import VALUES, Row, filled, kinds
from jaxscore.data.reading.times import is_time_name

_UNIT = re.compile(
    r"[(\[].*[)\]]|[%°$€£¥₹₩].?|deg(rees?|[cft])?|rad(ians?)?|[kcm]?m(/[sh])?|kts?|knots|mph|hpa"
    r"|utc|percent|units?|sec|nmi|ft|mo|dy|hr|mn|[ymdh]{2,4}([-/.: ][ymdhs]{2,4})+",
    re.IGNORECASE,
)
_MOST_LEVELS = 4


def _could_be_names(row: Row, profile: list[str]) -> bool:
    names = filled(row[: len(profile)][len(profile) > 1 :])
    return (
        len(names) >= max(sum(usual in ("number", "compass") for usual in profile[1:]) - 1, 1)
        and len(set(names)) == len(names)
        and not all(_UNIT.fullmatch(name) for name in names)
    )


def _are_units(row: Row, above: Row) -> bool:
    """Whether a row mostly gives the units of the columns that the row above it names."""
    below, upper = ([bool(_UNIT.fullmatch(cell)) for cell in filled(one)] for one in (row, above))
    return len(row) == len(above) and 2 * sum(below) > len(below) > 2 * sum(upper)


def _is_detail(row: Row) -> bool:
    return row[0].rstrip().endswith(":")


def header_among(block: list[int], rows: Sequence[Row], profile: list[str]) -> int | None:
    """Which of the lines just above the data names the columns. `block` runs upward."""
    wide = [i for i in block if len(filled(rows[i])) > 1 or len(rows[i]) == len(profile) == 1]
    likely = [i for i in block if _could_be_names(rows[i], profile)]
    likely = [i for i in likely if not _is_detail(rows[i])] or likely
    if likely and likely[1:2] == [likely[0] - 1] and _are_units(rows[likely[0]], rows[likely[1]]):
        likely = likely[1:]
    timed = [i for i in wide if is_time_name(rows[i][0]) and {*kinds(rows[i])} <= {"text"}]
    worded = [i for i in likely if not {*kinds(rows[i])} & {*VALUES}]
    if timed and likely and is_time_name(rows[likely[0]][0]):
        return likely[0]
    # Details of each series, such as its unit, may stand below names that leave the corner empty.
    cornered = [i for i in worded if not rows[i][0].strip()]
    cornered = [i for i in cornered if len(filled(rows[i])) > len(filled(rows[worded[0]][1:]))]
    return next(iter(timed or cornered or worded[:1] * (len(likely) > 1) or likely or wide), None)


def _joined(levels: Sequence[Row]) -> Row:
    """Each column's names from top to bottom. An empty upper cell is merged with its left one."""
    columns, last = [], [""] * len(levels)
    for cells in zip(*levels, strict=True):
        last = [cell.strip() or left for cell, left in zip(cells, last, strict=True)]
        columns.append(" ".join(filled(last)) if cells[-1].strip() else "")
    return columns


def _levels(header: int, above: list[int], rows: Sequence[Row], held: list[int]) -> list[int]:
    """The fewest of the lines about the header that tell the columns `held` apart."""
    width, first = len(rows[header]), int(0 not in held)
    usable = {i for i in above if not all(map(_UNIT.fullmatch, filled(rows[i][1:])))}
    for count in range(1, _MOST_LEVELS + 1):
        for lines in (above[top : top + count] for top in range(len(above))):
            if header in lines and all(i in usable and len(rows[i]) == width for i in lines):
                names = _joined([rows[i][first:] for i in lines])
                own = [names[i - first] for i in held]
                if all(own) and len(set(own)) == len(own):
                    return lines
    return [header]


def read_names(
    above: list[int],
    header: int,
    start: int,
    rows: Sequence[Row],
    held: list[int],
    request: Request,
) -> Row:
    """The names, from as many lines as they take, with a note of the lines that were left out.

    `above` are the lines that are not blank, and `held` the columns that need a name of their own.
    """
    lines = _levels(header, [i for i in above if i < start], rows, held)
    names = list(rows[header])
    if len(lines) > 1:
        first = int(0 not in held)
        names[first:] = _joined([rows[i][first:] for i in lines])
        names[0] = next(filter(is_time_name, (rows[i][0] for i in lines)), names[0])
    between = [i for i in range(lines[-1] + 1, start) if filled(rows[i]) not in ([], ["#"])]
    # pandas gives the name of the index a line of its own.
    if between and len(last := rows[between[-1]]) > 1 and not filled(last[1:]):
        names[0] = rows[between.pop()][0] if is_time_name(last[0]) else names[0]
    between = [i for i in between if not any(map(_UNIT.fullmatch, filled(rows[i])))]
    if between:
        shown = [f"{request.row_word} {i + 1} ({' '.join(filled(rows[i])):.40})" for i in between]
        request.notes.append(
            f"{listed(shown, 3, str).replace(request.row_word, request.row_word.title(), 1)}, "
            f"between the names and the data, {'were' if shown[1:] else 'was'} left out."
        )
    if lines[0] and _is_level(upper := rows[lines[0] - 1], len(names)):
        request.notes.append(
            f"The names {listed(list(dict.fromkeys(upper[1:])))} on {request.row_word} "
            f"{lines[0]} were left off, since those below tell the columns apart."
        )
    return names


def _is_level(row: Row, width: int) -> bool:
    """Whether a line has a name for each column, unlike a detail or a sentence with commas."""
    worded = {*kinds(row[1:])} == {"text"} and all(cell == cell.strip() for cell in row)
    return len(row) == width > 2 and worded and not _is_detail(row)
