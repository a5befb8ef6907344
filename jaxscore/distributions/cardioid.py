"""The cardioid law."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, log1p, sin, wrap
from jaxscore.distributions.base import open_uniform, parameter
from jaxscore.distributions.symmetric_circular import SymmetricCircular, tails_from_arcs
from jaxscore.numerics.special import LOG_2PI
from jaxscore.numerics.statistics import direction_and_length
from jaxscore.parameters.domains import between, circle


class Cardioid(SymmetricCircular):
    """The density (1 + 2 rho cos(y - loc)) / (2 pi) on the circle, with rho up to 1/2."""

    loc: Array = parameter(circle)
    rho: Array = parameter(between(0, 0.5))

    def logpdf(self, y: ArrayLike) -> Array:
        return log1p(2 * self.rho * cos(y - self.loc)) - LOG_2PI

    def _resultant_length(self) -> Array:
        return self.rho

    def _sharpness(self) -> Array:
        return 2 * self.rho / (1 + 2 * self.rho)

    def parameter_information(self, name: str) -> Array:
        root = jnp.sqrt((1 - 2 * self.rho) * (1 + 2 * self.rho))
        return 4 * (self.rho**2 if name == "loc" else 1 / root) / (1 + root)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        direction, length = direction_and_length(y, weights)
        return {"loc": direction, "rho": jnp.clip(length, 0.02, 0.45)}

    def _arc(self, start: Array, end: Array) -> Array:
        half = (end - start) / 2
        return (half + 2 * self.rho * sin(half) * cos(start + half - self.loc)) / math.pi

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        return tails_from_arcs(self._arc, y)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        # The densities at opposite points have a constant sum, so a refused draw is turned round.
        turn, test = open_uniform(key, (2, *self.batch_shape(shape)))
        error = 2 * math.pi * turn
        return wrap(
            self.loc + jnp.where(test < 0.5 + self.rho * cos(error), error, error + math.pi)
        )
