"""What a user says about a file, and what the reader has to tell them."""

import codecs
import difflib
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxscore.errors import DataError, SpecificationError, flag, unknown, whole_number

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 50_000_000, 100_000, 250_000_000
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " "}
EVERY_COLUMN = "*"
_MOST_NAMED = 30
_CHOICES = {
    "decimal": (".", ","),
    "repeated": ("first", "last", "keep"),
    "gaps": ("missing", "skip"),
}


class SharedMarks(dict[str, Any]):
    """Marks by column for several files, each of which may lack some of the columns."""


@dataclass
class Request:
    """The arguments of one call of `js.read`, which describes them."""

    path: Path
    columns: Any = None
    time: Any = None
    header: Any = None
    sheet: Any = None
    encoding: Any = None
    separator: Any = None
    decimal: Any = None
    missing: Any = None
    dayfirst: Any = None
    timezone: Any = None
    repeated: Any = None
    gaps: Any = None
    id: Any = None
    notes: list[str] = field(default_factory=list)
    row_word: str = "line"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"value of {name}", getattr(self, name), map(repr, choices))
        for name in ("sheet", "encoding", "separator", "timezone"):
            if not isinstance(getattr(self, name), str | None):
                raise SpecificationError(f"{name} must be text, not {getattr(self, name)!r}.")
        if not (self.time is False or isinstance(self.time, str | None)):
            raise SpecificationError(f"time must be a column's name or False, not {self.time!r}.")
        if self.dayfirst is not None:
            self.dayfirst = flag("dayfirst", self.dayfirst)
        if self.header is False:
            self.header = 0
        elif self.header is not None and whole_number("header", self.header, 0) == 0:
            # In pandas, 0 is the first line.
            raise SpecificationError(
                "Lines are counted from 1. Pass header=1 for names on the first line, or "
                "header=False if there are none."
            )
        self.columns, self.id = _words(self.columns), _words(self.id)
        if isinstance(self.missing, Mapping):
            marks = {str(name): _words(words) or [] for name, words in self.missing.items()}
            self.missing = SharedMarks(marks) if isinstance(self.missing, SharedMarks) else marks
        elif self.missing is not None:
            self.missing = {EVERY_COLUMN: _words(self.missing)}
        self.separator = SEPARATORS.get(self.separator, self.separator)
        if self.separator not in (None, *",;\t |:~^"):
            raise unknown("separator", self.separator, [*SEPARATORS, *"|:~^"])
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise unknown("encoding", self.encoding, ["utf-8", "cp1252", "cp1251", "..."]) from None

    def refuse(self, problem: str, line: Any = None) -> DataError:
        """The error for a problem with the file, or with one line of it."""
        where = "" if line is None else f", {self.row_word} {line}"
        return DataError(f"{self.path}{where}: {problem}")

    def others(self, faults: Sequence[tuple[str, Any]]) -> str:
        """A sentence that names each faulty cell but the first. They come with their lines."""
        shown = [f"{cell} ({self.row_word} {line})" for cell, line in faults[1:_MOST_NAMED]]
        more = f", and {len(faults) - _MOST_NAMED:,} more" * (len(faults) > _MOST_NAMED)
        return f" The same holds for {', '.join(shown)}{more}." if shown else ""

    def match_marks(self, names: Sequence[str]) -> None:
        """Spells the columns of `missing=` as the file does."""
        if self.missing is None:
            return
        known, marks = set(map(folded, names)), dict[str, list[str]]()
        for key, words in self.missing.items():
            if key != EVERY_COLUMN:
                if isinstance(self.missing, SharedMarks) and folded(key) not in known:
                    continue
                key = find_name(key, names, "column", self.path)
            marks[key] = marks.get(key, []) + words
        self.missing = marks

    def marks(self, name: str) -> list[str] | None:
        """The marks of a missing value that were given for a column, if any were."""
        given = [self.missing[key] for key in (EVERY_COLUMN, name) if key in (self.missing or ())]
        return [word for words in given for word in words] if given else None

    def check_size(self, rows: int, columns: int) -> None:
        """Raises if a table is past the limits."""
        if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
            raise self.refuse(
                f"the table is past the limits of {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns "
                f"and {MOST_CELLS:,} cells. Split it."
            )


def _words(given: Any) -> list[str] | None:
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(word) for word in (given if several else [given])]


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(wanted: str, names: Sequence[str], kind: str, source: object) -> str:
    """The one of `names` that is `wanted`, in any letter case."""
    if wanted in names:
        return wanted
    plain = folded(wanted)
    matches = [name for name in names if folded(name) == plain]
    if len(matches) == 1:
        return matches[0]
    spellings = {folded(name): name for name in names}
    nearest = difflib.get_close_matches(plain, spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    raise DataError(f"{source} has no {kind} {wanted!r}.{hint} It has: {listed(names, 20)}.")


def listed(names: Sequence[Any], most: int = 3, show: Callable[[Any], str] | None = None) -> str:
    """The first few names, for a message."""
    shown = map(show or "{!r:.60}".format, names[:most])
    return ", ".join(shown) + ", ..." * (len(names) > most)
