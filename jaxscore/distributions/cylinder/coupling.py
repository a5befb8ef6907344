"""The factor 1 - tanh(v) cos(e) that ties a speed to its direction, and its averages."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, expm1, floating, log, logistic
from jaxscore.numerics.special import log_gamma

_HALF_ANGLES = (np.arange(48) + 0.5) * math.pi / 96


def slack(v: Array) -> Array:
    """1 - tanh(v), which keeps its digits when v is large."""
    return 2 * logistic(-2 * v)


def pull(v: Array) -> Array:
    """tanh(v)."""
    return 1 - slack(v)


def log_cosh(v: Array) -> Array:
    """log cosh(v) for v >= 0."""
    return v - log(2 - slack(v))


def damping(v: Array, error: Array) -> Array:
    """1 - tanh(v) cos(error)."""
    return slack(v) + pull(v) * (1 - cos(error))


def log_mean_power(order: ArrayLike, v: ArrayLike) -> Array:
    """The log of the mean of `damping` to the power -`order`, round the circle.

    That mean is cosh(v)^order times the Legendre function of degree `order` - 1 at cosh(v). In
    Mehler's form the integrand is smooth and periodic for every v, so the midpoint rule suffices.
    """
    order, v = jnp.broadcast_arrays(floating(order), floating(v))
    rate, reach = abs(order - 0.5)[..., None], jnp.maximum(v, 1e-12)[..., None]
    near, far = (reach * f(_HALF_ANGLES).astype(v.dtype) ** 2 for f in (np.sin, np.cos))
    weights = jnp.sqrt(4 * near * far / (expm1(-2 * near) * expm1(-2 * far)))
    mean = (weights * exp(-2 * rate * near)).mean(-1)
    return order * log_cosh(v) + (rate[..., 0] - 0.5) * v + log(mean)


def log_mass(order: ArrayLike, v: ArrayLike) -> Array:
    """The log of the integral of z^(order - 1) exp(-z * damping) over z, averaged on the circle."""
    return log_gamma(order) + log_mean_power(order, v)
