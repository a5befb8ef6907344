"""The search of a user's panel: checked, padded, and shared out among cores or a cluster."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from jaxscore.data.series import Observed, check_estimable
from jaxscore.errors import DataError
from jaxscore.estimation.climbs import Status
from jaxscore.estimation.engine import FULL_WIDTH, Progress
from jaxscore.estimation.optima import Optima
from jaxscore.estimation.panel import Panel, by_capacity
from jaxscore.estimation.search import Options, search
from jaxscore.models.base import Model
from jaxscore.numerics.cluster import on_cluster, slot_count
from jaxscore.numerics.threads import in_threads, thread_count

_TASK_CELLS = 2**20  # the observations that one task of a cluster carries
_LEAST_SHARE = 1024  # series; with fewer each, threads do better to share one queue of climbs


def read_and_search(
    model: Model,
    read: Callable[[int], Observed | DataError],
    count: int,
    options: Options,
    report: Progress,
    client: Any = None,
) -> tuple[list[Observed | DataError], Optima]:
    """Series 0 to `count` as `read` gives them, and their optima.

    In a large panel each thread takes shares from start to end, so that one thread's work in
    Python overlaps another's kernel.
    """
    threads, pieces = thread_count(), 1
    if threads > 1 and not client and count >= _LEAST_SHARE * threads:
        pieces = threads * -(-count // (2 * _LEAST_SHARE * threads))
    stop, reading = threading.Event(), threading.Lock()

    def watchful(queued: int, finished: int) -> None:
        if stop.is_set():
            raise CancelledError
        report(queued, finished)

    def work(numbers: np.ndarray) -> tuple[list[Observed | DataError], Optima]:
        with reading:  # two readers would only pass the GIL back and forth
            data = [read(number) for number in numbers.tolist()]
        return data, search_all(model, data, options, watchful, client).renumbered(numbers)

    shares = in_threads(work, np.array_split(np.arange(count), pieces), stop)
    return [one for data, _ in shares for one in data], Optima.join([found for _, found in shares])


def search_all(
    model: Model,
    data: list[Observed | DataError],
    options: Options,
    report: Any,
    client: Any = None,
) -> Optima:
    """The optima of every series. Each of `data` becomes a private copy, or why it is unfit."""
    usable = {i: one for i, one in enumerate(data) if isinstance(one, Observed)}
    found, free = [], len(model.parameters) - len(options.fixed)
    picky = model.checks_data
    for numbers, panel in by_capacity(model, {i: one.rows for i, one in usable.items()}):
        fittable = np.ones(len(panel), bool)
        for row, (i, nobs) in enumerate(zip(numbers.tolist(), panel.nobs.tolist(), strict=True)):
            try:
                if picky or nobs <= free or usable[i].constant:
                    check_estimable(model, usable[i], nobs, free)
                data[i] = usable[i].with_rows(panel.unpadded(row))
            except DataError as error:
                data[i], fittable[row] = error.with_traceback(None), False
        if fittable.any():
            good = np.s_[:] if fittable.all() else np.flatnonzero(fittable)
            searching = functools.partial(_search_on, client) if client else search
            optima = searching(model, panel.part(good), options, report)
            found.append(optima.renumbered(numbers[good]))
    bad = np.array([i for i, one in enumerate(data) if isinstance(one, DataError)], int)
    nothing = np.full((len(bad), 1 + len(model.parameters) + len(model.choices)), np.nan)
    return Optima.join([*found, Optima.at(bad, nothing[:, 1:], nothing[:, 0], Status.BAD_DATA)])


def _search_on(client: Any, model: Model, panel: Panel, options: Options, report: Any) -> Optima:
    """`search`, with the panel shared out among a cluster's workers."""
    tasks = max(slot_count(client), len(panel) * panel.capacity // _TASK_CELLS)
    shares = np.array_split(np.arange(len(panel)), max(min(tasks, len(panel) // FULL_WIDTH), 1))
    parts, found = [panel.part(np.s_[rows[0] : rows[-1] + 1]) for rows in shares], []
    report(len(panel), 0)
    work = functools.partial(search, model, options=options)
    with contextlib.closing(on_cluster(client, work, parts)) as finished:
        for position, optima in finished:
            found.append(optima.renumbered(shares[position]))
            report(0, len(shares[position]))
    return Optima.join(found)
