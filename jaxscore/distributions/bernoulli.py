"""The Bernoulli law."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import floating, log, log1p
from jaxscore.distributions.base import Distribution, Entries, on_support, parameter
from jaxscore.distributions.numerical import with_ends
from jaxscore.numerics.special import log_quotient
from jaxscore.numerics.statistics import average
from jaxscore.parameters.domains import Integers, unit


class Bernoulli(Distribution):
    """1 with this `probability`, and otherwise 0."""

    probability: Array = parameter(unit)
    support = Integers(0.0, 1.0)

    @on_support
    def logpdf(self, y: Array) -> Array:
        p = self.probability
        return log_quotient(jnp.where(y > 0, p, 1 - p), 1.0, jnp.where(y > 0, p - 1, -p))

    def _information_entries(self) -> Entries:
        return {("probability", "probability"): 1 / self.variance()}

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"probability": jnp.clip(average(y, weights), 1e-4, 1 - 1e-4)}

    def bulk(self) -> tuple[Array, Array]:
        return jnp.round(self.probability), jnp.sqrt(self.variance())

    def nodes(self) -> tuple[Array, Array]:
        return jnp.arange(2.0), jnp.stack([1 - self.probability, self.probability])

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        y = floating(y)
        return with_ends(log1p(-self.probability), log(self.probability), y < 0, y >= 1, y)

    def quantile(self, p: ArrayLike) -> Array:
        p = floating(p)
        # The margin lets quantile(cdf(0)) return 0 despite rounding.
        one = p * (1 - 8 * jnp.finfo(p.dtype).eps) > 1 - self.probability
        return jnp.where((p >= 0) & (p <= 1), 1.0 * one, jnp.nan)

    def mean(self) -> Array:
        return self.probability

    def variance(self) -> Array:
        return self.probability * (1 - self.probability)
