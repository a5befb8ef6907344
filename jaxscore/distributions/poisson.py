"""The Poisson law."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution, parameter
from jaxscore.numerics.domains import counts, positive
from jaxscore.numerics.elementary import floating, log, log1p
from jaxscore.numerics.special import LOG_2PI, stirling_error
from jaxscore.numerics.statistics import average

# JAX's sampler works in float32, whose log-gamma is too coarse for larger rates.
_EXACT_SAMPLER_BELOW = 1e4


class Poisson(Distribution):
    """The Poisson law with mean `rate`."""

    rate: Array = parameter(positive)
    support = counts

    def logpdf(self, y: ArrayLike) -> Array:
        # Written about rate = y, so that large counts keep their digits.
        y = floating(y)
        count = jnp.where(y > 0, y, 1)
        gap = self.rate - count
        near = abs(gap) < count / 2
        log_ratio = jnp.where(
            near, log1p(jnp.where(near, gap / count, 0)), log(self.rate) - log(count)
        )
        peak = -(LOG_2PI + log(count)) / 2 - stirling_error(count)
        value = jnp.where(y == 0, -self.rate, peak + (count * log_ratio - gap))
        return jnp.where(y < 0, -jnp.inf, value)

    def parameter_information(self, name: str) -> Array:
        return 1 / self.rate

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"rate": jnp.maximum(average(y, weights), 1e-3)}

    def bulk(self) -> tuple[Array, Array]:
        return self.rate, jnp.sqrt(self.rate)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size, (first, second) = self.batch_shape(shape), jax.random.split(key)
        small = self.rate < _EXACT_SAMPLER_BELOW
        exact = jax.random.poisson(first, jnp.where(small, self.rate, 1), size)
        # The Cornish-Fisher expansion, whose error there is below 1e-5 of a count.
        z, root = jax.random.normal(second, size), jnp.sqrt(self.rate)
        expanded = self.rate + root * z + (z**2 + 2) / 6 - (z**3 + 2 * z) / (72 * root)
        return jnp.where(small, exact, jnp.floor(expanded))

    def mean(self) -> Array:
        return self.rate

    def variance(self) -> Array:
        return self.rate
