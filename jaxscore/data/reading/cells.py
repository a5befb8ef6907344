"""What the text of one cell can mean: nothing, a number or a compass point."""

import re
import unicodedata
from typing import NamedTuple

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "?", "*", "**", "***", ":", "/", "//", "///", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "nd", "n.d.", "n/d", "k.a."}
    | {"null", "(null)", "none", "nil", "missing", "no data", "not available", "m", "mm"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/a n/a", "#div/0!", "#value!", "#ref!", "#num!"}
    | {"#name?", "#null!", "#wert!", "#valeur!"}
)
NO_DIRECTION = frozenset({"calm", "c", "var", "vrb", "variable"})
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}
_WORDS = {"true": "1", "false": "0", "inf": "inf", "-inf": "-inf", "+inf": "inf", "\u221e": "inf"}
_WORDS |= {"infinity": "inf", "-infinity": "-inf"}
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019\u02bc", "---''", "\u200b\u200e\u200f\ufeff")

_CURRENCY = r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|[A-Z]{3} |Fr\. )"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?(?P<before>{_CURRENCY})? ?(?P<inner>-)?"
    r"(?P<digits>[.,]?\d(?:[\d.,']| (?=\d))*)(?P<power>[eEdD][-+]?\d{1,3})?(?P<late>-)?"
    r"(?P<after> ?[^\d\s.,()+:;|/-][^\d,();|]{0,9}[23]?)?(?(open)\))",
    re.ASCII,
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    # Groups are of three digits, or in India of two before the last.
    grouped = rf"[1-9]\d{{0,2}}([{group}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d*)(?:[{decimal}]\d*)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Number(NamedTuple):
    """A number's value under each decimal mark with which it can be read, and its unit."""

    values: dict[str, float]
    unit: str = ""

    @property
    def mark(self) -> str | None:
        """The decimal mark, if only one is possible."""
        return next(iter(self.values)) if len(self.values) == 1 else None

    @property
    def ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def tidy(cell: str) -> str:
    """A cell without padding, typographic signs or a spreadsheet's guards."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.strip().removeprefix('="').strip("\"' ")


def number(cell: str) -> Number | None:
    """The number in a tidy cell, if it holds one."""
    if word := _WORDS.get(cell.lower()):
        return Number(dict.fromkeys(".,", float(word)))
    if len(cell) > 400 or not (found := _NUMBER.fullmatch(cell)):
        return None
    minuses = bool(found["open"]) + [found["sign"], found["inner"], found["late"]].count("-")
    digits, power = found["digits"], "e" + (found["power"] or "e0")[1:]
    values = {
        mark: (-1) ** minuses * float(digits.translate(_TO_PLAIN[mark]) + power)
        for mark, grammar in _GRAMMARS.items()
        if grammar.fullmatch(digits)
    }
    if found["power"] and len(values) > 1:  # no one groups the digits before an exponent
        values = {mark: value for mark, value in values.items() if mark in digits} or values
    unit = (found["before"] or "").strip() + (found["after"] or "").strip()
    return Number(values, unit) if values and minuses < 2 else None


def bearing(cell: str) -> float | None:
    """The degrees from north of a compass point, such as NNE or south-west."""
    letters = cell.lower().replace("-", "").replace(" ", "")
    for word in ("north", "east", "south", "west"):
        letters = letters.replace(word, word[0])
    return _COMPASS.get(letters)
