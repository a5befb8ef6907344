"""Spreads calls of a kernel over the cores. One kernel uses one core, but releases the GIL."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxscore.numerics.kernels import platform, precision, settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or JAXSCORE_THREADS. 1 inside a worker, or on a GPU."""
    if getattr(_worker, "busy", False) or platform() != "cpu":
        return 1
    if (chosen := os.environ.get("JAXSCORE_THREADS", "")).isdigit():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The scope of a worker, whose neighbours already use the other cores."""
    before, _worker.busy = getattr(_worker, "busy", False), True
    try:
        yield
    finally:
        _worker.busy = before


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], stop: threading.Event | None = None
) -> list[Result]:
    """`function` of each item, in this thread's precision and on its device.

    `stop` is set when the caller is interrupted or an item fails, for long items to watch.
    """
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    double, device = settings()

    def work(item: Item) -> Result:
        with one_thread(), precision(double), jax.default_device(device):
            return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    finally:
        if stop:
            stop.set()
        pool.shutdown(cancel_futures=True)
