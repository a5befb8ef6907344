"""The search over a model's discrete settings. Each pattern is one more lane of the same kernel."""

import itertools
import math

import numpy as np

from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.engine import Engine
from jaxscore.models.base import Model

MOST_PATTERNS = 4096
"""Up to this many patterns are all fitted. Beyond it, one setting changes at a time."""


def pattern_count(model: Model) -> int:
    """How many patterns of its choices a model's search fits at once."""
    total = math.prod(map(len, model.choices.values()))
    return total if total <= MOST_PATTERNS else sum(map(len, model.choices.values()))


def climb_choices(engine: Engine, starts: Climbs, steps: int) -> Climbs:
    """Climbs from `starts` under every pattern, or under those on a stepwise path."""
    options = list(engine.coordinates.model.choices.values())
    first = starts.size - len(options)

    def climb(origins: Climbs, patterns: np.ndarray) -> Climbs:
        """`patterns` is by origin, then pattern, then choice."""
        each = patterns.shape[1]
        points, units = origins.view.point.repeat(each, 0), origins.view.unit.repeat(each, 0)
        points[:, first:] = patterns.reshape(-1, len(options))
        return engine.run(engine.begin(origins.series.repeat(each), points, units), steps)

    if math.prod(map(len, options)) <= MOST_PATTERNS:
        every = np.array(list(itertools.product(*options)))
        return climb(starts, np.broadcast_to(every, (len(starts), *every.shape)))

    changes = [(i, value) for i, values in enumerate(options) for value in values]
    starts = starts.best(1)
    patterns, heights, found = starts.view.point[:, first:], np.full(len(starts), -np.inf), []
    while len(starts):
        neighbours = patterns[:, None].repeat(len(changes), 1)
        for row, (choice, value) in enumerate(changes):
            neighbours[:, row, choice] = value
        found.append(climb(starts, neighbours))
        best = found[-1].best(1).view
        better = best.loglik > heights + 1e-6
        starts, patterns, heights = starts[better], best.point[better, first:], best.loglik[better]
    return Climbs.join(*found)
