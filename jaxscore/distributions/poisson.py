"""The Poisson law."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, floating, log, log1p
from jaxscore.distributions.base import Distribution, Entries, on_support, open_uniform, parameter
from jaxscore.distributions.gamma import LogGamma
from jaxscore.distributions.numerical import with_ends
from jaxscore.distributions.sampling import until_accepted
from jaxscore.numerics.special import LOG_2PI, stirling_error
from jaxscore.numerics.statistics import average
from jaxscore.parameters.domains import counts, positive

_SEARCH_BELOW, _LONGEST_SEARCH = 10.0, 50


def peak_and_fall(rate: Array, y: Array) -> tuple[Array, Array]:
    """The log probability of `y` were the rate `y`, and how much lower it is at `rate`.

    Large counts keep their digits this way. `y` need not be whole.
    """
    count = jnp.where(y > 0, y, 1)
    gap = rate - count
    near = abs(gap) < count / 2
    log_ratio = jnp.where(near, log1p(jnp.where(near, gap / count, 0)), log(rate) - log(count))
    peak = -(LOG_2PI + log(count)) / 2 - stirling_error(count)
    return jnp.where(y > 0, peak, 0), jnp.where(y > 0, gap - count * log_ratio, rate)


def count_tails(y: ArrayLike, tails: Callable[[Array], tuple[Array, Array]]) -> tuple[Array, Array]:
    """The log tails of a law on the counts at any number, from those at a count."""
    y = floating(y)
    count = jnp.floor(lax.stop_gradient(jnp.where(jnp.isfinite(y) & (y > 0), y, 0)))
    return with_ends(*tails(count), y < 0, y == jnp.inf, y)


def _by_search(key: Array, rate: Array) -> Array:
    """Inverts the cdf by adding up probabilities from 0."""

    def climb(state: tuple[Array, ...]) -> tuple[Array, ...]:
        drawn, left, mass, k = state
        return drawn + (left > 0), left - mass * rate / k, mass * rate / k, k + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[1] > 0).any() & (state[3] < _LONGEST_SEARCH)

    # Short of 1 by more than the sum can lose in rounding.
    level = open_uniform(key, rate.shape).astype(rate.dtype) * (1 - 8 * jnp.finfo(rate.dtype).eps)
    first: tuple[Array, ...] = (0 * level, level - exp(-rate), exp(-rate), jnp.ones((), rate.dtype))
    return lax.while_loop(unfinished, climb, first)[0]


def _by_rejection(key: Array, rate: Array) -> Array:
    """Transformed rejection (Hörmann, 1993), for a rate of at least 10."""
    b = 0.931 + 2.53 * jnp.sqrt(rate)
    a, cover = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def propose(key: Array) -> tuple[Array, Array]:
        position, test = open_uniform(key, (2, *rate.shape))
        edge = jnp.minimum(position, 1 - position)
        k = jnp.floor((2 * a / edge + b) * (position - 0.5) + rate + 0.43)
        peak, fall = peak_and_fall(rate, k)
        return k, (k < 0) | (log(test * cover / (a / edge**2 + b)) > peak - fall)

    return until_accepted(key, rate, propose)


class Poisson(Distribution):
    """The Poisson law with mean `rate`."""

    rate: Array = parameter(positive)
    support = counts

    @on_support
    def logpdf(self, y: Array) -> Array:
        peak, fall = peak_and_fall(self.rate, y)
        return peak - fall

    def _information_entries(self) -> Entries:
        return {("rate", "rate"): 1 / self.rate}

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"rate": jnp.maximum(average(y, weights), 1e-3)}

    def bulk(self) -> tuple[Array, Array]:
        return self.rate, jnp.sqrt(self.rate)

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        # There are at most k events if the next one comes after the time `rate`.
        return count_tails(
            y, lambda k: LogGamma._of(0.0, 1.0, k + 1).log_tails(log(self.rate))[::-1]
        )

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        rate = jnp.broadcast_to(lax.stop_gradient(self.rate), self.batch_shape(shape))
        small, (first, second) = rate < _SEARCH_BELOW, jax.random.split(key)
        # Past 1/eps^2 the spread is lost in rounding. NaN passes through here too.
        moderate = rate < jnp.finfo(rate.dtype).eps ** -2
        searched = _by_search(first, jnp.where(small, rate, 0))
        accepted = _by_rejection(second, jnp.where(moderate & ~small, rate, jnp.nan))
        return jnp.where(small, searched, jnp.where(moderate, accepted, rate))

    def mean(self) -> Array:
        return self.rate

    def variance(self) -> Array:
        return self.rate
