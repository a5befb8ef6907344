"""The Skellam law."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, log, sin
from jaxscore.distributions.base import Distribution, on_support, parameter
from jaxscore.distributions.poisson import Poisson
from jaxscore.numerics.special import log_quotient
from jaxscore.numerics.statistics import mean_and_deviation
from jaxscore.parameters.domains import Integers, positive

_MIDPOINTS = (np.arange(20) + 0.5) / 20


def _mass_at_mean(mean: Array, variance: Array) -> Array:
    """The probability that a Skellam variable equals its mean, which is a whole number.

    This inverts the characteristic function, for which the midpoint rule is exact to rounding.
    """
    # The integrand has fallen by exp(-32) at 2 * arcsin(x), and the polynomial is above that.
    x = jnp.minimum(4 * lax.rsqrt(lax.stop_gradient(variance)), 1)
    reach = x * (2 + (math.pi - 2) * x**2)
    angle = reach[..., None] * _MIDPOINTS.astype(reach.dtype)
    size = exp(-2 * variance[..., None] * sin(angle / 2) ** 2)
    return reach / math.pi * (size * cos(mean[..., None] * (angle - sin(angle)))).mean(-1)


class Skellam(Distribution):
    """The difference of independent Poisson counts with means `rate1` and `rate2`."""

    rate1: Array = parameter(positive)
    rate2: Array = parameter(positive)
    support = Integers()

    @on_support
    def logpdf(self, y: Array) -> Array:
        # The law is tilted until its mean is y, so that no Bessel function overflows.
        up = jnp.where(y < 0, self.rate2, self.rate1)
        down = jnp.where(y < 0, self.rate1, self.rate2)
        count, tilted = abs(y), jnp.sqrt(y**2 + 4 * up * down)
        gap = count - (up - down)
        growth = gap * (count + (up - down)) / (tilted + up + down)
        tilt = log_quotient(count + tilted, 2 * up, gap + growth)
        return growth - count * tilt + log(_mass_at_mean(count, tilted))

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        mean, deviation = mean_and_deviation(y, weights)
        variance = jnp.maximum(deviation**2, 1.1 * abs(mean) + 1e-3)
        return {"rate1": (variance + mean) / 2, "rate2": (variance - mean) / 2}

    def bulk(self) -> tuple[Array, Array]:
        return jnp.round(self.mean()), jnp.sqrt(self.variance())

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size = self.batch_shape(shape)
        rates = jnp.stack([jnp.broadcast_to(rate, size) for rate in (self.rate1, self.rate2)])
        up, down = Poisson(rates).sample(key)
        return up - down

    def mean(self) -> Array:
        return self.rate1 - self.rate2

    def variance(self) -> Array:
        return self.rate1 + self.rate2
