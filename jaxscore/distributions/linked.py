"""What the laws on the half line and on the unit interval share."""

import abc
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, expm1, floating, log, log1p, log_one_minus_exp
from jaxscore.distributions.base import (
    Distribution,
    Entries,
    on_support,
    open_uniform,
    pulled_back,
)
from jaxscore.distributions.numerical import with_ends
from jaxscore.parameters.domains import Domain, positive


def _off_the_ends(support: Domain, y: Array) -> Array:
    """Values that have rounded to an end of the support, moved to the nearest number inside it."""
    limits = jnp.finfo(y.dtype)
    return jnp.clip(y, support.low + limits.tiny, support.high * (1 - float(limits.epsneg)))


def _tails_within(support: Domain, y: ArrayLike, tails: Callable) -> tuple[Array, Array]:
    y = floating(y)
    below, above = tails(jnp.where(support.contains(y), y, support.interior))
    return with_ends(below, above, y <= support.low, y >= support.high, y)


class Linked(Distribution):
    """A law under which the log of an observation, or its logit, follows a law on the line."""

    @property
    @abc.abstractmethod
    def _linked(self) -> Distribution:
        """The law of the link of an observation."""

    @on_support
    def logpdf(self, y: Array) -> Array:
        return self._linked.logpdf(self.support.to_link(y)) - log(self.support.link_slope(y))

    def _information_entries(self) -> Entries:
        return pulled_back(self, lambda law: law._linked)

    def bulk(self) -> tuple[Array, Array] | None:
        return self._linked.bulk()

    def nodes(self) -> tuple[Array, Array]:
        points, weights = self._linked.nodes()
        return _off_the_ends(self.support, self.support.from_link(points)), weights

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        link = self.support.to_link
        return _tails_within(self.support, y, lambda y: self._linked.log_tails(link(y)))

    def quantile(self, p: ArrayLike) -> Array:
        return self.support.from_link(self._linked.quantile(p))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return _off_the_ends(self.support, self.support.from_link(self._linked.sample(key, shape)))


class ByMoments(Distribution):
    """A positive law whose moments have a closed form."""

    support = positive

    @abc.abstractmethod
    def _log_moment(self, order: int) -> tuple[ArrayLike, Array]:
        """A centre c, and log E(Y^order) - order * c, which is infinite if the moment is."""

    def mean(self) -> Array:
        centre, first = self._log_moment(1)
        return self.broadcast(exp(centre + first))

    def variance(self) -> Array:
        first, second = self._log_moment(1)[1], self._log_moment(2)[1]
        return jnp.where(jnp.isinf(second), jnp.inf, self.mean() ** 2 * expm1(second - 2 * first))


class ByHazard(Distribution):
    """A law whose cumulative hazard, -log P(Y > y), and its inverse have closed forms."""

    @abc.abstractmethod
    def _hazard(self, y: Array) -> Array:
        """The cumulative hazard at `y`."""

    @abc.abstractmethod
    def _at_hazard(self, hazard: Array) -> Array:
        """The point with this cumulative hazard."""

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        def tails(y: Array) -> tuple[Array, Array]:
            above = -self._hazard(y)
            return log_one_minus_exp(above), above

        return _tails_within(self.support, y, tails)

    def quantile(self, p: ArrayLike) -> Array:
        p = floating(p)
        return jnp.where(p >= 0, self._at_hazard(-log1p(-p)), jnp.nan)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        hazard = -log(open_uniform(key, self.batch_shape(shape)))
        return _off_the_ends(self.support, self._at_hazard(hazard))
