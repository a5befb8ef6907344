"""The search over a model's discrete settings. Each pattern is one more lane of the same kernel."""

import itertools
import math

import numpy as np

from jaxscore.estimation.runs import Runs, same_maximum
from jaxscore.estimation.search.optimise import optimise
from jaxscore.estimation.search.record import Record
from jaxscore.models.base import Model

MOST_PATTERNS = 4096
"""Up to this many patterns are all fitted. Beyond it, one setting changes at a time."""


def pattern_count(model: Model) -> int:
    """How many patterns of its choices a model's search fits at once."""
    total = math.prod(map(len, model.choices.values()))
    return total if total <= MOST_PATTERNS else sum(map(len, model.choices.values()))


def optimise_choices(record: Record, starts: Runs) -> Runs:
    """Runs from `starts` under every pattern, or under those on a stepwise path."""
    options = list(record.scheduler.coordinates.model.choices.values())
    first = starts.size - len(options)

    def run_from(origins: Runs, patterns: np.ndarray) -> Runs:
        """`patterns` is by origin, then pattern, then choice."""
        each = patterns.shape[1]
        points, scales = origins.view.point.repeat(each, 0), origins.view.scale.repeat(each, 0)
        points[:, first:] = patterns.reshape(-1, len(options))
        begun = record.scheduler.begin(origins.series.repeat(each), points, scales)
        # A fit lists every pattern's maximum, so none is pruned.
        return optimise(record, begun, prune=False)

    if math.prod(map(len, options)) <= MOST_PATTERNS:
        every = np.array(list(itertools.product(*options)))
        return run_from(starts, np.broadcast_to(every, (len(starts), *every.shape)))

    # Each choice's other values, as steps along its list. The first row keeps the pattern.
    changes = [(0, 0)] + [(i, k) for i, own in enumerate(options) for k in range(1, len(own))]
    starts = record.scheduler.run(starts, 1).best(1)
    patterns, heights, found = starts.view.point[:, first:], np.full(len(starts), -np.inf), []
    while len(starts):
        neighbours = patterns[:, None].repeat(len(changes), 1)
        for row, (choice, step) in enumerate(changes):
            values = np.array(options[choice])
            place = abs(patterns[:, choice, None] - values).argmin(1)
            neighbours[:, row, choice] = values[(place + step) % len(values)]
        found.append(run_from(starts, neighbours))
        best = found[-1].best(1).view
        with np.errstate(invalid="ignore"):
            gain = best.loglik - np.maximum(heights, found[-1].view.loglik[:: len(changes)])
        better = (gain > 0) & ~same_maximum(gain, best.loglik)
        starts, patterns, heights = starts[better], best.point[better, first:], best.loglik[better]
    return Runs.join(*found)
