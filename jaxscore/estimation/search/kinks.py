"""Runs that stall where the likelihood has a kink, so that no single gradient vanishes.

Such a point is a maximum if some mix of the gradients around it does. Each probe steps a little
way along the shortest mix so far, and either adds a gradient that shortens it or finds a way up
(Wolfe, 1975).
"""

import numpy as np

from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.optimizers.bfgs import tolerances
from jaxscore.estimation.runs import Runs, Status

_PROBES = 10  # for each coordinate
_RETRIES = 5


def _shortest_mix(gradients: np.ndarray) -> np.ndarray:
    """The point nearest to 0 in the convex hull of these rows."""
    from scipy.optimize import nnls  # slow to import, and rarely needed

    system = np.vstack([gradients.T / abs(gradients).max(initial=1e-300), np.ones(len(gradients))])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(gradients))[0]
    return weights @ gradients / weights.sum()


def _probe(scheduler: Scheduler, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run is at a maximum, and the direction in which the others may rise."""
    view, limits = runs.view, tolerances(runs.table.dtype)
    per_term = view.scale / view.nobs[:, None]
    mixes = (view.gradient * per_term).astype(float)
    bundles = [[gradient.copy()] for gradient in mixes]
    rows = np.arange(len(runs))
    for _ in range(_PROBES * runs.size):
        if not len(rows := rows[abs(mixes[rows]).max(1) >= limits.gradient]):
            break
        steps = (
            limits.near * view.scale[rows] * mixes[rows] / abs(mixes[rows]).max(1, keepdims=True)
        )
        points = (view.point[rows] + steps).astype(runs.table.dtype)
        probes = scheduler.evaluate(runs.series[rows], points, view.scale[rows]).view
        slopes = probes.gradient * per_term[rows]
        turned = (slopes * mixes[rows]).sum(1) < (mixes[rows] ** 2).sum(1) / 2
        turned &= np.isfinite(probes.loglik)
        for row, slope in zip(rows[turned], slopes[turned], strict=True):
            bundles[row].append(slope)
            mixes[row] = _shortest_mix(np.array(bundles[row]))
        rows = rows[turned]
    longest = abs(mixes).max(1, keepdims=True)
    return longest[:, 0] < limits.gradient, mixes / np.maximum(longest, limits.gradient)


def settle_kinks(scheduler: Scheduler, runs: Runs, rows: np.ndarray, steps: int) -> None:
    """Marks those of the stalled `rows` that are at a maximum, and takes the rest on, in place."""
    view, near = runs.view, tolerances(runs.table.dtype).near
    for _ in range(_RETRIES):
        if not len(rows):
            return
        settled, directions = _probe(scheduler, runs[rows])
        view.status[rows[settled]] = Status.CONVERGED
        rows, directions = rows[~settled], directions[~settled]
        points = (view.point[rows] + near * view.scale[rows] * directions).astype(runs.table.dtype)
        again = scheduler.run(scheduler.begin(runs.series[rows], points, view.scale[rows]), steps)
        again.view.steps[:] += view.steps[rows]
        higher = again.view.loglik > view.loglik[rows]
        runs.table[rows[higher]] = again.table[higher]
        rows = rows[higher & (again.view.status != Status.CONVERGED)]
