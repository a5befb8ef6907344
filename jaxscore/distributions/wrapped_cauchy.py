"""The wrapped Cauchy law."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, floating, log, sin, wrap
from jaxscore.distributions.base import open_uniform, parameter
from jaxscore.distributions.symmetric_circular import SymmetricCircular, tails_from_arcs
from jaxscore.numerics.statistics import direction_and_length
from jaxscore.parameters.domains import circle, unit


class WrappedCauchy(SymmetricCircular):
    """The density (1 - rho^2) / (2 pi (1 + rho^2 - 2 rho cos(y - loc))) on the circle."""

    loc: Array = parameter(circle)
    rho: Array = parameter(unit)

    def _distance(self, y: ArrayLike) -> Array:
        """1 + rho^2 - 2 rho cos(y - loc), in a form that keeps its digits as rho nears 1."""
        return (1 - self.rho) ** 2 + 4 * self.rho * sin((y - self.loc) * 0.5) ** 2

    @property
    def _spread(self) -> Array:
        return (1 - self.rho) * (1 + self.rho)

    def logpdf(self, y: ArrayLike) -> Array:
        return log(self._spread / (2 * math.pi)) - log(self._distance(y))

    def _pdf(self, y: ArrayLike) -> Array:
        """The density, which needs no logarithm and cannot underflow."""
        return self._spread / (2 * math.pi) / self._distance(y)

    def _resultant_length(self) -> Array:
        return self.rho

    def _sharpness(self) -> Array:
        return 2 * self.rho / (1 - self.rho) ** 2

    def parameter_information(self, name: str) -> Array:
        return 2 * (self.rho**2 if name == "loc" else 1) / self._spread**2

    def information(self) -> Array:
        diagonal = jnp.stack([self.parameter_information(name) for name in self.domains()], -1)
        return jnp.broadcast_to(diagonal[..., None] * jnp.eye(2), (*self.batch_shape(), 2, 2))

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        direction, length = direction_and_length(y, weights)
        return {"loc": direction, "rho": jnp.clip(length, 0.02, 1 - 1e-6)}

    def _arc(self, start: Array, end: Array) -> Array:
        half, sides = (end - start) / 2, sin((start - self.loc) / 2) * sin((end - self.loc) / 2)
        across = (1 - self.rho) ** 2 * cos(half) + 4 * self.rho * sides
        return jnp.arctan2(self._spread * abs(sin(half)), across) / math.pi

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        return tails_from_arcs(self._arc, y)

    def quantile(self, p: ArrayLike) -> Array:
        p = floating(p)
        sine, cosine = abs(sin(math.pi * p)), cos(math.pi * p)
        across = self._spread * cosine - 2 * self.rho * sin(self.loc) * sine
        y = 2 * jnp.arctan2(sine * self._distance(math.pi), across) - math.pi
        return jnp.where((p >= 0) & (p <= 1), y, jnp.nan)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        angle = math.pi * open_uniform(key, self.batch_shape(shape))
        tangent = (1 - self.rho) / (1 + self.rho) * cos(angle) / sin(angle)
        return wrap(self.loc + 2 * jnp.arctan(tangent))
