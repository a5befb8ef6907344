"""Integrals and quantiles of a density on the real line that is known only through its log."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscore.numerics.elementary import exp, log, log_one_minus_exp

LogDensity = Callable[[Array], Array]

# The double-exponential rule for a half line, which copes with heavy tails and with a kink at 0.
_SPACING = 1 / 20
_STEPS = np.arange(-78, 91) * _SPACING
_NODES = np.exp(math.pi / 2 * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(_SPACING * math.pi / 2 * np.cosh(_STEPS) * _NODES)
_DISTANCES = 2.0 ** np.arange(-70, 71)


def _heights(log_density: LogDensity, points: Array) -> Array:
    values = jax.vmap(log_density)(points)
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def find_mode(log_density: LogDensity, reach: float = 1e17) -> Array:
    """The highest point within `reach` of 0, by a grid that closes in on it."""

    def close_in(_: int, window: tuple[Array, Array]) -> tuple[Array, Array]:
        grid = window[0] + window[1] * jnp.linspace(-1, 1, 33)
        return grid[jnp.argmax(_heights(log_density, jnp.sinh(grid)))], window[1] / 16

    window = (jnp.zeros(()), jnp.full((), math.asinh(reach)))
    return jnp.sinh(lax.fori_loop(0, 13, close_in, window)[0])


def distance_to_drop(log_density: LogDensity, mode: Array, side: float, drop: float) -> Array:
    """How far to one side of the mode the log density stays within `drop`, to a factor of 2."""
    within = _heights(log_density, mode + side * _DISTANCES) > log_density(mode) - drop
    return jnp.max(jnp.where(within, _DISTANCES, _DISTANCES[0]))


def half_line(log_density: LogDensity, start: Array, width: Array) -> tuple[Array, Array]:
    """Nodes from `start` to infinity in the direction of `width`, and the log mass at each."""
    nodes = start + width * _NODES
    frozen = lax.stop_gradient(_heights(log_density, nodes) + _LOG_WEIGHTS)
    # Nodes that carry nothing may overflow, which would spoil the derivatives.
    useful = frozen > frozen.max() - 70
    nodes = jnp.where(useful, nodes, lax.stop_gradient(nodes[jnp.argmax(frozen)]))
    masses = jax.vmap(log_density)(nodes) + _LOG_WEIGHTS + log(abs(width))
    return nodes, jnp.where(useful, masses, -jnp.inf)


def log_tails(log_density: LogDensity, mode: Array, width: Array, at: Array) -> tuple[Array, Array]:
    """The log mass below and above `at`. The tail away from the mode is integrated directly."""
    upper = at > mode
    slope = jnp.nan_to_num(abs(jax.grad(log_density)(at)), posinf=0)
    local = lax.stop_gradient(1 / (slope + 1 / (width + abs(at - mode))))
    _, masses = half_line(log_density, at, jnp.where(upper, local, -local))
    tail = jnp.minimum(jax.nn.logsumexp(masses), 0)
    rest = log_one_minus_exp(tail)
    return jnp.where(upper, rest, tail), jnp.where(upper, tail, rest)


def invert(log_odds: LogDensity, centre: Array, width: Array, target: Array) -> Array:
    """The point at which the increasing `log_odds` equals `target`: Newton steps in a bracket."""
    tolerance = 16 * jnp.finfo(target.dtype).eps

    def gap(v: Array) -> Array:
        return log_odds(centre + width * (exp(v) - exp(-v)) / 2) - target

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        v, low, high, _, count = state
        value, slope = jax.jvp(gap, (v,), (jnp.ones_like(v),))
        above = jnp.where(jnp.isnan(value), v > 0, value > 0)
        low, high = jnp.where(above, low, v), jnp.where(above, v, high)
        newton = v - jnp.clip(value / slope, -1 - abs(v), 1 + abs(v))
        trusted = (newton >= low) & (newton <= high) & ((count < 12) | (count % 3 > 0))
        new = jnp.where(trusted, newton, (low + high) / 2)
        return new, low, high, abs(new - v), count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[3] > tolerance**0.8 * (1 + abs(state[0]))) & (state[4] < 120)

    zero = jnp.zeros_like(target)
    first: tuple[Array, ...] = (zero, zero - 300, zero + 300, zero + 1, zero)
    v = lax.while_loop(unfinished, improve, first)[0]
    return centre + width * jnp.sinh(v)
