"""The stationary moments of a mixture autoregression."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxscore.models.gsmar.regime import Regime


class Moments(NamedTuple):
    """Of the process, and of each regime if it ran alone."""

    mean: Any
    variance: Any
    autocorrelations: Any
    """At lags 1 to p. Later ones have no closed form."""
    regime_means: Any
    regime_variances: Any


def stationary_moments(regimes: Sequence[Regime]) -> Moments:
    """Any p + 1 neighbouring values are a static mixture of the regimes' own laws."""
    weights = jnp.stack([regime.weight for regime in regimes])
    means = jnp.stack([regime.mean for regime in regimes])
    own = jnp.stack([regime.autocovariances() for regime in regimes])
    mean = (weights * means).sum()
    overall = (weights[:, None] * (own + (means - mean)[:, None] ** 2)).sum(0)
    return Moments(mean, overall[0], overall[1:] / overall[0], means, own[:, 0])
