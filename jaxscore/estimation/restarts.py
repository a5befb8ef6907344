"""The search of a rugged likelihood: rounds of short climbs, each from the best of those before.

Most climbs settle early, and most of the rest wander far below the top. So a round is cut short,
and only the contenders go on. Every series gets the same random numbers, so its result does not
depend on the others.
"""

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs, Status
from jaxscore.estimation.false_edges import climb_past_false_edges
from jaxscore.estimation.optima import review
from jaxscore.estimation.optimizers.bfgs import BFGS
from jaxscore.estimation.points import ALIKE, Points
from jaxscore.models.starts import Search

_PARENTS, _FAR = 12, 8.0
_AGREEMENT = 0.3  # the share of first climbs at the top, above which there are no restarts
_PATIENCE = 2  # rounds without a gain, after which there are no more
_CONTENDERS, WITHIN = 8, 2.0  # how many climbs go on, and from how far below the best maximum


def short_climb(engine: Engine, steps: int) -> int:
    """The evaluations that a climb gets before it must be a contender."""
    if not isinstance(engine.program.optimiser, BFGS):
        return steps
    return min(steps, 40 + 6 * int(engine.coordinates.free.sum()))


def widening_budgets(engine: Engine, steps: int) -> list[int]:
    """The evaluations after each of which the contenders are chosen again."""
    return [min(times * short_climb(engine, steps), steps) for times in (1, 2, 4)]


class _Record:
    """Every climb so far, and whether each is flawed."""

    def __init__(self, engine: Engine, climbs: Climbs, origins: np.ndarray) -> None:
        self.engine, self.origins, self.climbs = engine, origins, climbs
        self.flawed = self._flawed(climbs)

    def _flawed(self, climbs: Climbs) -> np.ndarray:
        return review(self.engine, climbs, self.origins).flaw != ""

    def add(self, new: Climbs) -> None:
        order = np.argsort(np.concatenate([self.climbs.series, new.series]), kind="stable")
        self.flawed = np.concatenate([self.flawed, self._flawed(new)])[order]
        self.climbs = Climbs.join(self.climbs, new)

    def top(self, among: np.ndarray | bool = True) -> np.ndarray:
        """The highest sound log-likelihood of each series of the panel."""
        return self.climbs.tops(~self.flawed & among, len(self.engine.panel))

    def recheck(self, steps: int) -> None:
        """Makes sure that the highest maximum of each series is not on a false edge."""
        view = self.climbs.view
        sound = ~self.flawed & (view.status == Status.CONVERGED)
        rows = np.flatnonzero(
            sound & (self.climbs.ranks(np.where(sound, view.loglik, -np.inf)) == 0)
        )
        self._replace(rows, climb_past_false_edges(self.engine, self.climbs[rows], steps))

    def _replace(self, rows: np.ndarray, new: Climbs) -> None:
        if len(rows):
            self.climbs.table[rows], self.flawed[rows] = new.table, self._flawed(new)

    def finish(self, steps: int) -> None:
        """Continues the unfinished climbs that may yet end highest."""
        climbs, view = self.climbs, self.climbs.view
        floor = self.top(view.status == Status.CONVERGED)[climbs.series] - WITHIN
        hopeful = ~self.flawed | np.isneginf(floor)
        hopeful &= (view.status == Status.MAX_STEPS) & (view.loglik > floor)
        merit = np.where(hopeful, view.loglik - 1e12 * self.flawed, -np.inf)
        rows = np.flatnonzero(hopeful & (climbs.ranks(merit) < _CONTENDERS))
        self._replace(rows, self.engine.run(climbs[rows], steps))


def _scattered(
    parents: Points, bounded: np.ndarray, count: int, generator: np.random.Generator
) -> Points:
    """Places near the parents, and more often near the higher ones."""
    points, units = parents.pick((_PARENTS * generator.random(count) ** 2).astype(int))
    # A logit is flat far out, so a climb from there would never come back.
    points = np.where(bounded & (units > 0), points.clip(-_FAR, _FAR), points)
    reach = 0.03 * 15 ** generator.random((count, 1))
    moves = reach * generator.standard_normal((count, len(bounded)))
    # Every second place moves only some coordinates, and those further.
    moves[::2] *= 2 * (generator.random(moves[::2].shape) < 0.3)
    return Points(points + units * moves.astype(points.dtype), units)


def with_restarts(
    engine: Engine, first: Climbs, effort: Search, steps: int, seed: int, origins: np.ndarray
) -> Climbs:
    """The climbs `first`, and up to `effort.restarts` more rounds, with the best ones finished."""
    short, generator = short_climb(engine, steps), np.random.default_rng([seed, 2, 1])
    record = _Record(engine, engine.run(first, short), origins)
    top, size = record.top(), len(engine.panel)
    agreeing = abs(first.view.loglik - np.nan_to_num(top)[first.series]) < ALIKE
    climbed = np.bincount(first.series, minlength=size)
    rugged = np.bincount(first.series, agreeing, size) < _AGREEMENT * climbed
    patience = _PATIENCE * rugged
    for _ in range(effort.restarts):
        if not patience.any():
            break
        rows = patience[record.climbs.series] > 0
        parents = Points.highest(record.climbs[rows], _PARENTS, record.flawed[rows])
        places = _scattered(parents, engine.coordinates.ends == 2, effort.starts, generator)
        record.add(engine.run(places.begin(engine, np.flatnonzero(patience)), short))
        before, top = top, record.top()
        patience = np.where(top > before + 10 * ALIKE, _PATIENCE, np.maximum(patience - 1, 0))
    for budget in (*widening_budgets(engine, steps)[1:], steps):
        record.finish(budget)
    record.recheck(steps)
    return record.climbs
