"""The von Mises law."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.arctangent import arctan
from jaxscore.backend.elementary import cos, exp, sin, wrap
from jaxscore.backend.random import fraction, key_words, threefry
from jaxscore.distributions.base import Distribution, parameter
from jaxscore.numerics.special import LOG_2PI, bessel_ratio, log_i0e
from jaxscore.numerics.statistics import direction_and_length
from jaxscore.parameters.domains import circle, positive


class VonMises(Distribution):
    """The density proportional to exp(concentration * cos(y - loc)) on the circle."""

    loc: Array = parameter(circle)
    concentration: Array = parameter(positive)
    support = circle

    def logpdf(self, y: ArrayLike) -> Array:
        constant = log_i0e(self.concentration) + LOG_2PI
        return self.concentration * (cos(y - self.loc) - 1) - constant

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        return 1 / self.concentration if name == "loc" else 1.0

    def parameter_information(self, name: str) -> Array:
        v = self.concentration
        return (
            v * bessel_ratio(v) if name == "loc" else jax.jvp(bessel_ratio, (v,), (v * 0 + 1,))[1]
        )

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        direction, length = direction_and_length(y, weights)
        length = jnp.clip(length, 0.02, 1 - 1e-12)
        return {"loc": direction, "concentration": length * (2 - length**2) / (1 - length**2)}

    def bulk(self) -> tuple[Array, Array]:
        return self.loc, lax.rsqrt(1 + self.concentration)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        # Rejection from a wrapped Cauchy envelope (Best and Fisher, 1979), in terms of the
        # half-angle tangent so that both tiny and huge concentrations keep their digits.
        size, v = self.batch_shape(shape), self.concentration
        root = jnp.sqrt(1 + 4 * v**2)
        floor = (1 + 1 / (root + 2 * v)) / 2
        width = jnp.sqrt(floor / (floor + 2 * v))

        words, places = key_words(key), lax.iota(np.uint32, math.prod(size)).reshape(size)

        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            """One more try wherever the envelope's probability is still NaN."""
            kept, count = state
            high, low = threefry(words, count, places)
            # The test shares only digits of the probability that lie beyond the ninth.
            share, test = fraction(high, low, width.dtype), fraction(low, high, width.dtype)
            square = sin(math.pi * share) ** 2
            across = width**2 * (1 - square)
            c = floor + 2 * v * across / (square + across)
            new = jnp.where(test > c * exp(1 - c), jnp.nan, share)
            return jnp.where(jnp.isnan(kept), new, kept), count + 1

        first = (jnp.full(size, jnp.nan, width.dtype), jnp.zeros((), jnp.uint32))
        angle = math.pi * lax.while_loop(lambda s: jnp.isnan(s[0]).any(), attempt, first)[0]
        return wrap(self.loc + 2 * arctan(width * cos(angle) / sin(angle)))

    def resultant(self) -> Array:
        return bessel_ratio(self.concentration) * lax.complex(cos(self.loc), sin(self.loc))
