"""Starting places held by series, for searches that build one round of climbs from the last."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs

ALIKE = 0.01
"""Log-likelihoods closer than this are taken for one hill."""


def fittest_first(climbs: Climbs, flawed: np.ndarray | None = None) -> np.ndarray:
    """The rows by series and then from the highest down, with repeats and then flaws last."""
    loglik = np.nan_to_num(climbs.view.loglik, nan=-1e30, neginf=-1e30)
    unfit = (loglik == -1e30) | (False if flawed is None else flawed)
    order = np.lexsort((-loglik, unfit, climbs.series))
    repeat = np.zeros(len(climbs), bool)
    alike = abs(np.diff(loglik[order])) < ALIKE
    repeat[order[1:]] = alike & (np.diff(climbs.series[order]) == 0)
    return np.lexsort((-loglik, repeat, unfit, climbs.series))


class Points(NamedTuple):
    """Places from which to climb, by series, then place, then coordinate."""

    points: np.ndarray
    units: np.ndarray

    @classmethod
    def highest(cls, climbs: Climbs, count: int, flawed: np.ndarray | None = None) -> "Points":
        """The `count` fittest climbs of each series, in order."""
        order = fittest_first(climbs, flawed)
        sizes = np.unique(climbs.series, return_counts=True)[1][:, None]
        rows = order[np.cumsum(sizes, 0) - sizes + np.arange(count) % sizes]
        return cls(climbs.view.point[rows], climbs.view.unit[rows])

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        """The places of all `parts`."""
        return cls(*(np.concatenate(field, 1) for field in zip(*parts, strict=True)))

    def pick(self, places: np.ndarray) -> "Points":
        """These places of each series, which wrap round if there are too few."""
        return Points(*(field[:, places % field.shape[1]] for field in self))

    def begin(self, engine: Engine, series: np.ndarray) -> Climbs:
        """Climbs from these places, which have not been evaluated."""
        count, size = self.points.shape[1:]
        return engine.begin(series.repeat(count), *(field.reshape(-1, size) for field in self))
