"""The library's messages on standard error, with options in place of Python's keywords."""

import re
import sys
from typing import Any

_KEYWORD = re.compile(
    r"(?<![\w.(])(angles|columns|decimal|directory|encoding|gaps|header|max_steps|missing|repeated"
    r"|separator|sheet|time|timezone)=(?=(-)?([\w'\"])?)"
)
_PHRASES = {
    r"dayfirst=True": "--day-first",
    r"dayfirst=False": "--month-first",
    r"time=False": "--no-time",
    r"header=False": "--no-header",
    r"Continue it with fit\.resume\((max_steps=\d+)\)": r"Run it again with \1",
    r"Call fit\.simplify\(\) to refit it that way": "Change the model to that one",
    r",? or drop them using fits\.converged| See fits\.problems\.": "",
    r"your own start=": "your own --start",
    r"\b([Mm]ark) (it missing|a missing value) with NaN": r"\1 \2 with --missing VALUE",
    r"Build the model in Python and pass it in as model=": "Use it from Python",
}


def _option(keyword: re.Match[str]) -> str:
    name = keyword[1].replace("_", "-").replace("columns", "column")
    return f"--{name}" + ("=" if keyword[2] else " " if keyword[3] else "")


def tell(kind: str, message: object) -> None:
    """Prints one message."""
    text = str(message)
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    print(f"jaxscore: {kind}: {_KEYWORD.sub(_option, text)}", file=sys.stderr)


def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    """Shows a warning without the line of Python that raised it."""
    tell("warning", message)
