"""A law as laws of single numbers, with angles measured from the predicted direction."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import wrap
from jaxscore.distributions.base import Distribution
from jaxscore.distributions.mixture import Mixture
from jaxscore.errors import SpecificationError
from jaxscore.forecasting.exact import marginals
from jaxscore.parameters.domains import circle


def has_margins(law: Distribution) -> bool:
    """Whether the law is of one number, or can be split into such laws."""
    if isinstance(law, Mixture):
        return all(map(has_margins, law.components))
    return not law.support.shape or (hasattr(law, "marginals") and hasattr(law, "speed_given"))


def margins(law: Any) -> tuple[Distribution, ...]:
    """The law of each column."""
    if not has_margins(law):
        raise SpecificationError(
            f"{type(law).__name__} has observations of several columns, so this needs its methods "
            "marginals() and speed_given(direction). Define them, or use the score residuals."
        )
    return marginals(law)


def in_turn(law: Any, y: Array) -> list[tuple[Distribution, Array]]:
    """Each column's law given the columns before it, and its value (Rosenblatt, 1952)."""
    first = margins(law)[0]
    return [(first, y[0]), (law.speed_given(y[0]), y[1])] if law.support.shape else [(law, y)]


class _Turned(Distribution):
    """The law of an angle minus `by`."""

    law: Distribution
    by: Array
    support = circle

    def logpdf(self, y: ArrayLike) -> Array:
        return self.law.logpdf(wrap(y + self.by))

    def bulk(self) -> tuple[Array, Array] | None:
        known = self.law.bulk()
        return None if known is None else (wrap(known[0] - self.by), known[1])


def turned(law: Distribution, by: Array) -> Distribution:
    """The law of an angle minus `by`, whose tails therefore meet opposite `by`."""
    if isinstance(law, Mixture):
        return Mixture(law.log_weights, tuple(turned(part, by) for part in law.components))
    return _Turned(law, by)


def means(law: Distribution, y: Array) -> Array:
    """The mean of each column. Not finite where it does not exist."""
    return jnp.stack([margin.mean() for margin in margins(law)])


def variances(law: Distribution, y: Array) -> Array:
    """The variance of each column, or for an angle its circular variance."""
    return jnp.stack([margin.variance() for margin in margins(law)])


def weights(law: Mixture, y: Array) -> Array:
    """Each regime's probability before the observation."""
    return jnp.stack(law.weights)


def posterior(law: Distribution, y: Array) -> Array:
    """Each regime's probability given the observation."""
    return jnp.stack(law.posterior(y))


def regime_shares(law: Mixture, y: Array) -> Array:
    """By regime, moment and column: the regime's mean and its variance, each times its weight."""
    moments = [jnp.stack([means(part, y), variances(part, y)]) for part in law.components]
    return weights(law, y)[:, None, None] * jnp.stack(moments)


def quantiles(law: Distribution, y: Array, level: Array) -> Array:
    """A quantile of each column. That of an angle lies within half a turn of its mean."""

    def quantile(margin: Distribution) -> Array:
        if not margin.support.circular:
            return margin.quantile(level)
        return margin.mean() + turned(margin, margin.mean()).quantile(level)

    return jnp.stack([quantile(margin) for margin in margins(law)])
