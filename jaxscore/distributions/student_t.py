"""Student's t."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution, open_uniform, parameter
from jaxscore.numerics.domains import positive, real
from jaxscore.numerics.elementary import cos, expm1, log, log1p
from jaxscore.numerics.special import LOG_2PI, log_gamma_excess
from jaxscore.numerics.statistics import centre_and_spread


class StudentT(Distribution):
    """`loc` plus `scale` times a standard t with `df` degrees of freedom."""

    loc: Array = parameter(real)
    scale: Array = parameter(positive)
    df: Array = parameter(positive)

    def logpdf(self, y: ArrayLike) -> Array:
        z = (y - self.loc) / self.scale
        constant = log_gamma_excess(self.df / 2, 0.5) - LOG_2PI / 2
        return constant - log(self.scale) - (self.df + 1) / 2 * log1p(z**2 / self.df)

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        return self.scale**2 * (self.df / (self.df + 1)) if name == "loc" else 1.0

    def parameter_information(self, name: str) -> Array:
        if name == "df":
            return super().parameter_information(name)
        return (self.df + 1 if name == "loc" else 2 * self.df) / (self.df + 3) / self.scale**2

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        centre, spread = centre_and_spread(y, weights)
        return {"loc": centre, "scale": spread, "df": 6.0}

    def bulk(self) -> tuple[Array, Array]:
        return self.loc, self.scale

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        # The radius of a bivariate t has a closed-form quantile, so nothing is rejected.
        radial, angular = open_uniform(key, (2, *self.batch_shape(shape)))
        radius = jnp.sqrt(self.df * expm1(-2 / self.df * log(radial)))
        return self.loc + self.scale * (radius * cos(2 * math.pi * angular))

    def mean(self) -> Array:
        return jnp.broadcast_to(jnp.where(self.df > 1, self.loc, jnp.nan), self.batch_shape())

    def variance(self) -> Array:
        finite = self.scale**2 * self.df / (self.df - 2)
        return jnp.broadcast_to(jnp.where(self.df > 2, finite, jnp.inf), self.batch_shape())
