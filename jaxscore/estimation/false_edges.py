"""A second look at climbs that stopped near a bound which the likelihood falls toward.

A logit is flat far out, so a climb that overshoots a small weight sees no slope there.
"""

import numpy as np

from jaxscore.estimation.climbs import Climbs, Status
from jaxscore.estimation.engine import Engine

_FAR, _BACK = 6.0, 5.0  # on the logit scale: what counts as near a bound, and where to go back to
_LEAST_SLOPE = 0.05  # of the log-likelihood in the share of the interval
_UNIT = 10.0
_ROUNDS = 3


def climb_past_false_edges(engine: Engine, climbs: Climbs, steps: int) -> Climbs:
    """Runs `climbs`, and again from just inside any bound at which one stopped by mistake."""
    view, bounded = engine.run(climbs, steps).view, engine.coordinates.ends == 2
    rows = np.arange(len(climbs))
    for _ in range(_ROUNDS):
        point, side = view.point[rows], np.sign(view.point[rows])
        inward = -side * view.gradient[rows] > _LEAST_SLOPE * np.exp(-abs(point))
        stuck = inward & bounded & (abs(point) > _FAR)
        again = stuck.any(1) & (view.status[rows] == Status.CONVERGED)
        if not again.any():
            break
        rows, stuck = rows[again], stuck[again]
        points = np.where(stuck, _BACK * side[again], point[again])
        units = np.where(stuck, _UNIT, view.unit[rows])
        second = engine.run(engine.begin(climbs.series[rows], points, units), steps)
        higher = (second.view.status == Status.CONVERGED) & (second.view.loglik > view.loglik[rows])
        second.view.steps[:] += view.steps[rows]
        rows = rows[higher]
        climbs.table[rows] = second.table[higher]
    return climbs
