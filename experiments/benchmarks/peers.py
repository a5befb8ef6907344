"""What an expert writes without JAX: Numba loops with hand-derived gradients, under SciPy."""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize, special

Objective = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]


class Maxima:
    """Where a peer's runs ended. Whether its filters are invertible is found outside the timing."""

    def __init__(self, loglik: np.ndarray, growth: Callable[[int], float]) -> None:
        self.loglik, self._growth = loglik, growth

    @functools.cached_property
    def invertible(self) -> np.ndarray:
        """Whether an error in the first state grows by less than 1e-6 a step."""
        return np.array([self._growth(row) < 1e-6 for row in range(len(self.loglik))])


def _maxima(objective: Objective, growth: Callable, starts: list, ys: np.ndarray) -> Maxima:
    """One run for each row, for an objective that is minus the mean log-likelihood."""
    options = {"gtol": 1e-5, "ftol": 0}
    ends = [
        optimize.minimize(objective, start, (y,), "L-BFGS-B", jac=True, options=options)
        for start, y in zip(starts, ys, strict=True)
    ]
    loglik = -ys.shape[1] * np.array([end.fun for end in ends])
    return Maxima(loglik, lambda row: growth(ends[row].x, ys[row]))


@numba.njit(fastmath=True, error_model="numpy")
def _circular_pass(omega: float, phi: float, kappa: float, y: np.ndarray) -> np.ndarray:
    """The mean cosine of the errors, then its slopes in omega, phi and kappa."""
    gap = by_phi = by_kappa = 0.0  # the location less omega, and its derivatives
    by_omega = 1.0
    fit = slope_omega = slope_phi = slope_kappa = 0.0
    for t in range(len(y)):
        error = y[t] - omega - gap
        sine, cosine = math.sin(error), math.cos(error)
        fit += cosine
        slope_omega += sine * by_omega
        slope_phi += sine * by_phi
        slope_kappa += sine * by_kappa
        carried = phi - kappa * cosine
        by_omega = 1 - phi + carried * by_omega
        by_phi = gap + carried * by_phi
        by_kappa = sine + carried * by_kappa
        gap = phi * gap + kappa * sine
    return np.array([fit, slope_omega, slope_phi, slope_kappa]) / len(y)


def _von_mises_cost(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    phi, v = math.tanh(x[1]), math.exp(x[3])
    fit, omega, slope_phi, kappa = _circular_pass(x[0], phi, x[2], y)
    bessel = special.i0e(v)
    slopes = (omega, slope_phi * (1 - phi * phi), kappa, fit - special.i1e(v) / bessel)
    return v * (1 - fit) + math.log(2 * math.pi * bessel), -v * np.array(slopes)


@numba.njit(fastmath=True, error_model="numpy")
def _mean_direction(y: np.ndarray) -> float:
    return math.atan2(np.sin(y).sum(), np.cos(y).sum())


@numba.njit
def _circular_growth(x: np.ndarray, y: np.ndarray) -> float:
    phi, gap, total = math.tanh(x[1]), 0.0, 0.0
    for value in y:
        total += math.log(abs(phi - x[2] * math.cos(value - x[0] - gap)))
        gap = phi * gap + x[2] * math.sin(value - x[0] - gap)
    return total / len(y)


def fit_von_mises(ys: np.ndarray) -> Maxima:
    """The maximum of the circular DCS(1) model, for each row."""
    starts = [np.array([_mean_direction(y), 1, 0.3, 0]) for y in ys]
    return _maxima(_von_mises_cost, _circular_growth, starts, ys)


@numba.njit(fastmath=True, error_model="numpy")
def _circular_series(omega: float, phi: float, kappa: float, errors: np.ndarray) -> np.ndarray:
    y, gap = np.empty_like(errors), 0.0
    for t in range(len(y)):
        y[t] = omega + gap + errors[t]
        gap = phi * gap + kappa * math.sin(errors[t])
    return y - 2 * math.pi * np.floor(y / (2 * math.pi) + 0.5)


def simulate_von_mises(truths: np.ndarray, n: int, seed: int = 0, burn_in: int = 50) -> np.ndarray:
    """A series for each row (omega, phi, kappa, concentration) of `truths`."""
    draw = np.random.default_rng(seed).vonmises
    return np.array(
        [_circular_series(*row[:3], draw(0, row[3], n + burn_in))[burn_in:] for row in truths]
    )


@numba.njit(fastmath=True, error_model="numpy")
def _egarch_pass(
    mu: float, omega: float, phi: float, kappa: float, df: float, y: np.ndarray
) -> np.ndarray:
    """The mean log density less its constant, then its slopes in the five arguments."""
    gap = by_mu = by_phi = by_kappa = by_df = 0.0  # the log scale less omega, and its derivatives
    by_omega = 1.0
    fit = slope_mu = slope_omega = slope_phi = slope_kappa = slope_df = 0.0
    for t in range(len(y)):
        precision = math.exp(-omega - gap)
        z = (y[t] - mu) * precision
        weight = 1 / (df + z * z)
        share, log_term = z * z * weight, math.log1p(z * z / df)
        score, pull = (df + 1) * share - 1, (df + 1) * z * weight * precision
        fit -= omega + gap + (df + 1) / 2 * log_term
        slope_mu += score * by_mu + pull
        slope_omega += score * by_omega
        slope_phi += score * by_phi
        slope_kappa += score * by_kappa
        slope_df += score * by_df + ((score + 1) / df - log_term) / 2
        carried = phi - 2 * kappa * (score + 1) * (1 - share)
        by_mu = carried * by_mu - 2 * kappa * pull * (1 - share)
        by_omega = carried * by_omega + 1 - phi
        by_phi = carried * by_phi + gap
        by_kappa = carried * by_kappa + score
        by_df = carried * by_df + kappa * (share - (score + 1) * weight)
        gap = phi * gap + kappa * score
    return np.array([fit, slope_mu, slope_omega, slope_phi, slope_kappa, slope_df]) / len(y)


def _beta_t_cost(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    # Kappa moves in tenths: on its own scale the first step overshoots into overflow.
    phi, df = math.tanh(x[2]), math.exp(np.clip(x[4], -30, 30))
    fit, mu, omega, slope_phi, kappa, slope_df = _egarch_pass(x[0], x[1], phi, x[3] / 10, df, y)
    fit += math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    slope_df += (special.digamma((df + 1) / 2) - special.digamma(df / 2) - 1 / df) / 2
    return -fit, -np.array([mu, omega, slope_phi * (1 - phi * phi), kappa / 10, slope_df * df])


@numba.njit(error_model="numpy")
def _egarch_growth(x: np.ndarray, y: np.ndarray) -> float:
    phi, kappa, df, gap, total = math.tanh(x[2]), x[3] / 10, math.exp(x[4]), 0.0, 0.0
    for value in y:
        square = ((value - x[0]) * math.exp(-x[1] - gap)) ** 2
        share = square / (df + square)
        total += math.log(abs(phi - 2 * kappa * (df + 1) * share * (1 - share)))
        gap = phi * gap + kappa * ((df + 1) * share - 1)
    return total / len(y)


def fit_beta_t_egarch(ys: np.ndarray) -> Maxima:
    """The maximum of Beta-t-EGARCH, for each row."""
    starts = [np.array([y.mean(), math.log(0.8 * y.std()), 2, 0.5, 2]) for y in ys]
    return _maxima(_beta_t_cost, _egarch_growth, starts, ys)
