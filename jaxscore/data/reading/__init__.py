"""`js.read`: a table from a file, as people really save them."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from jaxscore.data.files import FilePath, as_path, read_bytes
from jaxscore.data.reading.binary import ZIP, read_excel, read_parquet, unpacked
from jaxscore.data.reading.columns import to_numbers, with_flags
from jaxscore.data.reading.long import id_columns, widened
from jaxscore.data.reading.request import Request, find_name, folded, listed
from jaxscore.data.reading.spacing import in_order, with_gaps
from jaxscore.data.reading.text import Cells, decode, read_text
from jaxscore.data.reading.times import (
    finest_periods,
    note_falling_years,
    time_columns,
    time_index,
)
from jaxscore.errors import DataError, DataWarning

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # which a terminal would obey
_Marks = str | float | Sequence[str | float]


def read(
    path: FilePath,
    *,
    columns: str | Sequence[str] | None = None,
    time: str | bool | None = None,
    header: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: _Marks | Mapping[str, _Marks] | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    repeated: str | None = None,
    gaps: str | None = None,
    id: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Reads a CSV, TSV, Excel or Parquet file into a table indexed by time, oldest row first.

    Numbers and compass points become floats, and other columns stay text. The options are needed
    only where the file is ambiguous, and then a `js.DataError` names the one that settles it. One
    `js.DataWarning` tells of any row that was moved, added or left out.

    Args:
        columns: The columns to return, in any letter case. Each must hold numbers.
        time: The column that holds the time, or False to take the rows as they stand.
        header: The line of the column names, counted from 1, or False if there is none.
        sheet: A workbook's sheet, or an archive's file. By default, the first sheet that holds a
            table, or the largest file.
        encoding: The code page of a file that is not Unicode, such as "cp1251".
        separator: "comma", "semicolon", "tab", "space", or the character itself.
        decimal: The decimal mark, "." or ",".
        missing: Further words or numbers that mark a missing value, or a dict of them by column.
            Its key "*" stands for every column.
        dayfirst: Whether 01/02/2024 is the first of February.
        timezone: The zone of the times, such as "Europe/Paris".
        repeated: Which of the rows that share a time to take: "first", "last", or "keep" for all.
        gaps: Whether absent rows are "missing" observations, weekends too, or are to "skip".
        id: The columns of a long table that say which series a row belongs to.
    """
    request = Request(
        as_path(path),
        *(columns, time, header, sheet, encoding, separator, decimal, missing),
        *(dayfirst, timezone, repeated, gaps, id),
    )
    table = _table(_cells(read_bytes(request.path), request), request)
    if notes := list(dict.fromkeys(request.notes)):
        more = f" There are {len(notes) - 8} more such notes." * (len(notes) > 8)
        warnings.warn(f"{request.path}: {' '.join(notes[:8])}{more}", DataWarning, stacklevel=2)
    return table


def _cells(raw: bytes, request: Request) -> Cells:
    raw = unpacked(raw, request)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.refuse("it is an old (.xls) or a locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(ZIP):
        return read_excel(raw, request)
    if raw.startswith(b"PAR1") and b"\0" in raw[:1000]:
        return read_parquet(raw, request)
    text, guessed = decode(raw, request)
    cells = read_text(text, request)
    if guessed and (foreign := [name for name in cells.names if not name.isascii()]):
        request.notes.append(
            f"The file is not Unicode, and was read as Western European text. If {listed(foreign)} "
            "looks wrong, name its code page with encoding=."
        )
    return cells


def _distinct(names: list[str], request: Request) -> list[str]:
    """A name for every column, each different."""
    distinct: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = given or f"column{position}"
        while name in distinct:
            name = f"{name} ({position})"
            request.notes.append(f"A second column called {given!r} was renamed {name!r}.")
        distinct[name] = None
    return list(distinct)


def _table(cells: Cells, request: Request) -> pd.DataFrame:
    given = [" ".join(_CONTROL.sub(" ", name).split()) for name in cells.names]
    frame = cells.frame.set_axis(_distinct(given, request), axis=1)
    request.match_marks(list(frame))
    unnamed = {name for name, own in zip(frame, given, strict=True) if not own}
    frame = frame.drop(columns=[name for name in unnamed if frame[name].isna().all()])
    if frame.empty:
        raise request.refuse("it has no rows of data.")
    roles = time_columns(frame, unnamed, request)
    if (empty := frame.isna().all(axis=1)).any() and (roles or request.gaps == "skip"):
        frame = frame[~empty]
    elif empty.any() and frame.shape[1] > 1 and request.gaps is None:
        request.notes.append(
            f"{empty.sum():,} rows without values (first: {request.row_word} {empty.idxmax()}) "
            "were read as missing observations. To leave them out, pass gaps='skip'."
        )
    if frame.empty:
        raise request.refuse("it has no values besides the time.")
    if "time" in roles:
        frame = finest_periods(frame, roles["time"], request)
    names = [name for name in frame if name not in roles.values()]
    if not roles:
        if request.id is not None:
            raise request.refuse("id= needs a column of times. Name it with time=.")
        note_falling_years(frame, request)
        return pd.DataFrame(_values(frame, names, cells, request))
    try:
        index = time_index(frame, roles, request)
    except DataError:
        _values(frame, names, cells, request)  # words there, such as more names, show the cause
        raise
    index = index.rename(None) if index.name in unnamed else index
    if ids := id_columns(frame[names], index, request):
        return with_gaps(_wide(frame, names, ids, index, cells, request), request)
    table = pd.DataFrame(_values(frame, names, cells, request), index)
    return with_gaps(in_order(table, frame.index, request), request)


def _chosen(wanted: list[str], names: Iterable[str], request: Request) -> list[str]:
    names = list(names)
    return list(dict.fromkeys(find_name(name, names, "column", request.path) for name in wanted))


def _values(frame: pd.DataFrame, names: list[str], cells: Cells, request: Request) -> dict:
    """The columns that were asked for, or else `names`."""
    if request.columns is not None:
        names = _chosen(request.columns, frame, request)
    if not names:
        raise request.refuse("it has no values besides the time.")
    flagged = with_flags(frame, request) if cells.separator == "," else []
    values = to_numbers(frame[names], flagged, cells, request)
    for name in names if cells.spellings else ():
        if values[name].dtype.kind == "O":
            values[name] = frame[name].map(lambda cell: cells.spellings.get(cell, cell)).array
    return values


def _wide(
    frame: pd.DataFrame,
    names: list[str],
    ids: list[str],
    index: pd.Index,
    cells: Cells,
    request: Request,
) -> pd.DataFrame:
    """A long table with a column for each series. `columns=` may name the old ones or the new."""
    later = None
    if not set(map(folded, request.columns or ())) <= set(map(folded, frame)):
        later, request.columns = request.columns, None
    values = _values(frame, [name for name in names if name not in ids], cells, request)
    table = widened(pd.DataFrame(values, index), frame[ids], request)
    return table[_chosen(later, table, request)] if later else table
