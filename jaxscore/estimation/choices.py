"""The search over a model's discrete settings. Each pattern is one more lane of the same kernel."""

import itertools
import math

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.false_edges import climb_past_false_edges
from jaxscore.models.base import Model

MOST_PATTERNS = 4096
"""Up to this many patterns are all fitted. Beyond it, one setting changes at a time."""
_LEAST_GAIN = 1e-5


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
        begun = engine.begin(origins.series.repeat(each), points, units)
        return climb_past_false_edges(engine, begun, steps)

    if math.prod(map(len, options)) <= MOST_PATTERNS:
        every = np.array(list(itertools.product(*options)))
        return climb(starts, np.broadcast_to(every, (len(starts), *every.shape)))

    # Each choice's other values, as steps along its list. The first row keeps the pattern.
    changes = [(0, 0)] + [(i, k) for i, own in enumerate(options) for k in range(1, len(own))]
    starts = starts.best(1)
    patterns, heights, found = starts.view.point[:, first:], np.full(len(starts), -np.inf), []
    while len(starts):
        neighbours = patterns[:, None].repeat(len(changes), 1)
        for row, (choice, step) in enumerate(changes):
            values = np.array(options[choice])
            place = abs(patterns[:, choice, None] - values).argmin(1)
            neighbours[:, row, choice] = values[(place + step) % len(values)]
        found.append(climb(starts, neighbours))
        best = found[-1].best(1).view
        kept = found[-1].view.loglik[:: len(changes)]
        better = best.loglik > np.maximum(heights, kept) + _LEAST_GAIN
        starts, patterns, heights = starts[better], best.point[better, first:], best.loglik[better]
    return Climbs.join(*found)
