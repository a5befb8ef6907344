"""Delimited text to columns: its encoding, its lines, and pandas' parser for the body."""

import codecs
import contextlib
import csv
import io
import re
import warnings
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import MISSING, number, tidy
from jaxscore.data.reading.layout import (
    Layout,
    find_layout,
    find_separator,
    is_footer,
    later_tables,
    time_position,
)
from jaxscore.data.reading.request import Request, listed
from jaxscore.data.reading.rows import JUDGED, Row, kinds, split
from jaxscore.data.reading.times import is_time_name

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD, _TAIL, _LONGEST_LINE = 300, 50, 2**23
_BROKEN_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,2000}"(?![^,;\t\n])')
_COMMENT = re.compile(r"^#[# ].*", re.MULTILINE)
_LAST_WORDS = re.compile(r"[ \t][A-Za-z]{3}[^\d\n]*$", re.MULTILINE)
_SPELLINGS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN"})


class Cells(NamedTuple):
    """A table whose columns are numbers or still text, and whose index is each row's line."""

    frame: pd.DataFrame
    names: Row
    marks: frozenset[str] = frozenset()
    """The decimal marks that its first rows show."""
    separator: str = ","
    spellings: Mapping[str, str] = {}
    """How a workbook's numbers are to be shown, where they stand in a column of text."""


def decode(raw: bytes, request: Request) -> tuple[str, bool]:
    """The text of a file, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding, head = encoding or request.encoding, raw[:2000]
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except (ValueError, LookupError):
        if encoding:
            raise request.refuse(
                f"it is not text in {encoding}. If it is text, name its code page with encoding=."
            ) from None
        text, guessed = raw.decode("cp1252", "replace"), True
    if "\0" in text:
        raise request.refuse("it is not CSV, TSV, Excel (.xlsx) or Parquet. Save it as one.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def _one_line_a_row(text: str) -> str:
    """The text with a space for each line break inside a quoted cell."""
    if '"' not in text:
        return text
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    quotes, breaks = np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n"))
    if not (np.searchsorted(quotes, breaks) % 2).any():
        return text
    return _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)


def read_text(text: str, request: Request) -> Cells:
    """The table in some text."""
    text = _one_line_a_row(text)
    if not text or text.isspace():
        raise request.refuse("the file is empty.")
    head = _first_lines(text, _HEAD + (request.header or 0))
    if max(map(len, head)) > _LONGEST_LINE:
        raise request.refuse(f"a line is longer than the limit of {_LONGEST_LINE:,} characters.")
    if head[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{", "%pdf")):
        raise request.refuse("it holds HTML, XML, JSON or PDF, not a table. Save it as CSV.")
    declared = re.fullmatch(r'"?sep=([,;\t |])"?[,;]*', head[0])
    head = ["" if line.startswith("```") else line for line in head]
    head[0] = "" if declared else head[0]
    try:
        separator = request.separator or (declared[1] if declared else None)
        separator = separator or find_separator(head, request)
        request.check_size(1, max(line.count(separator.strip(" ") or "\0") for line in head))
        if request.header:
            text = _first_table(text, request.header, separator, request)
            head = head[: text.count("\n") + 1]
        rows = [["NA"] if line == '""' else split(line, separator) for line in head]
        layout = find_layout(rows, request)
        if not request.header:
            text = _first_table(text, layout.start, separator, request)
        body = _body(text, separator, layout, request)
        if separator == " " and layout.names:
            body = _without_remarks(body, len(layout.names), request)
            rows[layout.start :] = [split(line, " ") for line in _first_lines(body, _HEAD)]
        return _parse(body, rows[layout.start :], separator, layout, request)
    except csv.Error as error:
        raise request.refuse(f"it cannot be split into cells ({error}).") from None


def _first_lines(text: str, count: int) -> list[str]:
    """Without a copy of all the rest, which `split` would make."""
    end = -1
    for _ in range(count):
        if (end := text.find("\n", end + 1)) < 0:
            return text.split("\n")
    return text[:end].split("\n") if count else []


def _offset(text: str, lines: int) -> int:
    return sum(len(line) + 1 for line in _first_lines(text, lines))


def _first_table(text: str, start: int, separator: str, request: Request) -> str:
    """The text up to the end of the table whose data begins below line `start`."""
    if not (tables := list(islice(later_tables(text, _offset(text, start), separator), 11))):
        return text
    if not request.header:
        lines = [text.count("\n", 0, names) + 1 for _, names, _ in tables]
        shown = [f"{t[2]!r:.60} with header={line}" for t, line in zip(tables, lines, strict=True)]
        request.notes.append(
            f"Only the first of several tables was read. Read {listed(shown, 10, str)}."
        )
    return text[: tables[0][0]]


def _without_remarks(body: str, width: int, request: Request) -> str:
    """Lines parted by spaces, without words such as "Provisional" after a full row of numbers."""
    remarks = dict[str, None]()

    def shortened(words: re.Match[str]) -> str:
        row = body[body.rfind("\n", 0, words.start()) + 1 : words.start()].split()
        if len(row) != width or "text" in kinds(row) or kinds(words[0].split())[0] != "text":
            return words[0]
        remarks[words[0].strip()] = None
        return ""

    shorter = _LAST_WORDS.sub(shortened, body)
    if len(remarks) and any(len(line.split()) == width for line in _first_lines(body, _HEAD)):
        request.notes.append(f"Remarks beside the rows were left out: {listed(list(remarks))}.")
        return shorter
    return body


def _body(text: str, separator: str, layout: Layout, request: Request) -> str:
    """The lines of data, with no header or footer, and with comments made blank."""
    begin = _offset(text, layout.start)
    end, remarks = len(text), list[str]()
    while end > begin and len(remarks) < _TAIL:
        start = text.rfind("\n", 0, end) + 1
        line, before = text[start:end], text[text.rfind("\n", 0, max(start - 1, 0)) + 1 : start]
        if line == '""' or not is_footer(split(line, separator), before, layout.kinds):
            break
        if line.strip(separator + ' \t`"'):
            remarks.append(line)
        end = start - 1
    if remarks:
        request.notes.append(f"The rows below the data were left out, from {remarks[-1]!r:.60}.")
    if end <= begin:
        raise request.refuse("it has no rows of data.")
    body = text[begin:end]
    return _COMMENT.sub("", body) if "#" in body else body


def _count(raw: bytes, sign: str) -> int:
    """Faster than `bytes.count`, in pieces that stay in the processor's cache."""
    codes = np.frombuffer(raw, np.uint8)
    pieces = np.array_split(codes, len(codes) // 2**18 + 1)
    return sum(int(np.count_nonzero(piece == ord(sign))) for piece in pieces)


def _read_csv(raw: bytes, even: bool, **options: Any) -> pd.DataFrame:
    """In pieces, which is faster, if all lines are `even` and the pieces agree on the types."""
    options |= {"header": None, "na_values": _SPELLINGS, "keep_default_na": False}
    options |= {"skip_blank_lines": False, "skipinitialspace": True}
    if even:
        with contextlib.suppress(pd.errors.DtypeWarning), warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            return pd.read_csv(io.BytesIO(raw), **options)
    return pd.read_csv(io.BytesIO(raw), low_memory=False, **options)


def _parse(body: str, rows: list[Row], separator: str, layout: Layout, request: Request) -> Cells:
    raw = body.encode(errors="replace") + b"\n" * body.endswith("\n")
    count = _count(raw, "\n") + (not body.endswith("\n"))
    rows = [row for row in rows[:count] if any(row) and not row[0].startswith("# ")] or [[""]]
    lengths = sorted(map(len, rows))
    names = _names(layout, rows, lengths[len(rows) // 2], separator, request)
    width = max(lengths[-1], len(names), len(split(_first_lines(body, 1)[0], separator)))
    request.check_size(count, width)
    found = (number(tidy(cell)) for row in rows[:100] for cell in row[:JUDGED])
    marks = frozenset(one.mark for one in found if one and one.mark)
    decimal = request.decimal or ("," if marks == {","} else ".")
    # Where the decimal mark is in doubt, pandas must not settle it.
    sure = request.decimal or len(marks) == 1 or separator == "," or "." not in body
    try:
        frame = _read_csv(
            raw,
            _count(raw, separator) == count * (width - 1),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            dtype=None if sure and decimal != separator else str,
            decimal="." if decimal == separator else decimal,
        )
    except (ValueError, OverflowError) as error:
        if longer := re.search(r"in line (\d+), saw", str(error)):
            raise _too_many_cells(layout.start + int(longer[1]), request) from None
        frame = None
    if frame is None or len(frame) != count:
        odd = (i for i, line in enumerate(body.split("\n"), 1) if line.count('"') % 2)
        raise request.refuse(
            "a quotation mark is not closed, or a number is too long. Correct it.",
            layout.start + next(odd, 1),
        )
    frame.index = pd.RangeIndex(layout.start + 1, layout.start + 1 + count)
    if (extra := frame.iloc[:, len(names) :].notna().any(axis=1)).any():
        raise _too_many_cells(extra.idxmax(), request)
    frame = _without_blank_lines(frame.iloc[:, : len(names)], body, separator, request)
    return Cells(frame, names, marks, separator)


def _too_many_cells(line: int, request: Request) -> Exception:
    return request.refuse(
        "this row has more cells than the table has columns. Put quotes around any cell that "
        "holds the separator, such as a number with a comma, or pass separator= or header=.",
        line,
    )


def _names(layout: Layout, rows: list[Row], width: int, separator: str, request: Request) -> Row:
    """A name for each column, which is empty where the file gives none."""
    if layout.names is None:
        return [""] * width
    names = list(layout.names) or [""]
    if names[0].startswith("# ") or names[0] == "#" * (len(names) > width):
        names[0] = names[0][1:]
        names = names[1:] if len(names) > width and not names[0] else names
    if separator == " " and len(names) > width:
        raise request.refuse(
            "there are more names than columns. Put quotes around a name that holds a space."
        )
    if len(names) < width and separator == " " and layout.kinds[:2] == ["date", "clock"]:
        names.insert(int(is_time_name(names[0])), "")
    # R and pandas may give the column of row labels no name.
    numbered = [row[0] for row in rows[:3]] in (["1", "2", "3"], ["0", "1", "2"])
    labelled = numbered or (time_position(rows, layout.kinds) == 0 and separator != ",")
    if len(names) == width - 1 and labelled and not is_time_name(names[0]):
        names.insert(0, "")
    return names


def _without_blank_lines(
    frame: pd.DataFrame, body: str, separator: str, request: Request
) -> pd.DataFrame:
    """Drops the lines that hold nothing at all, and checks those that end early."""
    doubtful = np.flatnonzero(frame.iloc[:, -1].isna())
    if not len(doubtful):
        return frame
    lines, blank, short = body.split("\n"), [], []
    for row in doubtful.tolist():
        if not lines[row].strip(" " if separator == "\t" else " \t"):
            blank.append(row)
        elif len(split(lines[row], separator)) < frame.shape[1]:
            short.append(frame.index[row])
    if short and separator == " ":
        raise request.refuse(
            "this row has too few cells, and spaces do not show which is absent. Write NA there.",
            short[0],
        )
    if short and request.row_word == "line" and frame.iloc[:, -1].notna().any():
        request.notes.append(
            f"{len(short):,} rows end early (first: line {short[0]}). Their last cells are missing."
        )
    if blank and frame.shape[1] == 1:
        if request.gaps == "missing":
            return frame
        if request.gaps is None:
            request.notes.append(
                f"{len(blank):,} blank lines were skipped (first: line {frame.index[blank[0]]}). "
                "If they are missing observations, pass gaps='missing'."
            )
    return frame.drop(frame.index[blank]) if blank else frame
