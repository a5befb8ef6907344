"""The beta law, and Kumaraswamy's relative of it."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, log, log_one_minus_exp
from jaxscore.distributions.base import Entries, on_support, parameter
from jaxscore.distributions.egb2 import EGB2
from jaxscore.distributions.linked import ByHazard, ByMoments, Linked
from jaxscore.numerics.special import log_gamma_excess, polygamma
from jaxscore.numerics.statistics import average, mean_and_deviation
from jaxscore.parameters.domains import positive, unit


class Beta(Linked):
    """The density proportional to y^(a - 1) * (1 - y)^(b - 1)."""

    a: Array = parameter(positive)
    b: Array = parameter(positive)
    support = unit

    @property
    def _linked(self) -> EGB2:
        return EGB2._of(0.0, 1.0, self.a, self.b)

    def _information_entries(self) -> Entries:
        known = self._linked._information_entries()
        return {
            ("a", "a"): known["xi", "xi"],
            ("a", "b"): known["xi", "zeta"],
            ("b", "b"): known["zeta", "zeta"],
        }

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        mean, deviation = mean_and_deviation(y, weights)
        size = jnp.maximum(mean * (1 - mean) / deviation**2 - 1, 0.05)
        return {"a": mean * size, "b": (1 - mean) * size}

    def mean(self) -> Array:
        return self.a / (self.a + self.b)

    def variance(self) -> Array:
        total = self.a + self.b
        return self.a * self.b / (total**2 * (total + 1))


def _mean_slope(order: int, start: float, end: Array) -> Array:
    """The mean of polygamma(order) between two points."""
    near = abs(end - start) < 1e-3
    width, middle = jnp.where(near, 1, end - start), (start + end) / 2
    secant = (polygamma(order - 1, end) - polygamma(order - 1, start)) / width
    tangent = polygamma(order, middle) + (end - start) ** 2 / 24 * polygamma(order + 2, middle)
    return jnp.where(near, tangent, secant)


class Kumaraswamy(ByHazard, ByMoments):
    """The law on the unit interval with P(Y > y) = (1 - y^a)^b."""

    a: Array = parameter(positive)
    b: Array = parameter(positive)
    support = unit

    @on_support
    def logpdf(self, y: Array) -> Array:
        a, b = self.a, self.b
        return log(a) + log(b) + (a - 1) * log(y) + (b - 1) * log_one_minus_exp(a * log(y))

    def _information_entries(self) -> Entries:
        a, b = self.a, self.b
        # The closed forms are 0/0 at b = 1 and at b = 2, so they are written as mean slopes.
        first, second = _mean_slope(1, 2.0, b), _mean_slope(2, 2.0, b)
        return {
            ("a", "a"): (1 + b * ((b - 2) * first**2 - second)) / a**2,
            ("a", "b"): -_mean_slope(1, 2.0, b + 1) / a,
            ("b", "b"): 1 / b**2,
        }

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        # For each `a` the likeliest `b` has a closed form.
        centre, deviation = mean_and_deviation(log(y), weights)
        a = exp(jnp.linspace(-3, 0.5, 15)) / deviation
        rest = average(log_one_minus_exp(a * log(y)[:, None]), weights[:, None])
        height = log(a) - log(-rest) + a * centre - rest
        best = jnp.argmax(jnp.where(jnp.isfinite(height), height, -jnp.inf))
        return {"a": a[best], "b": -1 / rest[best]}

    def bulk(self) -> tuple[Array, Array]:
        low, middle, high = (unit.to_link(self._at_hazard(jnp.asarray(h))) for h in (0.3, 0.7, 1.5))
        return middle, high - low

    def _hazard(self, y: Array) -> Array:
        return -self.b * log_one_minus_exp(self.a * log(y))

    def _at_hazard(self, hazard: Array) -> Array:
        return exp(log_one_minus_exp(-hazard / self.b) / self.a)

    def _log_moment(self, order: int) -> tuple[ArrayLike, Array]:
        step = order / self.a
        excess = log_gamma_excess(1.0, step) - log_gamma_excess(1 + self.b, step)
        return -log(1 + self.b) / self.a, excess
