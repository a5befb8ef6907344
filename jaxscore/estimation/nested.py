"""Starts from the maxima of the simpler models that are nested in a model.

A nested model is the same kernel with some coordinates held still, so nothing more is compiled.
"""

from collections.abc import Sequence

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.optima import review
from jaxscore.estimation.points import Points
from jaxscore.models.starts import Nested

_KEPT = 8  # maxima of each nested model


class _Rung:
    """A nested model in the coordinates of the whole, and its best points once it is fitted."""

    best: Points

    def __init__(self, engine: Engine, nested: Nested) -> None:
        names, free = engine.coordinates.names, engine.coordinates.free
        self.still = free & np.array([name in nested.held for name in names])
        self.links = np.array([nested.held.get(name) for name in names], float)
        self.pinned = self.still & ~np.isnan(self.links)

    def within(self, other: "_Rung") -> bool:
        """Whether this model is a special case of `other`."""
        agree = ~other.pinned | (self.links == other.links)
        return bool(((self.still | ~other.still) & agree).all())

    def starts(self, fresh: Points, below: Sequence["_Rung"], count: int) -> Points:
        """`count` starts, or one for each model `below` if that is more. Those come first."""
        parts = []
        inherited = max(count // 2, len(below)) if below else 0
        for place in range(inherited):
            turn, which = divmod(place, len(below))
            rung, donor = below[which], fresh.pick(np.array([place]))
            # The first start is the simpler model's very maximum, so this one cannot end lower.
            taken = rung.still & ~(rung.pinned & (turn == 0))
            ends = rung.best.pick(np.array([turn // 2])).points
            parts.append(Points(np.where(taken, donor.points, ends), donor.units))
        points, units = Points.join([*parts, fresh.pick(np.arange(max(count - inherited, 0)))])
        points = np.where(self.pinned, self.links.astype(points.dtype), points)
        return Points(points, units * ~self.still)


def nested_starts(
    engine: Engine,
    pool: Climbs,
    stages: Sequence[Sequence[Nested]],
    count: int,
    steps: int,
    origins: np.ndarray,
) -> Climbs:
    """About `count` climbs for each series: half from nested models' maxima, half from `pool`.

    Each stage is fitted in turn, with up to `count` climbs, and from the maxima of the one before.
    """
    series = np.unique(pool.series)
    fresh = Points.highest(pool, count)
    rungs: list[_Rung] = []
    for stage in stages:
        below, rungs = rungs, [_Rung(engine, nested) for nested in stage]
        # A simpler model has fewer maxima, and the simplest has few indeed.
        each = max(count // max(len(rungs), 2 if below else 4), 4)
        parts = [r.starts(fresh, [b for b in below if b.within(r)], each) for r in rungs]
        climbs = engine.run(Points.join(parts).begin(engine, series), steps)
        flawed = review(engine, climbs, origins).flaw != ""
        owners = np.repeat(range(len(rungs)), [part.points.shape[1] for part in parts])
        for i, rung in enumerate(rungs):
            own = np.tile(owners == i, len(series))
            rung.best = Points.highest(climbs[own], _KEPT, flawed[own])
    return _Rung(engine, Nested({})).starts(fresh, rungs, count).begin(engine, series)
