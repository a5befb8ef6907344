"""Two von Mises regimes with moving weights and locations, on the buoy data, from 64 starts.

The peer is a Numba likelihood under SciPy's L-BFGS-B with its finite differences. Both run from
the same 64 points, with the same tolerance on the gradient and the same most iterations.
"""

import math

import numba
import numpy as np
from scipy import optimize, special

import jaxscore as js
from experiments import reference
from experiments.benchmarks import timing
from jaxscore import distributions as dist
from jaxscore.backend.kernels import precision
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.options import Options
from jaxscore.estimation.search.candidates import draw_candidates
from jaxscore.models.scan import Rows

STARTS = 64
MODEL = js.DAMM([js.ScoreDriven(dist.VonMises, loc=js.Dynamics())] * 2)
STEPS = Options().steps(MODEL)


@numba.njit
def _loglik(x: np.ndarray, constants: np.ndarray, y: np.ndarray) -> float:
    """`x` holds the links of the model's parameters, in its order."""
    phi1, phi2, phi = math.tanh(x[1] / 2), math.tanh(x[5] / 2), math.tanh(x[9] / 2)
    v1, v2 = math.exp(x[3]), math.exp(x[7])
    mu1, mu2, logit, total = x[0], x[4], x[8], 0.0
    for angle in y:
        s1 = s2 = s = 0.0
        if not math.isnan(angle):
            weight = 1 / (1 + math.exp(-logit))
            f1 = weight * math.exp(v1 * (math.cos(angle - mu1) - 1)) / constants[0]
            f2 = (1 - weight) * math.exp(v2 * (math.cos(angle - mu2) - 1)) / constants[1]
            if not f1 + f2 > 0:
                return -1e10
            total += math.log(f1 + f2)
            p = f1 / (f1 + f2)
            s1, s2, s = p * math.sin(angle - mu1), (1 - p) * math.sin(angle - mu2), p - weight
        mu1 = x[0] + phi1 * (mu1 - x[0]) + x[2] * s1
        mu2 = x[4] + phi2 * (mu2 - x[4]) + x[6] * s2
        logit = x[8] + phi * (logit - x[8]) + x[10] * s
    return total


def _peer(points: np.ndarray, y: np.ndarray) -> np.ndarray:
    count = np.isfinite(y).sum()

    def cost(x: np.ndarray) -> float:
        return -_loglik(x, 2 * math.pi * special.i0e(np.exp(np.minimum(x[[3, 7]], 50))), y) / count

    options = {"gtol": 1e-5, "maxiter": STEPS}
    ends = [optimize.minimize(cost, x, method="L-BFGS-B", options=options) for x in points]
    return -count * np.array([end.fun for end in ends])


@precision()
def main() -> None:
    timing.use_cores(1)
    y = reference.paper_series("buoy_static").to_numpy()
    (whole,) = timing.in_turns(lambda: js.fit(MODEL, y, starts=STARTS), rounds=3)
    scheduler = Scheduler(Coordinates(MODEL), Panel.of(MODEL, [Rows(y)]), STARTS)
    drawn = draw_candidates(scheduler, np.arange(1), range(STARTS), 0, {})

    def optimise() -> np.ndarray:
        return scheduler.run(drawn.begin(scheduler, np.arange(1)), STEPS).view.loglik

    ours, peer = timing.in_turns(optimise, lambda: _peer(drawn.points[0], y), rounds=2)
    timing.report("DAMM, 64 runs to the end: jaxscore, warm (s)", ours.warm)
    timing.report("  Numba with SciPy from the same starts, warm (s)", peer.warm)
    timing.report("  times faster", peer.warm / ours.warm, at_least=3)
    timing.report("js.fit(starts=64), with nested models and restarts, warm (s)", whole.warm)
    timing.report("  times faster than the peer", peer.warm / whole.warm, at_least=3)
    timing.report("  cold, with all compilation (s)", whole.cold)
    timing.report("  the peer, cold (s)", peer.cold)
    for name, heights in (("64 runs", ours.result), ("the peer", peer.result)):
        print(
            f"Log-likelihood of {name}: best {heights.max():.3f}, median {np.median(heights):.3f}"
        )
    print(f"Log-likelihood of js.fit: {whole.result.loglik:.3f}")


if __name__ == "__main__":
    main()
