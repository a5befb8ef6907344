"""The exponential generalised beta law of the second kind (Caivano and Harvey, 2013)."""

import abc
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution, parameter
from jaxscore.numerics.domains import positive, real
from jaxscore.numerics.elementary import expm1, log, log1p
from jaxscore.numerics.special import LOG_2PI, polygamma, stirling_error
from jaxscore.numerics.statistics import centre_and_spread


class _EGB2Family(Distribution):
    """origin + scale * log(G1 / G2), for independent gamma variables of shapes xi and zeta."""

    loc: Array = parameter(real)
    scale: Array = parameter(positive)
    xi: Array = parameter(positive)

    @property
    @abc.abstractmethod
    def shapes(self) -> tuple[Array, Array]:
        """xi and zeta."""

    @property
    def origin(self) -> Array:
        """Where the two gamma variables are equal."""
        return self.loc

    def logpdf(self, y: ArrayLike) -> Array:
        # Written about the mode, so that nothing cancels when the shapes are huge.
        xi, zeta = self.shapes
        total = xi + zeta
        offset = (y - self.origin) / self.scale - (log(xi) - log(zeta))
        right = offset > 0
        inward, share = (
            jnp.where(right, -offset, offset),
            jnp.where(right, zeta / total, xi / total),
        )
        peak = (log(xi * zeta / total) - LOG_2PI) / 2
        peak += stirling_error(total) - stirling_error(xi) - stirling_error(zeta)
        return peak - log(self.scale) - total * (log1p(share * expm1(inward)) - share * inward)

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        return self.variance() if name == "loc" else 1.0

    def parameter_information(self, name: str) -> Array:
        if name != "loc":
            return super().parameter_information(name)
        xi, zeta = self.shapes
        return xi * zeta / (xi + zeta + 1) / self.scale**2

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        centre, spread = centre_and_spread(y, weights)
        return {"loc": centre, "scale": 0.72 * spread}

    def bulk(self) -> tuple[Array, Array]:
        xi, zeta = self.shapes
        return self.origin + self.scale * log(xi / zeta), self.scale * jnp.sqrt(1 / xi + 1 / zeta)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size = self.batch_shape(shape)
        shapes = jnp.stack([jnp.broadcast_to(value, size) for value in self.shapes])
        first, second = jax.random.loggamma(key, shapes)
        return self.origin + self.scale * (first - second)

    def mean(self) -> Array:
        xi, zeta = self.shapes
        return self.origin + self.scale * (polygamma(0, xi) - polygamma(0, zeta))

    def variance(self) -> Array:
        xi, zeta = self.shapes
        spread = self.scale**2 * (polygamma(1, xi) + polygamma(1, zeta))
        return jnp.broadcast_to(spread, self.batch_shape())


class EGB2(_EGB2Family):
    """The EGB2 law: exponential tails, of rate `xi / scale` below and `zeta / scale` above.

    `scale` is 1/nu of Caivano and Harvey (2013). `loc` is the mean only when xi equals zeta.
    """

    zeta: Array = parameter(positive)

    @property
    def shapes(self) -> tuple[Array, Array]:
        return self.xi, self.zeta


class SymmetricEGB2(_EGB2Family):
    """The EGB2 law with equal shapes: Laplace as `xi` tends to 0, logistic at 1, normal beyond."""

    @property
    def shapes(self) -> tuple[Array, Array]:
        return self.xi, self.xi
