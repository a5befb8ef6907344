"""Columns of text to numbers, under one decimal mark."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxscore.data.reading.cells import MISSING, NO_DIRECTION, Number, bearing, number, tidy
from jaxscore.data.reading.missing import advice, looks_absent, without_codes
from jaxscore.data.reading.request import EVERY_COLUMN, Request, listed
from jaxscore.data.reading.text import Cells

_GLANCE = 200
_OTHER = {".": ",", ",": "."}
_MAGNITUDES = {"": 1, "K": 1e3, "M": 1e6, "B": 1e9, "T": 1e12}
_FOOTNOTES = "*#\u2020\u2021"
_FLAGGED = re.compile(r"[-+]?\d+,\w")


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

    def lines(self, which: list[int]) -> list[int]:
        """Where each of some cells first stands."""
        found, first = np.unique(self.codes, return_index=True)
        return self.column.index[first[np.searchsorted(found, which)]].tolist()

    def expand(self, values: dict[int, float]) -> np.ndarray:
        table = np.full(len(self.cells) + 1, np.nan)  # the code of an empty cell is -1
        table[list(values)] = list(values.values())
        return table[self.codes]


class _Stray(NamedTuple):
    """A cell that does not fit its column."""

    line: int
    column: str
    cell: str


def _strays(read: _Spellings, which: list[int]) -> list[_Stray]:
    name, lines = str(read.column.name), read.lines(which) if which else []
    return [_Stray(line, name, read.cells[i]) for i, line in zip(which, lines, strict=True)]


def _refuse(strays: list[_Stray], problem: str, remedy: str, request: Request) -> Exception:
    strays = sorted(strays, key=lambda stray: stray.line)
    others = request.others([(f"{one.cell!r:.60} in {one.column!r}", one.line) for one in strays])
    line, name, cell = strays[0]
    return request.refuse(f"{cell!r:.60} in the column {name!r} {problem}.{others} {remedy}", line)


def _not_numbers(strays: list[_Stray], width: int, request: Request) -> Exception:
    """The error for words among numbers. Only what looks like a mark is offered for `missing=`."""
    wordy = {(one.line, one.cell) for one in strays if not number(one.cell)}
    names = [one.line for one in strays if one.cell == one.column]
    names += [
        line for line, n in Counter(line for line, _ in wordy).items() if 2 * n > max(width, 2)
    ]
    marks = list(dict.fromkeys(one.cell for one in strays if looks_absent(one.cell)))
    remedy = "Correct the file, or choose other columns=."
    if names:
        remedy = (
            f"{request.row_word.title()} {min(names)} seems to begin another table. Put a blank "
            "line above it, or delete it if the rows below carry on the same series."
        )
    elif marks:
        remedy += f" Pass {advice({EVERY_COLUMN: marks}, request)} if that marks a missing value."
    return _refuse(strays, "is not a number like the others", remedy, request)


def _spellings(column: pd.Series, request: Request) -> _Spellings:
    codes, uniques = pd.factorize(column)
    cells = [tidy(str(cell)) for cell in uniques.tolist()]
    missing = MISSING | {tidy(word).lower() for word in request.marks(str(column.name)) or ()}
    found = {i: number(cell) for i, cell in enumerate(cells) if cell.lower() not in missing}
    numbers = {i: one for i, one in found.items() if one}
    return _Spellings(column, codes, cells, numbers, [i for i in found if i not in numbers])


def _directions(read: _Spellings, faults: list[_Stray], request: Request) -> np.ndarray | None:
    """The degrees of a column of compass points, or None if it is not one."""
    points = {i: at for i in read.others if (at := bearing(read.cells[i])) is not None}
    calms = [i for i in read.others if read.cells[i].lower() in NO_DIRECTION]
    strays = sorted({*read.others} - {*points, *calms})
    # A few letters are more likely to be flags, such as Y and N.
    if len(set(points.values())) < (3 if strays or read.numbers else 2):
        return None
    if read.rows(strays) > read.rows(list(points)):
        return None
    degrees = {i: one.values.get(".", -1) for i, one in read.numbers.items()}
    faults += _strays(read, strays + [i for i, at in degrees.items() if not 0 <= at <= 360])
    if calms:
        request.notes.append(
            f"{read.rows(calms):,} calm or variable winds in {read.column.name!r} have no "
            "direction, and were read as missing."
        )
    return read.expand(points | degrees)


def _in_one_unit(read: _Spellings) -> tuple[_Spellings, str]:
    """The numbers without footnote signs or a changing K, M or B, and a note of that."""
    units = {one.unit for one in read.numbers.values()}
    if len(units - {""}) > 1 and units <= _MAGNITUDES.keys():
        numbers = {
            i: Number({mark: value * _MAGNITUDES[one.unit] for mark, value in one.values.items()})
            for i, one in read.numbers.items()
        }
        return read._replace(numbers=numbers), "K, M, B and T in {} were read as powers of 1,000."
    if any(unit != unit.rstrip(_FOOTNOTES) for unit in units):
        numbers = {i: Number(n.values, n.unit.rstrip(_FOOTNOTES)) for i, n in read.numbers.items()}
        return read._replace(numbers=numbers), "Footnote signs, such as *, in {} were left off."
    return read, ""


def _unit(read: _Spellings, wanted: bool, faults: list[_Stray]) -> str | None:
    """The unit of a column of numbers, or None for text. One that nearly is numbers has faults."""
    units = Counter(one.unit for one in read.numbers.values())
    unit = units.most_common(1)[0][0] if units else ""
    strays = sorted(read.others + [i for i, one in read.numbers.items() if one.unit != unit])
    nearly = not unit and 2 * read.rows(strays) <= read.rows([*read.numbers, *read.others])
    if strays and not (wanted or nearly):
        return None
    faults += _strays(read, strays)
    return unit


def _mark(read: _Spellings, shown: set[str], source: Cells, request: Request) -> str:
    """The decimal mark of a column. `shown` holds those that the whole table shows."""
    own = Counter(one.mark for one in read.numbers.values() if one.mark)
    if request.decimal or own:
        return request.decimal or own.most_common(1)[0][0]
    doubtful = [i for i, one in read.numbers.items() if one.ambiguous]
    if not doubtful or len(shown) == 1:
        return min(shown, default=".")
    cell = read.cells[doubtful[0]]
    usual = "," if source.separator == ";" else "."
    if not shown and source.spellings and "," in cell:
        request.notes.append(
            f"In text such as {cell!r} among a workbook's numbers, ',' was read as parting "
            "thousands. If it is the decimal mark, pass decimal=','."
        )
        return "."
    if not shown and all(usual in read.cells[i] for i in doubtful):
        if source.separator == ",":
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
        read.lines(doubtful[:1])[0],
    )


def _values(read: _Spellings, mark: str, request: Request) -> np.ndarray:
    if strays := _strays(read, [i for i, one in read.numbers.items() if mark not in one.values]):
        remedy = f"Correct the file, or pass decimal={_OTHER[mark]!r} if all numbers have that."
        raise _refuse(strays, f"does not have the decimal mark {mark!r}", remedy, request)
    return read.expand({i: one.values[mark] for i, one in read.numbers.items()})


def with_flags(frame: pd.DataFrame, request: Request) -> list[str]:
    """The columns of cells such as +0123,1, whose comma parts a value from its quality flag."""
    if request.decimal:
        return []
    heads = {
        n: c.head(_GLANCE).dropna().astype(str) for n, c in frame.items() if c.dtype.kind == "O"
    }
    heads = {n: c for n, c in heads.items() if len(c) and c.str.fullmatch(_FLAGGED).all()}
    return list(heads) if any(c.str.match(r"[-+]0\d").any() for c in heads.values()) else []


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
    frame: pd.DataFrame, flagged: list[str], source: Cells, request: Request
) -> dict[str, np.ndarray | pd.api.extensions.ExtensionArray]:
    """Each column as floats, or as it stands if it is text."""
    done, directions, pending, wanted = {}, {}, {}, request.columns is not None
    faults, notes = list[_Stray](), defaultdict[str, list[str]](list)
    known = request.decimal or (min(source.marks) if len(source.marks) == 1 else None)
    for name, column in frame.items():
        if name in flagged:
            problem = "Each cell of {} seems to hold a value and a flag, as in +0123,1"
            if wanted:
                raise request.refuse(f"{problem.format(repr(name))}. Split it into two columns.")
            notes[f"{problem}, and was left as text."].append(name)
        elif column.dtype.kind in "fiub":
            done[name] = column.to_numpy(float, na_value=np.nan)
        elif (values := _grouped(column, known)) is not None:
            done[name] = values
        elif wanted or not (column.dtype.kind == "M" or _is_prose(column)):
            read, note = _in_one_unit(_spellings(column, request))
            if (degrees := _directions(read, faults, request)) is not None:
                directions[name] = degrees
            elif (unit := _unit(read, wanted, faults)) is not None:
                pending[name] = read
                for text in filter(
                    None, [note, unit and f"The unit {unit!r} in {{}} was left off."]
                ):
                    notes[text].append(name)
    if faults:
        raise _not_numbers(faults, len(done) + len(directions) + len(pending), request)
    request.notes += [note.replace("{}", listed(names, 8)) for note, names in notes.items()]
    shown = {one.mark for read in pending.values() for one in read.numbers.values() if one.mark}
    for name, read in pending.items():
        done[name] = _values(read, _mark(read, shown | source.marks, source, request), request)
    done = without_codes({name: done[name] for name in frame if name in done}, request) | directions
    return {name: done[name] if name in done else frame[name].array for name in frame}
