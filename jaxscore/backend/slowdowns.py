"""Tells the user, once, of each slower path that their work takes."""

import contextlib
import contextvars
import threading
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxscore.errors import PerformanceWarning


class Slowdown(NamedTuple):
    """A slower path."""

    message: str
    culprits: tuple[bytes, ...] = ()
    """The digests of the user's code that may have caused it. Empty if this process did."""


_collected: contextvars.ContextVar[list[Slowdown] | None] = contextvars.ContextVar(
    "slowdowns", default=None
)
_told: set[tuple[str, bytes]] = set()
_lock = threading.Lock()


@contextlib.contextmanager
def collecting() -> Iterator[list[Slowdown]]:
    """Gathers what is reported within it, for the caller to report in its turn."""
    found: list[Slowdown] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def report(slowdowns: Iterable[Slowdown]) -> None:
    """Warns of those that the user has not been told of."""
    found = _collected.get()
    for slowdown in slowdowns:
        if found is not None:
            found.extend([] if slowdown in found else [slowdown])
            continue
        keys = {(slowdown.message, culprit) for culprit in slowdown.culprits or [b""]}
        with _lock:
            new = _told.isdisjoint(keys)
            _told.update(keys)
        if new:
            warnings.warn(slowdown.message, PerformanceWarning, stacklevel=2)


def forget() -> None:
    """Lets every warning be given again."""
    _told.clear()
