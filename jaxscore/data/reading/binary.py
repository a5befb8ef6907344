"""Excel workbooks and Parquet files to columns."""

import contextlib
import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxscore.data.files import MOST_BYTES
from jaxscore.data.reading.request import Request, find_name, listed
from jaxscore.data.reading.text import Cells, read_text
from jaxscore.errors import DataError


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


def _cell_text(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        # Excel holds times as fractions of a day, which miss the second by a little.
        return pd.Timestamp(value).round("10ms").isoformat(" ")
    return " ".join(value.split()) if isinstance(value, str) else value


def _sheet_text(sheet: Any, request: Request) -> str:
    text, width = io.StringIO(), 1
    writer = csv.writer(text, lineterminator="\n")
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows = []
    for row in sheet.iter_rows(values_only=True):
        cells = list(map(_cell_text, row))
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
    with _opening("Excel", request):
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise request.refuse("it is an archive, not a workbook. Unpack it or save it as .xlsx.")
        if sum(part.file_size for part in parts) > MOST_BYTES:
            raise request.refuse(f"it unpacks to more than the limit of {MOST_BYTES:,} bytes.")
        with pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as workbook:
            names, errors = list(map(str, workbook.sheet_names)), []
            if request.sheet is not None:
                names = [find_name(request.sheet, names, "sheet", request.path)]
            for name in names:
                try:
                    cells = read_text(_sheet_text(workbook.book[name], request), request)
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
