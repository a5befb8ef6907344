"""Weighted summaries of one series with gaps, for starting values. Time is the first axis."""

import jax.numpy as jnp
from jax import Array

from jaxscore.backend.elementary import cos, sin, wrap


def average(values: Array, weights: Array) -> Array:
    """The weighted mean. A value of weight 0 may be anything, NaN included."""
    return jnp.where(weights > 0, weights * values, 0).sum(0) / weights.sum(0)


def mean_and_deviation(y: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation."""
    mean = average(y, weights)
    return mean, jnp.sqrt(average((y - mean) ** 2, weights))


def centre_and_spread(y: Array, weights: Array) -> tuple[Array, Array]:
    """A mean that an outlier hardly moves, and the mean absolute deviation from it."""
    mean, deviation = mean_and_deviation(y, weights)
    distance = jnp.where(weights > 0, y - mean, 0) / deviation
    centre = average(y, weights / (1 + distance**2 / 8))
    return centre, average(abs(y - centre), weights)


def direction_and_length(y: Array, weights: Array) -> tuple[Array, Array]:
    """The mean direction and the mean resultant length of angles."""
    sine, cosine = average(sin(y), weights), average(cos(y), weights)
    return jnp.arctan2(sine, cosine), jnp.sqrt(sine**2 + cosine**2)


def previous(values: Array, lag: int = 1) -> Array:
    """The value `lag` steps earlier, and 0 before the series began."""
    return jnp.concatenate([jnp.zeros_like(values[:lag]), values[:-lag]])


def innovations(y: Array, centre: Array, circular: bool) -> tuple[Array, Array]:
    """The series less what the previous value predicts of it, and its first autocorrelation."""
    deviation = jnp.nan_to_num(wrap(y - centre) if circular else y - centre)
    before = previous(deviation)
    if circular:
        # Steps are measured round the circle, so that the cut opposite the centre does no harm.
        deviation = before + wrap(deviation - before)
    paired = jnp.where(jnp.isnan(y), 0, before)
    slope = jnp.nan_to_num((deviation * paired).sum() / (paired * paired).sum())
    slope = jnp.clip(slope, -0.99, 0.99)
    if not circular:
        return y - slope * before, slope
    # That slope is near 1 for diffuse angles, however independent. Their sines are not misled.
    sine = jnp.nan_to_num(sin(y - centre))
    return y - slope * before, jnp.clip(
        (sine * previous(sine)).sum() / (sine**2).sum(), -0.99, 0.99
    )
