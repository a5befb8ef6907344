"""The wrapped normal law."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, floating, log, log1p, wrap
from jaxscore.distributions.base import parameter
from jaxscore.distributions.symmetric_circular import SymmetricCircular
from jaxscore.numerics.special import LOG_2PI
from jaxscore.numerics.statistics import direction_and_length
from jaxscore.parameters.domains import circle, positive

# The density is a sum over turns below this scale, and a Fourier series above it. Either way the
# first term left out is under 1e-17 of the sum.
_WIDE = 1.5
_TURNS = tuple(2 * math.pi * k for k in (-2, -1, 1, 2))
_WAVES = (1, 2, 3, 4, 5)


class WrappedNormal(SymmetricCircular):
    """The angle of a `Normal(loc, scale)` draw. Its resultant length is exp(-scale^2 / 2)."""

    loc: Array = parameter(circle)
    scale: Array = parameter(positive)

    def _ranges(self) -> tuple[Array, Array, list[Array]]:
        """Where the sum over turns holds, the variance there, and the Fourier coefficients."""
        narrow = self.scale < _WIDE
        wide = jnp.where(narrow, _WIDE, self.scale)
        waves = [2 * exp(-((k * wide) ** 2) / 2) for k in _WAVES]
        return narrow, jnp.where(narrow, self.scale, _WIDE) ** 2, waves

    def logpdf(self, y: ArrayLike) -> Array:
        (narrow, variance, waves), error = self._ranges(), wrap(floating(y - self.loc))
        others = sum(exp(-turn * (error + turn / 2) / variance) for turn in _TURNS)
        by_turns = log1p(others) - (error**2 / variance + log(variance) + LOG_2PI) / 2
        ripple = sum(size * cos(k * error) for k, size in zip(_WAVES, waves, strict=True))
        return jnp.where(narrow, by_turns, log1p(ripple) - LOG_2PI)

    def _resultant_length(self) -> Array:
        return exp(-(self.scale**2) / 2)

    def _sharpness(self) -> Array:
        narrow, variance, waves = self._ranges()
        shares = [exp(-(turn**2) / 2 / variance) for turn in _TURNS]
        spread = sum(turn**2 * share for turn, share in zip(_TURNS, shares, strict=True))
        by_turns = (1 - spread / (1 + sum(shares)) / variance) / variance
        bend = sum(k**2 * size for k, size in zip(_WAVES, waves, strict=True))
        return jnp.where(narrow, by_turns, bend / (1 + sum(waves)))

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        direction, length = direction_and_length(y, weights)
        return {"loc": direction, "scale": jnp.sqrt(-2 * log(jnp.clip(length, 0.02, 1 - 1e-12)))}

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return wrap(self.loc + self.scale * jax.random.normal(key, self.batch_shape(shape)))
