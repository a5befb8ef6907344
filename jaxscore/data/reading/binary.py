"""Excel workbooks and Parquet files to columns, and archives to the file that they hold."""

import contextlib
import csv
import datetime
import decimal
import gzip
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxscore.data.files import MOST_BYTES
from jaxscore.data.reading.request import Request, find_name, listed
from jaxscore.data.reading.text import Cells, read_text
from jaxscore.errors import DataError

ZIP = b"PK\x03\x04"
_PIECE = 2**24


@contextlib.contextmanager
def _opening(kind: str, request: Request) -> Iterator[None]:
    """A damaged file can make the libraries that parse it raise nearly anything."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except DataError:
        raise
    except ImportError:
        raise request.refuse(f"{kind} files need: pip install 'jaxscore[files]'.") from None
    except Exception as error:
        raise request.refuse(
            f"it is damaged, or is not in the {kind} format ({error!s:.100}). Save it again."
        ) from error


def unpacked(raw: bytes, request: Request) -> bytes:
    """The contents of a gzip file, or of the largest or the chosen file of a zip archive."""
    too_large = request.refuse(f"it unpacks to more than the limit of {MOST_BYTES:,} bytes.")
    if raw.startswith(b"\x1f\x8b"):
        with _opening("gzip", request), gzip.open(io.BytesIO(raw)) as file:
            pieces = []
            while piece := file.read(_PIECE):
                pieces.append(piece)
                if _PIECE * (len(pieces) - 1) + len(piece) > MOST_BYTES:
                    raise too_large
        return b"".join(pieces)
    if not raw.startswith(ZIP):
        return raw
    with _opening("Excel or zip", request), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist() if not part.is_dir()}
        if sum(sizes.values()) > MOST_BYTES:
            raise too_large
        if any(name.startswith("xl/") for name in sizes):
            return raw
        if "mimetype" in sizes or "[Content_Types].xml" in sizes:
            raise request.refuse("it is a document, but not an Excel workbook. Save it as .xlsx.")
        name = max(sizes, key=sizes.__getitem__)
        if len(sizes) > 1 and request.sheet is not None:
            name, request.sheet = find_name(request.sheet, list(sizes), "file", request.path), None
        elif len(sizes) > 1:
            request.notes.append(
                f"Of the files {listed(list(sizes), 10)}, the largest, {name!r}, was read. Choose "
                "another with sheet=."
            )
        contents = archive.read(name)
    if contents.startswith(ZIP):
        raise request.refuse("it holds a workbook or another archive. Unpack it first.")
    return contents


def _cell_text(value: Any, fractions: dict[str, str]) -> Any:
    if isinstance(value, datetime.datetime):
        # Excel holds times as fractions of a day, which miss the second by a little.
        return pd.Timestamp(value).round("10ms").isoformat(" ")
    if isinstance(value, float) and math.isfinite(value):
        # As 1101e-3, a number is the same under either decimal mark, and is no evidence of one.
        sign, digits, power = decimal.Decimal(repr(value)).as_tuple()
        fractions[text := f"{'-' * sign}{''.join(map(str, digits))}e{power}"] = repr(value)
        return text
    return " ".join(value.split()) if isinstance(value, str) else value


def _read_sheet(sheet: Any, request: Request) -> Cells:
    fractions: dict[str, str] = {}
    cells = read_text(_sheet_text(sheet, fractions, request), request)
    names = [" ".join(fractions.get(word, word) for word in name.split()) for name in cells.names]
    return cells._replace(names=names, spellings=fractions)


def _sheet_text(sheet: Any, fractions: dict[str, str], request: Request) -> str:
    text, width = io.StringIO(), 1
    writer = csv.writer(text, lineterminator="\n")
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows = []
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell_text(value, fractions) for value in row]
        while cells and cells[-1] in (None, ""):
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        request.check_size(len(rows), width)
    while rows and not rows[-1]:
        rows.pop()
    writer.writerows(row + [None] * (width - len(row)) if row or width > 1 else [] for row in rows)
    return text.getvalue()


def read_excel(raw: bytes, request: Request) -> Cells:
    """The table on the sheet asked for, or on the first that holds one."""
    request.row_word, request.separator = "row", ","
    with _opening("Excel", request), pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as workbook:
        names, errors = list(map(str, workbook.sheet_names)), []
        if request.sheet is not None:
            names = [find_name(request.sheet, names, "sheet", request.path)]
        for name in names:
            try:
                cells = _read_sheet(workbook.book[name], request)
            except DataError as error:
                errors.append(error)
                continue
            if len(names) > 1:
                request.notes.append(
                    f"Of the sheets {listed(names, 10)}, {name!r} was read. Choose another "
                    "with sheet=."
                )
            return cells
        raise errors[0]


def read_parquet(raw: bytes, request: Request) -> Cells:
    """The columns of a Parquet file, with any stored index first."""
    request.row_word = "row"
    with _opening("Parquet", request):
        import pyarrow.parquet

        about = pyarrow.parquet.read_metadata(io.BytesIO(raw))
        request.check_size(about.num_rows, about.num_columns)
        frame = pd.read_parquet(io.BytesIO(raw))
        names = list(map(str, frame.columns))
        if frame.index.name is not None or frame.index.dtype.kind != "i":
            names = ["" if name is None else str(name) for name in frame.index.names] + names
            frame = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(allow_duplicates=True)
        frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
        for i, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.PeriodDtype):
                frame[i] = frame[i].dt.to_timestamp()
            elif dtype.kind not in "fiubM":
                frame[i] = frame[i].astype(object).map(str, na_action="ignore")
    return Cells(frame, names)
