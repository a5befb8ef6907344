"""The stages that start runs from a model's candidates."""

import abc
from dataclasses import dataclass

import numpy as np

from jaxscore.estimation.runs import Runs
from jaxscore.estimation.search.candidates import draw_candidates
from jaxscore.estimation.search.points import Points
from jaxscore.estimation.search.record import Record


class Stage(abc.ABC):
    """One step of a search. It uses the same random numbers for every series, so that no
    series' result depends on the others."""

    @abc.abstractmethod
    def propose(self, record: Record, series: np.ndarray) -> Runs:
        """Runs that have not begun, for some or all of the series that are still open."""


def begin(record: Record, series: np.ndarray, places: Points, count: int | None = None) -> Runs:
    """Runs from a model's candidates, or from the `count` that screening keeps."""
    starts, highest = places.likeliest(record.scheduler, series, count or places.places)
    record.floor[series] = np.maximum(record.floor[series], highest)
    return record.scaled(series, starts).begin(record.scheduler, series)


@dataclass(frozen=True)
class FromGiven(Stage):
    """Starts one run from the values in `start=`."""

    candidates: int
    """How many are screened for the parameters that are not given."""

    def propose(self, record: Record, series: np.ndarray) -> Runs:
        options, numbers = record.options, range(self.candidates)
        given = {**options.start, **options.fixed}
        drawn = draw_candidates(record.scheduler, series, numbers, options.seed, given)
        return begin(record, series, drawn.pick(np.array(numbers)), 1)


@dataclass(frozen=True)
class Multistart(Stage):
    """Starts runs from new candidates."""

    starts: int
    candidates: int
    """Each run takes the likeliest of its own share. The likeliest of all would be too alike."""

    def propose(self, record: Record, series: np.ndarray) -> Runs:
        drawn = record.candidates.fresh(series, max(self.candidates, self.starts))
        return begin(record, series, drawn, self.starts)


@dataclass(frozen=True)
class Probe(Stage):
    """Looks for a second hill, by the likelihood at the best maximum with other dynamics.

    A probe is a rival if it is far from the maximum, and yet its likelihood is nearly as high.
    """

    probes: int
    starts: int = 3
    """The most rivals, from the highest down, that get a run."""
    std_errors: float = 3.0
    """The distance that counts as far. A single hill has fallen by half its square there."""
    link_distance: float = 2.0
    """On the link scale of a parameter with two bounds, this is far however flat the hill is."""

    def propose(self, record: Record, series: np.ndarray) -> Runs:
        drawn = record.candidates.numbered(series, range(-self.probes, 1))
        varied, scales = (field[:, :-1] for field in drawn)
        rows, view = record.leaders(series), record.runs.view
        best, sound = view.point[rows, None], record.optima.standing[rows] == 0
        kept = (varied == drawn.points[:, -1:]) & sound[:, None, None]
        probes = Points(np.where(kept, best, varied), scales)
        reach = np.where(record.scheduler.coordinates.ends == 2, self.link_distance, np.inf)
        reach = np.fmin(reach, self.std_errors * np.sqrt(abs(view.variance[rows, None])))
        heights = probes.heights(record.scheduler, series)
        heights[~(abs(probes.points - best) > reach).any(2)] = -np.inf
        ranks = np.argsort(np.argsort(-heights, 1, kind="stable"), 1)
        rivals = heights > record.tops[series, None] - self.std_errors**2 / 2
        # A probe that keeps nothing of the maximum may be low for other reasons than its dynamics.
        rivals = (rivals & (ranks < self.starts)) | ~kept.any(2)
        starts = Points(*(field[rivals][:, None] for field in probes))
        return begin(record, series.repeat(rivals.sum(1)), starts)
