"""An arctangent that vectorises on a CPU, in the manner of `elementary`."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxscore.backend.elementary import polynomial
from jaxscore.backend.primitives import elementwise_primitive

_SERIES = tuple((-1) ** k / (2 * k + 3) for k in range(20))
_EIGHTH = math.tan(math.pi / 8)


def _arctan(x: Array) -> Array:
    """Turns the point (1, |x|) back by 0, 45 or 90 degrees, to where the series is short."""
    size = abs(x)
    low, high = size < _EIGHTH, size > 1 / _EIGHTH
    across = jnp.where(low, size, jnp.where(high, -1, size - 1))
    rest = across / jnp.where(low, 1, jnp.where(high, size, size + 1))
    turned = jnp.where(low, 0, jnp.where(high, math.pi / 2, math.pi / 4))
    square = rest * rest
    angle = turned + (rest - rest * square * polynomial(square, coefficients=_SERIES))
    return angle / jnp.where(x < 0, -1, 1)


arctan = elementwise_primitive("arctan", _arctan, lambda x, _: 1 / (1 + x * x), lax.atan)
