"""What the circular laws that are symmetric about one mode have in common."""

import abc
import math
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, floating, log, sin, wrap
from jaxscore.distributions.base import Distribution
from jaxscore.parameters.domains import circle


class SymmetricCircular(Distribution):
    """A law on the circle whose density falls alike on both sides of `loc`."""

    loc: eqx.AbstractVar[Array]
    support = circle

    @abc.abstractmethod
    def _resultant_length(self) -> Array:
        """The mean of cos(Y - loc)."""

    @abc.abstractmethod
    def _sharpness(self) -> Array:
        """Minus the second derivative of the log density at `loc`."""

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        # A small error then moves the location in radians, as the von Mises sine does.
        return 1 / self._sharpness() if name == "loc" else 1.0

    def bulk(self) -> tuple[Array, Array]:
        return self.loc, lax.rsqrt(1 + self._sharpness())

    def mean(self) -> Array:
        return jnp.broadcast_to(wrap(self.loc), self.batch_shape())

    def resultant(self) -> Array:
        return self._resultant_length() * lax.complex(cos(self.loc), sin(self.loc))


def tails_from_arcs(arc: Callable[[Array, Array], Array], y: ArrayLike) -> tuple[Array, Array]:
    """`log_tails` from the probability of the arc between two angles."""
    y = floating(y)
    y, end = jnp.where(y == math.pi, y, wrap(y)), jnp.full_like(y, math.pi)
    return log(arc(-end, y)), log(arc(y, end))
