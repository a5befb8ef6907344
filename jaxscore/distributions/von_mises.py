"""The von Mises law."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution, open_uniform, parameter
from jaxscore.numerics.domains import circle, positive
from jaxscore.numerics.elementary import cos, exp, sin, wrap
from jaxscore.numerics.special import LOG_2PI, bessel_ratio, log_i0e
from jaxscore.numerics.statistics import direction_and_length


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

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tangent, accepted, count = state
            angle, test = open_uniform(jax.random.fold_in(key, count), (2, *size))
            new = width * cos(math.pi * angle) / sin(math.pi * angle)
            c = floor + 2 * v * new**2 / (1 + new**2)
            return jnp.where(accepted, tangent, new), accepted | ~(test > c * exp(1 - c)), count + 1

        first = (jnp.zeros(size, width.dtype), jnp.zeros(size, bool), jnp.zeros((), jnp.uint32))
        tangent = lax.while_loop(lambda state: ~state[1].all(), attempt, first)[0]
        return wrap(self.loc + 2 * jnp.arctan(tangent))

    def resultant(self) -> Array:
        return bessel_ratio(self.concentration) * lax.complex(cos(self.loc), sin(self.loc))
