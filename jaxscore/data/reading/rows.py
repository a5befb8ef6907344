"""The cells of one line, and what kind of thing each holds."""

import csv
import functools

from jaxscore.data.reading.cells import MISSING, bearing, number, tidy
from jaxscore.data.reading.dates import is_clock, is_date

Row = list[str]
JUDGED = 40  # the columns that decide the layout
VALUES = ("date", "clock", "number", "compass")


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


def kinds(row: Row) -> list[str]:
    """The kind of each of the first cells."""
    return [kind(cell[:500]) for cell in row[:JUDGED]]


def filled(row: Row) -> Row:
    """The cells that are not blank."""
    return [cell.strip() for cell in row if cell.strip()]
