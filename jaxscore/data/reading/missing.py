"""Marks of a missing value: those that a user gives, and numbers such as -999 that look it."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxscore.data.reading.cells import MISSING, number, tidy
from jaxscore.data.reading.request import EVERY_COLUMN, Request, listed

# Runs of nines, the weather services' variable wind, and the fill values of binary formats.
_CODE = re.compile(r"-?99+(\.9+)?|990|-(888+|777+|[67]999|9998|3276[78])|-?[\d.]+e\+[23]\d")
_ABSENCE = re.compile(
    r"[\W_]+|[a-z]\.?/?[a-z]?\.?|x+|(no|not|kein\w*) .*"
    r"|.*(miss|holiday|closed|unknown|unavail|invalid|void|error|blank|empty|fehl|nodata).*"
)
_AMOUNTS = ("t", "tr", "c")  # a trace of rain and a calm are observations


def is_code(value: float) -> bool:
    """Whether publishers write this number for a missing value."""
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def looks_absent(cell: str) -> bool:
    """Whether a tidy cell could be a mark of absence, and so not a name or a spoilt number."""
    if found := number(cell):
        return not found.unit and any(map(is_code, found.values.values()))
    word = cell.lower()
    return bool(_ABSENCE.fullmatch(word)) and word not in _AMOUNTS and not re.search(r"\d", word)


def advice(more: Mapping[str, Sequence[str]], request: Request) -> str:
    """The whole `missing=` that adds some marks to those already given."""
    given = request.missing or {}
    marks = {}
    for name in dict.fromkeys([*given, *more]):
        words = dict.fromkeys([*given.get(name, ()), *more.get(name, ())])
        shown = [word if re.fullmatch(r"-?[1-9][\d.]*", word) else repr(word) for word in words]
        marks[name] = shown[0] if len(shown) == 1 else f"[{', '.join(shown)}]"
    if list(marks) == [EVERY_COLUMN]:
        return f"missing={marks[EVERY_COLUMN]}"
    return "missing={" + ", ".join(f"{name!r}: {shown}" for name, shown in marks.items()) + "}"


def _stands_apart(code: float, count: int, others: np.ndarray) -> bool:
    """Whether a positive number is too far above the other values to be one of them."""
    if not len(others):
        return count > 2
    nearest = others.max()
    if code == 990:
        return bool(others.min() >= 0 and 180 < nearest <= 360)
    if nearest < code / 2:
        return True
    # A smaller gap will do if a measured quantity hits just this value again, or to its decimals.
    if (count < 3 and code % 1 == 0) or len(steps := np.diff(np.unique(others))) < 10:
        return False
    low, high = np.percentile(others, [25, 75])
    return bool(code - nearest > max(high - low, 10 * np.median(steps)))


def _codes(values: np.ndarray) -> list[float]:
    """The highest and lowest values of a column that are codes, and not observations."""
    found = []
    for sign, extreme in ((1, np.fmax), (-1, np.fmin)):
        if not is_code(extreme.reduce(values)):
            continue
        outward = sign * values[np.isfinite(values)]
        distinct, counts = np.unique(outward, return_counts=True)
        last = len(distinct)
        for i in reversed(range(last)):
            if distinct[i] <= 0 or not is_code(sign * distinct[i]):
                break
            if _stands_apart(distinct[i], counts[i], outward[outward < distinct[i]]):
                last = i
        found += (sign * distinct[last:]).tolist()
    return found


def _is_sure(code: float, values: np.ndarray) -> bool:
    """Whether a code can be nothing else: it is negative, and is not just one long tail."""
    others = values[values > code]
    alone = not len(others) or others.min() >= 0 or abs(others).max() < -code / 2
    return code < 0 and bool(alone or (values == code).sum() > 1)


def _without_given(values: np.ndarray, name: str, request: Request) -> np.ndarray:
    given = filter(None, (number(tidy(word)) for word in request.marks(name) or ()))
    codes = [one.values.get(".", one.values.get(",", math.nan)) for one in given]
    if not codes:
        return values
    kept = np.where(np.isin(values, codes), np.nan, values)
    for code in filter(is_code, codes if name not in request.missing else ()):
        if np.fmin.reduce(kept) < code < np.fmax.reduce(kept) and (values == code).any():
            request.notes.append(
                f"{code:.12g} was read as missing in {name!r} too, where it lies among the other "
                "values. If it is true there, give the marks by column."
            )
    return kept


def without_codes(columns: dict[str, np.ndarray], request: Request) -> dict[str, np.ndarray]:
    """The columns with NaN for the numbers that stand for a missing one."""
    done, removed, doubtful, to_give = {}, [], [], {}
    for name, values in columns.items():
        done[name] = values = _without_given(values, name, request)
        given = request.marks(name)
        if given is not None and {tidy(word).lower() for word in given} <= MISSING:
            continue  # the user says that there is no other mark
        for code in (codes := _codes(values)):
            found = f"{name!r} has {(values == code).sum():,} values of {code:.12g}"
            if given is None and _is_sure(code, values):
                done[name] = np.where(values == code, np.nan, done[name])
                removed.append(found)
            else:
                doubtful.append(found)
                to_give[name] = [f"{code:.12g}" for code in codes]
    if doubtful:
        request.notes.append(
            f"{listed(doubtful, 30, str)}, unlike any measurement there. If they are missing "
            f"values, pass {advice(to_give, request)}."
        )
    if removed:
        request.notes.append(
            f"{listed(removed, 30, str)}, unlike any measurement there. They were read as missing; "
            "missing='NA' keeps them."
        )
    return done
