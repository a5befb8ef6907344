"""LM statistics from the model's own information: against a wider model, and of a law's shape."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.distributions.base import Distribution
from jaxscore.inference import margins, residuals
from jaxscore.inference.battery import Battery
from jaxscore.inference.conditional import Conditional
from jaxscore.inference.serial import ChiSquared, whitener
from jaxscore.inference.sums import Sums


def gradient_statistic(battery: Battery) -> ChiSquared:
    """The gradient's squared length in the inverse information, whose rank is `df`."""
    if battery.has_margins:
        gradient = battery.conditional.gradient
    else:
        scores = battery.scores[battery.predictions.terms]
        gradient = scores.sum(0) @ whitener(scores.T @ scores)
    return ChiSquared(float(gradient @ gradient), len(gradient))


def _with_harmonics(law: Distribution, y: Array) -> Array:
    direction = margins.margins(law)[0]
    centre = direction.mean()

    def harmonics(angle: Array) -> Array:
        return jnp.stack([jnp.cos(2 * (angle - centre)), jnp.sin(2 * (angle - centre))])

    own = harmonics(y.reshape(-1)[0]) - direction.expect(harmonics)
    return jnp.concatenate([residuals.density_slopes(law, y), own])


def harmonic_sums(battery: Battery) -> Sums:
    """Those of the cosine and sine of twice each direction's error, less their predicted means."""
    found, r = battery.predictions, battery.quantile_residuals
    conditional = Conditional(found, r, battery.slopes, _with_harmonics)
    last_two = range(conditional.first_power - 2, conditional.first_power)
    return conditional.sums(last_two, np.broadcast_to(np.eye(2), (found.length, 2, 2)))


def efficient_statistic(sums: Sums) -> ChiSquared:
    """The sums' squared length in the inverse of their covariance."""
    standard = sums.values @ whitener(sums.covariance)
    return ChiSquared(float(standard @ standard), len(standard))
