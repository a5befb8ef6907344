"""How every benchmark measures: on chosen cores, warm, and in turns with its peer."""

import os
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_PINNED = "JAXSCORE_BENCH_CORES"


def use_cores(count: int = 1) -> None:
    """Restarts this script on `count` cores, so that no thread pool was sized for more."""
    if not hasattr(os, "sched_setaffinity"):
        print(f"This system cannot pin cores, so only jaxscore's threads are held to {count}.")
        os.environ["JAXSCORE_THREADS"] = str(count)
    elif len(allowed := sorted(os.sched_getaffinity(0))) > count:
        os.environ.setdefault(_PINNED, ",".join(map(str, allowed)))
        os.sched_setaffinity(0, allowed[:count])
        os.execv(sys.executable, sys.orig_argv)


def all_cores() -> list[int]:
    """The cores that were available before `use_cores`."""
    pinned = os.environ.get(_PINNED)
    return [int(core) for core in pinned.split(",")] if pinned else sorted(os.sched_getaffinity(0))


class Timing(NamedTuple):
    cold: float
    """Seconds for the first call, compilation included."""
    warm: float
    """The median of the later calls."""
    result: Any


def in_turns(*jobs: Callable[[], Any], rounds: int = 5) -> list[Timing]:
    """Times jobs alternately, so that a change in the machine's load falls on all alike."""
    seconds: list[list[float]] = [[] for _ in jobs]
    results: list[Any] = [None] * len(jobs)
    for _ in range(rounds + 1):
        for i, job in enumerate(jobs):
            began = time.perf_counter()
            results[i] = job()
            seconds[i].append(time.perf_counter() - began)
    return [
        Timing(s[0], statistics.median(s[1:]), r) for s, r in zip(seconds, results, strict=True)
    ]


def sp500() -> Any:
    """5,030 daily returns in percent."""
    from arch.data import sp500

    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


def arch_fit(y: Any, **options: Any) -> Any:
    """One GARCH(1,1)-t fit by `arch`. On `sp500()` it is the ruler for single fits."""
    from arch import arch_model

    return arch_model(y, mean="Constant", vol="GARCH", p=1, q=1, dist="t").fit(
        disp="off", **options
    )


def report(
    what: str, value: float, at_least: float | None = None, at_most: float | None = None
) -> bool:
    """Prints one figure and whether it meets its target, and returns that."""
    verdict = ""
    if at_least is not None:
        verdict = f"target {at_least:g} or more: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target {at_most:g} or less: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<62} {value:>10.4g}  {verdict}".rstrip(), flush=True)
    return "MISSED" not in verdict
