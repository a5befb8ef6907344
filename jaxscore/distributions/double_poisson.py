"""The double Poisson law (Efron, 1986), with its exact normalising constant."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, log
from jaxscore.distributions.base import Distribution, Entries, on_support, parameter
from jaxscore.distributions.poisson import peak_and_fall
from jaxscore.numerics.statistics import mean_and_deviation
from jaxscore.parameters.domains import counts, positive

# A narrow law is summed term by term. For a wide one the first terms are summed and the rest
# integrated, with differences about the join in place of Euler and Maclaurin's derivatives.
_TERMS, _HEAD, _STENCIL = 64, 24, 12
_JOIN = _HEAD - (_STENCIL + 1) / 2


def _head_weights() -> np.ndarray:
    offsets = np.arange(_STENCIL) - (_STENCIL - 1) / 2
    bernoulli = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
    corrections = np.zeros(_STENCIL)
    corrections[1::2] = [
        (1 - 2.0 ** (-1 - 2 * k)) * b / (2 * k + 2) for k, b in enumerate(bernoulli)
    ]
    weights = 1.0 * (np.arange(_TERMS) < _JOIN)
    stencil = np.linalg.solve(np.vander(offsets, increasing=True).T, corrections)
    weights[_HEAD - _STENCIL : _HEAD] += stencil
    return weights


_HEAD_WEIGHTS = _head_weights()
_GAUSS = np.pad(np.polynomial.legendre.leggauss(_TERMS - _HEAD), ((0, 0), (_HEAD, 0)))


def _summation_rule(rate: Array, precision: Array) -> tuple[Array, Array]:
    """Points and weights, along a last axis, that sum a smooth function over the law's counts."""
    steps, head, nodes, gauss = (
        np.asarray(a, rate.dtype) for a in (np.arange(_TERMS), _HEAD_WEIGHTS, *_GAUSS)
    )
    # Outside these bounds the probabilities have fallen by at least exp(-32).
    low = jnp.floor(jnp.maximum(rate - 8 * jnp.sqrt(rate / precision), 0))
    root_high = jnp.sqrt(rate) + 4 * lax.rsqrt(precision)
    narrow = root_high**2 - low < _TERMS - 1
    root_low = jnp.sqrt(jnp.maximum(low, _JOIN))
    half = (root_high - root_low) / 2
    root = root_low + half * (1 + nodes)
    points = jnp.where(narrow, low + steps, jnp.where(steps < _HEAD, steps, root**2))
    return points, jnp.where(narrow, 1, head + 2 * half * root * gauss)


class DoublePoisson(Distribution):
    """Counts whose mean is about `rate` and whose variance is about rate / precision.

    At `precision` 1 it is Poisson. Above 1 the counts are underdispersed.
    """

    rate: Array = parameter(positive)
    precision: Array = parameter(positive)
    special_cases = (("precision", 1.0),)
    support = counts

    def _terms(self) -> tuple[Array, Array, Array]:
        """Points, the terms of the normalising sum at them, and the log of a common factor."""
        rate, precision = (self.broadcast(v)[..., None] for v in (self.rate, self.precision))
        points, weights = _summation_rule(*lax.stop_gradient((rate, precision)))
        peak, fall = peak_and_fall(rate, points)
        heights = peak - precision * fall
        top = lax.stop_gradient(heights).max(-1)
        return points, weights * exp(heights - top[..., None]), top

    @on_support
    def logpdf(self, y: Array) -> Array:
        (peak, fall), (_, terms, top) = peak_and_fall(self.rate, y), self._terms()
        return peak - self.precision * fall - (top + log(terms.sum(-1)))

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        mean, deviation = mean_and_deviation(y, weights)
        mean = jnp.maximum(mean, 1e-3)
        return {"rate": mean, "precision": mean / jnp.maximum(deviation**2, 1e-3)}

    def bulk(self) -> tuple[Array, Array]:
        mode = jnp.maximum(self.rate + (1 - 1 / self.precision) / 2, 0)
        return mode, jnp.sqrt(self.rate / self.precision)

    def _information_entries(self) -> Entries:
        # An exponential family: each score is a statistic less its mean.
        points, terms, _ = self._terms()
        shares, slope = terms / terms.sum(-1, keepdims=True), self.precision / self.rate
        count, fall = (
            values - (shares * values).sum(-1, keepdims=True)
            for values in (points, peak_and_fall(self.rate[..., None], points)[1])
        )
        return {
            ("rate", "rate"): slope**2 * (shares * count**2).sum(-1),
            ("rate", "precision"): -slope * (shares * count * fall).sum(-1),
            ("precision", "precision"): (shares * fall**2).sum(-1),
        }

    def mean(self) -> Array:
        points, terms, _ = self._terms()
        return (terms * points).sum(-1) / terms.sum(-1)

    def variance(self) -> Array:
        return self.parameter_information("rate") * (self.rate / self.precision) ** 2
