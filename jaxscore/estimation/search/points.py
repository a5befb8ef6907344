"""Starting points held by series, for stages that build one round of runs from the last."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.runs import Runs


class Points(NamedTuple):
    """Points and their step scales, by series, then place, then coordinate."""

    points: np.ndarray
    scales: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        """The places of all `parts`."""
        return cls(*(np.concatenate(field, 1) for field in zip(*parts, strict=True)))

    @property
    def places(self) -> int:
        return self.points.shape[1]

    def pick(self, places: np.ndarray) -> "Points":
        """These places, the same for all series or a row for each. They wrap round if too few."""
        rows = np.arange(len(self.points))[:, None]
        return Points(*(field[rows, places % self.places] for field in self))

    def heights(self, scheduler: Scheduler, series: np.ndarray) -> np.ndarray:
        """The log-likelihood at each place."""
        if not len(series):
            return np.empty((0, self.places))
        flat = self.points.reshape(-1, self.points.shape[2])
        return scheduler.passes(series.repeat(self.places), flat).reshape(len(series), -1)

    def likeliest(
        self, scheduler: Scheduler, series: np.ndarray, count: int
    ) -> tuple["Points", np.ndarray]:
        """The best place in each of `count` equal shares, and each series' highest likelihood."""
        if self.places <= count:
            return self, np.full(len(series), -np.inf)
        heights = self.heights(scheduler, series)
        shares = np.array_split(np.arange(self.places), count)
        best = np.stack([share[heights[:, share].argmax(1)] for share in shares], 1)
        return self.pick(best), heights.max(1)

    def begin(self, scheduler: Scheduler, series: np.ndarray) -> Runs:
        """Runs from these places, which have not been evaluated."""
        flat = (field.reshape(-1, self.points.shape[2]) for field in self)
        return scheduler.begin(series.repeat(self.places), *flat)
