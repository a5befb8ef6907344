"""Integrals and quantiles of a density on the real line that is known only through its log."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscore.backend.elementary import exp, log, log_one_minus_exp

LogDensity = Callable[[Array], Array]

# The double-exponential rule for a half line, which copes with heavy tails and with a kink at 0.
_SPACING = 1 / 20
_STEPS = np.arange(-78, 91) * _SPACING
_NODES = np.exp(math.pi / 2 * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(_SPACING * math.pi / 2 * np.cosh(_STEPS) * _NODES)
_DISTANCES = 2.0 ** np.arange(-70, 71)
_STRETCHES = 4.0 ** np.arange(-28, 12)
# JAX gets copies of these: it remembers a NumPy array in the precision of its first use.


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
    distances = _DISTANCES.copy()
    within = _heights(log_density, mode + side * distances) > log_density(mode) - drop
    return jnp.max(jnp.where(within, distances, distances[0]))


@jax.custom_jvp
def _with_derivatives_of(value: Array, twin: Array) -> Array:
    """`value`. Its equal `twin` supplies the derivatives, and is dead code if none are taken."""
    return value


@_with_derivatives_of.defjvp
def _twin_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _with_derivatives_of(*primals), tangents[1]


def half_line(log_density: LogDensity, start: Array, width: Array) -> tuple[Array, Array]:
    """Nodes from `start` to infinity in the direction of `width`, and the log mass at each."""
    nodes = start + width * _NODES.copy()
    frozen = lax.stop_gradient(_heights(log_density, nodes) + _LOG_WEIGHTS.copy())
    # Nodes that carry nothing may overflow, which would spoil the derivatives.
    useful = (frozen >= frozen.max() - 70) & (frozen > -jnp.inf)
    nodes = jnp.where(useful, nodes, lax.stop_gradient(nodes[jnp.argmax(frozen)]))
    masses = _with_derivatives_of(frozen, jax.vmap(log_density)(nodes)) + log(abs(width))
    return nodes, jnp.where(useful, masses, -jnp.inf)


def log_total(log_masses: Array) -> Array:
    """The log of the sum of masses, given their logs."""
    top = lax.stop_gradient(log_masses).max()
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + log(exp(log_masses - top).sum())


def log_tails(log_density: LogDensity, mode: Array, width: Array, at: Array) -> tuple[Array, Array]:
    """The log mass below and above `at`. The tail away from the mode is integrated directly."""
    upper = at > mode
    reach = lax.stop_gradient(jnp.where(upper, 1, -1) * (width + abs(at - mode)))
    steps = reach * _STRETCHES.copy()
    heights = lax.stop_gradient(_heights(log_density, at + steps))
    # The rule is at its best when scaled to the distance over which the density falls by e.
    within = (heights > heights[0] - 1).sum()
    _, masses = half_line(log_density, at, steps[jnp.minimum(within, len(steps) - 1)])
    tail = jnp.minimum(log_total(masses), 0)
    rest = log_one_minus_exp(tail)
    return jnp.where(upper, rest, tail), jnp.where(upper, tail, rest)


def invert(
    log_odds: Callable[[Array], tuple[Array, Array]], centre: Array, width: Array, target: Array
) -> Array:
    """Where the log odds, given with their slope, equal `target`: Newton steps in a bracket."""
    tolerance = 16 * jnp.finfo(target.dtype).eps

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        v, low, high, _, count = state
        grown = exp(v)
        value, slope = log_odds(centre + width * (grown - 1 / grown) / 2)
        value, slope = value - target, slope * width * (grown + 1 / grown) / 2
        above = jnp.where(jnp.isnan(value), v > 0, value > 0)
        low, high = jnp.where(above, low, v), jnp.where(above, v, high)
        newton = v - jnp.clip(value / slope, -1 - abs(v), 1 + abs(v))
        trusted = (newton >= low) & (newton <= high) & ((count < 12) | (count % 3 > 0))
        # The slope is a difference of logs, which has no digits left when they are huge.
        trusted &= (abs(value) < 1e4) & jnp.isfinite(slope)
        # A side of the bracket may still be at the end of the range.
        middle = jnp.clip((low + high) / 2, v - 1 - abs(v), v + 1 + abs(v))
        new = jnp.where(trusted, newton, middle)
        return new, low, high, abs(new - v), count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[3] > tolerance**0.8 * (1 + abs(state[0]))) & (state[4] < 120)

    zero = jnp.zeros_like(target)
    first: tuple[Array, ...] = (zero, zero - 300, zero + 300, zero + 1, zero)
    v = lax.while_loop(unfinished, improve, first)[0]
    return centre + width * jnp.sinh(v)
