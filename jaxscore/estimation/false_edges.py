"""A second look at climbs that stopped near a bound.

A logit is flat far out, so a climb may overshoot a small weight, or halt short of a weight of 0.
"""

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs, Status

_FAR, _BACK = 4.0, 5.0  # on the logit scale: what counts as near a bound, and where to go back to
_FAR_IF_SHARP = 7.0  # short of this, a clearly curved maximum is an interior one
_LEAST_SLOPE = 0.01  # of the log-likelihood in the share of the interval
_LEAST_GAIN = 1e-5
_UNIT = 20.0
_ROUNDS = 3


def climb_past_false_edges(engine: Engine, climbs: Climbs, steps: int) -> Climbs:
    """Runs `climbs`, and runs again with longer steps any that a flat logit stopped by mistake."""
    view, bounded = engine.run(climbs, steps).view, engine.coordinates.ends == 2
    rows = np.arange(len(climbs))
    for _ in range(_ROUNDS):
        point = view.point[rows]
        slope = -np.sign(point) * view.gradient[rows]
        far = bounded & (abs(point) > np.where(view.variance[rows] < 1, _FAR_IF_SHARP, _FAR))
        overshot = far & (slope > _LEAST_SLOPE * np.exp(-abs(point)))
        # Toward a bound, the slope in the logit is what the rest of the way would add.
        stuck = overshot | (far & (slope < -_LEAST_GAIN))
        again = stuck.any(1) & (view.status[rows] == Status.CONVERGED)
        if not again.any():
            break
        points = np.where(overshot, point.clip(-_BACK, _BACK), point)[again]
        units, rows = np.where(stuck, _UNIT, view.unit[rows])[again], rows[again]
        second = engine.run(engine.begin(climbs.series[rows], points, units), steps)
        higher = (second.view.status == Status.CONVERGED) & (second.view.loglik > view.loglik[rows])
        second.view.steps[:] += view.steps[rows]
        rows = rows[higher]
        climbs.table[rows] = second.table[higher]
    return climbs
