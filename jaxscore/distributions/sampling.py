"""Rejection samplers that work on whole arrays at once."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, floating, log, log1p
from jaxscore.distributions.base import open_uniform


def until_accepted(
    key: Array, like: Array, propose: Callable[[Array], tuple[Array, Array]]
) -> Array:
    """For each element of `like`, the first candidate that is not rejected.

    `propose(key)` returns candidates and which of them to reject. It must not reject NaN.
    """

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, pending, count = state
        candidate, rejected = propose(jax.random.fold_in(key, count))
        return (
            jnp.where(pending, candidate, value).astype(like.dtype),
            pending & rejected,
            count + 1,
        )

    first = (jnp.zeros(like.shape, like.dtype), jnp.ones(like.shape, bool), jnp.zeros((), "uint32"))
    return lax.while_loop(lambda state: state[1].any(), attempt, first)[0]


def log_gamma_draws(key: Array, shape: ArrayLike, size: Sequence[int]) -> Array:
    """The logs of standard gamma draws, which do not underflow when `shape` is tiny."""
    shape, (first, second) = jnp.broadcast_to(floating(shape), size), jax.random.split(key)
    # G(shape) = G(shape + 1) * U^(1 / shape).
    return _log_gamma_above_one(first, shape + 1) + log(open_uniform(second, size)) / shape


@jax.custom_jvp
def _log_gamma_above_one(key: Array, shape: Array) -> Array:
    """The cube of a shifted normal, by rejection (Marsaglia and Tsang, 2000)."""
    level = shape - 1 / 3

    def propose(key: Array) -> tuple[Array, Array]:
        radial, angular, test = open_uniform(key, (3, *shape.shape))
        z = jnp.sqrt(-2 * log(radial)) * cos(2 * jnp.pi * angular)
        step = z * lax.rsqrt(9 * level)
        log_root = log1p(step)
        # The log of the acceptance ratio is 3 * level times what log1p has beyond its cubic.
        series = -(step**4) * (1 / 4 - step * (1 / 5 - step / 6))
        rest = log_root - step * (1 - step * (1 / 2 - step / 3))
        log_ratio = 3 * level * jnp.where(abs(step) < 1e-3, series, rest)
        return log(level) + 3 * log_root, (step <= -1) | (log(test) > log_ratio)

    return until_accepted(key, shape, propose)


@_log_gamma_above_one.defjvp
def _at_a_fixed_quantile(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = _log_gamma_above_one(*primals)
    return value, tangents[1] * lax.random_gamma_grad(primals[1], exp(value)) * exp(-value)
