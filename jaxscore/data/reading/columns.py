"""Columns of text to numbers, under one decimal mark."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import MISSING, NO_DIRECTION, Number, bearing, number, tidy
from jaxscore.data.reading.request import Request

_CODES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_GLANCE = 200
_OTHER = {".": ",", ",": "."}


class _Spellings(NamedTuple):
    """The different cells of a column, each read once."""

    column: pd.Series
    codes: np.ndarray
    cells: list[str]
    numbers: dict[int, Number]
    others: list[int]
    """The cells that are neither numbers nor missing."""

    def rows(self, which: list[int]) -> int:
        return int(np.isin(self.codes, which).sum())

    def line(self, which: int) -> int:
        return self.column.index[np.argmax(self.codes == which)]

    def expand(self, values: dict[int, float]) -> np.ndarray:
        table = np.full(len(self.cells) + 1, np.nan)  # the code of an empty cell is -1
        table[list(values)] = list(values.values())
        return table[self.codes]


def _spellings(column: pd.Series, request: Request) -> _Spellings:
    codes, uniques = pd.factorize(column)
    cells = [tidy(str(cell)) for cell in uniques.tolist()]
    missing = MISSING | {tidy(word).lower() for word in request.missing or ()}
    found = {i: number(cell) for i, cell in enumerate(cells) if cell.lower() not in missing}
    numbers = {i: one for i, one in found.items() if one}
    return _Spellings(column, codes, cells, numbers, [i for i in found if i not in numbers])


def _not_a_number(read: _Spellings, which: int, request: Request) -> Exception:
    cell = read.cells[which]
    return request.refuse(
        f"{cell!r:.60} in the column {read.column.name!r} is not a number like the others. Correct "
        f"it, pass missing={cell!r:.60} if it marks a missing value, or choose other columns=.",
        read.line(which),
    )


def _directions(read: _Spellings, request: Request) -> np.ndarray | None:
    """The degrees of a column of compass points, or None if it is not one."""
    points = {i: at for i in read.others if (at := bearing(read.cells[i])) is not None}
    calms = [i for i in read.others if read.cells[i].lower() in NO_DIRECTION]
    strays = sorted({*read.others} - {*points, *calms})
    # A few letters are more likely to be flags, such as Y and N.
    if len(set(points.values())) < (3 if strays or read.numbers else 2):
        return None
    if read.rows(strays) > read.rows(list(points)):
        return None
    strays += [i for i, one in read.numbers.items() if not 0 <= one.values.get(".", -1) <= 360]
    if strays:
        raise _not_a_number(read, strays[0], request)
    if calms:
        request.notes.append(
            f"{read.rows(calms):,} calm or variable winds in {read.column.name!r} have no "
            "direction, and were read as missing."
        )
    return read.expand(points | {i: one.values["."] for i, one in read.numbers.items()})


def _is_numeric(read: _Spellings, wanted: bool, request: Request) -> bool:
    """Whether a column holds numbers in one unit. Raises if it nearly does."""
    units = Counter(one.unit for one in read.numbers.values())
    unit = units.most_common(1)[0][0] if units else ""
    strays = sorted(read.others + [i for i, one in read.numbers.items() if one.unit != unit])
    if not strays:
        if unit:
            request.notes.append(f"The unit {unit!r} in {read.column.name!r} was left off.")
        return True
    if wanted or (not unit and 2 * read.rows(strays) <= read.rows([*read.numbers, *read.others])):
        raise _not_a_number(read, strays[0], request)
    return False


def _mark(read: _Spellings, shown: set[str], separator: str, request: Request) -> str:
    """The decimal mark of a column. `shown` holds those that the whole table shows."""
    own = Counter(one.mark for one in read.numbers.values() if one.mark)
    if request.decimal or own:
        return request.decimal or own.most_common(1)[0][0]
    doubtful = [i for i, one in read.numbers.items() if one.ambiguous]
    if not doubtful or len(shown) == 1:
        return min(shown, default=".")
    cell = read.cells[doubtful[0]]
    usual = "," if separator == ";" else "."
    if not shown and all(usual in read.cells[i] for i in doubtful):
        if separator == ",":
            return usual
        # Whole numbers among them would suggest that the mark parts thousands.
        if len(doubtful) == len(read.numbers):
            request.notes.append(
                f"In numbers such as {cell}, {usual!r} was read as the decimal mark. If it parts "
                f"thousands, pass decimal={_OTHER[usual]!r}."
            )
            return usual
    raise request.refuse(
        f"{cell!r} in the column {read.column.name!r} may have a decimal mark or a thousands "
        "separator. Give the decimal mark with decimal='.' or decimal=','.",
        read.line(doubtful[0]),
    )


def _values(read: _Spellings, mark: str, request: Request) -> np.ndarray:
    for i, one in read.numbers.items():
        if mark not in one.values:
            raise request.refuse(
                f"{read.cells[i]!r} in the column {read.column.name!r} does not have the decimal "
                f"mark {mark!r}. Correct it, or pass decimal={_OTHER[mark]!r} if all are so.",
                read.line(i),
            )
    return read.expand({i: one.values[mark] for i, one in read.numbers.items()})


def _without_codes(values: np.ndarray, name: str, request: Request) -> np.ndarray:
    """The values with NaN for the numbers that stand for a missing one, such as -999."""
    if request.missing is not None:
        given = filter(None, (number(tidy(word)) for word in request.missing))
        codes = [one.values.get(".", one.values.get(",", math.nan)) for one in given]
        return np.where(np.isin(values, codes), np.nan, values)
    for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
        if abs(code) not in _CODES:
            continue
        coded = values == code
        if not 0 < np.fmax.reduce(abs(values[~coded]), initial=0) < abs(code) / 2:
            continue
        found = f"{name!r} has {coded.sum():,} values of {code:g}, far from all its others."
        if code < 0:
            request.notes.append(f"{found} They were read as missing; missing='NA' keeps them.")
            values = np.where(coded, np.nan, values)
        else:
            request.notes.append(f"{found} If they are missing values, pass missing={code:g}.")
    return values


def _is_prose(column: pd.Series) -> bool:
    """Whether a long column is plainly text, which spares reading every cell of it."""
    cells = [tidy(str(cell)) for cell in column.iloc[:: len(column) // _GLANCE + 1].dropna()]
    return len(column) > 10 * _GLANCE and not any(
        cell.lower() in MISSING or number(cell) or bearing(cell) is not None
        for cell in cells or [""]
    )


def _grouped(column: pd.Series, mark: str | None) -> np.ndarray | None:
    """The values of a long column that is all plain numbers with thousands, read all at once."""
    if mark is None or len(column) <= 10 * _GLANCE or column.dtype.kind != "O":
        return None
    cells, group = column.dropna().astype(str), _OTHER[mark]
    pattern = rf"-?(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]+)?"
    if not cells.str.fullmatch(pattern).all():
        return None
    plain = cells.str.replace(group, "", regex=False).str.replace(",", ".", regex=False)
    return plain.astype(float).reindex(column.index).to_numpy()


def to_numbers(
    frame: pd.DataFrame, marks: frozenset[str], separator: str, request: Request
) -> dict[str, np.ndarray | pd.api.extensions.ExtensionArray]:
    """Each column as floats, or as it stands if it is text."""
    done, pending, wanted = {}, {}, request.columns is not None
    known = request.decimal or (min(marks) if len(marks) == 1 else None)
    for name, column in frame.items():
        if column.dtype.kind in "fiub":
            done[name] = _without_codes(column.to_numpy(float, na_value=np.nan), name, request)
        elif (values := _grouped(column, known)) is not None:
            done[name] = _without_codes(values, name, request)
        elif not wanted and (column.dtype.kind == "M" or _is_prose(column)):
            done[name] = column.array
        elif (degrees := _directions(read := _spellings(column, request), request)) is not None:
            done[name] = degrees
        elif _is_numeric(read, wanted, request):
            pending[name] = read
        else:
            done[name] = column.array
    shown = {one.mark for read in pending.values() for one in read.numbers.values() if one.mark}
    for name, read in pending.items():
        values = _values(read, _mark(read, shown | marks, separator, request), request)
        done[name] = _without_codes(values, name, request)
    return {name: done[name] for name in frame}
