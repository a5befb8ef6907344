"""MTD(7) with all 128 sign patterns on Col de la Roa, against NumPy and SciPy, on one core."""

import itertools
import math

import numpy as np
from scipy import optimize, special

import jaxscore as js
from experiments.benchmarks.timing import in_turns, report, use_cores

ORDER = 7


def cost_and_gradient(
    point: np.ndarray, cosines: np.ndarray, gradient: bool
) -> float | tuple[float, np.ndarray]:
    """Minus the log-likelihood, at logits of the weights against the last and of rho."""
    weights = np.exp(np.append(point[:-1], 0))
    weights, rho = weights / weights.sum(), special.expit(point[-1])
    inverse = 1 / (1 + rho**2 - 2 * rho * cosines)
    mixed = weights @ inverse
    n = len(mixed)
    cost = -np.log(mixed).sum() - n * math.log((1 - rho**2) / (2 * math.pi))
    if not gradient:
        return cost
    in_weights = weights * (inverse @ (1 / mixed) - n)
    in_rho = 2 * weights @ ((cosines - rho) * inverse**2) @ (1 / mixed) - 2 * n * rho / (1 - rho**2)
    return cost, -np.append(in_weights[:-1], in_rho * rho * (1 - rho))


def peer(y: np.ndarray, gradient: bool) -> np.ndarray:
    """The maximum of each pattern by L-BFGS-B, highest first. Cosines are computed once each."""
    lags = np.array([y[ORDER - lag : len(y) - lag] for lag in range(1, ORDER + 1)])
    maxima = []
    for signs in itertools.product((1, -1), repeat=ORDER):
        cosines = np.cos(y[ORDER:] - np.array(signs)[:, None] * lags)
        found = optimize.minimize(
            cost_and_gradient, np.zeros(ORDER), (cosines, gradient), "L-BFGS-B", jac=gradient
        )
        maxima.append(-found.fun)
    return np.sort(maxima)[::-1]


def main() -> None:
    use_cores(1)
    y = js.datasets.col_de_la_roa().to_numpy()
    ours, plain, by_hand = in_turns(
        lambda: js.fit(js.MTD(ORDER), y), lambda: peer(y, False), lambda: peer(y, True), rounds=3
    )
    maxima = ours.result.optima["loglik"].to_numpy()
    report("MTD(7), 128 patterns: jaxscore, cold (s)", ours.cold)
    report("  jaxscore, warm (s)", ours.warm)
    report("  NumPy likelihood with SciPy (s)", plain.warm)
    report("  the same with a gradient derived by hand (s)", by_hand.warm)
    report("  patterns listed", len(maxima), at_least=2**ORDER)
    report("  most that SciPy is higher, rank by rank", (plain.result - maxima).max(), at_most=1e-4)
    report("  speed-up over NumPy with SciPy", plain.warm / ours.warm, at_least=10)
    report("  speed-up over the hand-derived gradient", by_hand.warm / ours.warm)


if __name__ == "__main__":
    main()
