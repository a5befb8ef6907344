"""The negative binomial law, and the geometric law within it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, log, log1p, log_one_minus_exp
from jaxscore.distributions.base import Distribution, Entries, on_support, open_uniform, parameter
from jaxscore.distributions.egb2 import EGB2
from jaxscore.distributions.poisson import Poisson, count_tails
from jaxscore.distributions.sampling import log_gamma_draws
from jaxscore.numerics.special import LOG_2PI, log_quotient, stirling_error
from jaxscore.numerics.statistics import mean_and_deviation
from jaxscore.parameters.domains import counts, positive


class NegativeBinomial(Distribution):
    """Counts with mean `rate` and variance rate + dispersion * rate^2. Poisson in the limit."""

    rate: Array = parameter(positive)
    dispersion: Array = parameter(positive)
    special_cases = (("dispersion", 0.0), ("dispersion", 1.0))
    support = counts

    @on_support
    def logpdf(self, y: Array) -> Array:
        # Written about rate = y, so that neither a large count nor a tiny dispersion cancels.
        rate, dispersion, size = self.rate, self.dispersion, 1 / self.dispersion
        count = jnp.where(y > 0, y, 1)
        seen, expected = 1 + dispersion * y, 1 + dispersion * rate
        peak = stirling_error(count + size) - stirling_error(size) - stirling_error(count)
        peak -= (LOG_2PI + log(count * seen)) / 2
        events = count * log_quotient(rate * seen, count * expected, rate - count)
        waits = size * log_quotient(seen, expected, dispersion * (y - rate))
        return jnp.where(y > 0, peak + events, 0) + waits

    def _information_entries(self) -> Entries:
        return {("rate", "rate"): 1 / self.variance()}

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        mean, deviation = mean_and_deviation(y, weights)
        mean = jnp.maximum(mean, 1e-3)
        return {"rate": mean, "dispersion": jnp.maximum(deviation**2 / mean - 1, 0.1) / mean}

    def bulk(self) -> tuple[Array, Array]:
        return self.rate * jnp.maximum(1 - self.dispersion, 0), jnp.sqrt(self.variance())

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        # An incomplete beta function, which is the cdf of an EGB2 law.
        odds, size = -log(self.rate * self.dispersion), 1 / self.dispersion
        return count_tails(y, lambda k: EGB2._of(0.0, 1.0, size, k + 1).log_tails(odds))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        first, second = jax.random.split(key)
        mixing = exp(log_gamma_draws(first, 1 / self.dispersion, self.batch_shape(shape)))
        return Poisson(self.rate * self.dispersion * mixing).sample(second)

    def mean(self) -> Array:
        return self.broadcast(self.rate)

    def variance(self) -> Array:
        return self.rate * (1 + self.dispersion * self.rate)


class Geometric(Distribution):
    """The failures before a first success, with mean `rate`: `NegativeBinomial(rate, 1)`."""

    rate: Array = parameter(positive)
    support = counts

    @property
    def _decay(self) -> Array:
        return log1p(1 / self.rate)

    @on_support
    def logpdf(self, y: Array) -> Array:
        return -y * self._decay - log1p(self.rate)

    def _information_entries(self) -> Entries:
        return {("rate", "rate"): 1 / self.variance()}

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return Poisson.guess(y, weights)

    def bulk(self) -> tuple[Array, Array]:
        return jnp.zeros_like(self.rate), self.rate

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        def tails(k: Array) -> tuple[Array, Array]:
            above = -(k + 1) * self._decay
            return log_one_minus_exp(above), above

        return count_tails(y, tails)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return jnp.floor(-log(open_uniform(key, self.batch_shape(shape))) / self._decay)

    def mean(self) -> Array:
        return self.rate

    def variance(self) -> Array:
        return self.rate * (1 + self.rate)
