"""The progress bar of long work."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress_bar(wanted: bool | None, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the items newly queued and newly finished, for any thread to call.

    With `wanted=None`, the bar appears on a terminal once the work has lasted a moment.
    """
    if not (wanted or (wanted is None and getattr(sys.stderr, "isatty", bool)())):
        yield lambda queued, finished: None
        return
    from tqdm.auto import tqdm

    lock = threading.Lock()
    with tqdm(
        total=0, unit=f" {unit}", delay=0 if wanted else _QUIET_SECONDS, leave=bool(wanted)
    ) as bar:

        def report(queued: int, finished: int) -> None:
            with lock:
                bar.total += queued
                bar.update(finished)

        yield report
