"""Tells the user's own line of code what was noticed in their data."""

import inspect
import warnings
from collections.abc import Iterable

from jaxscore.errors import DataWarning


def warn_of(notes: Iterable[str]) -> None:
    """One warning for all the notes, if there are any."""
    if not (message := " ".join(dict.fromkeys(filter(None, notes)))):
        return
    # Data comes in through calls of many depths.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("jaxscore", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
