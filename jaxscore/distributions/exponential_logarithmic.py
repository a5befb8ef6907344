"""The exponential-logarithmic law."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, expm1, log, log1p, log_one_minus_exp
from jaxscore.distributions.base import Entries, integrated_information, on_support, parameter
from jaxscore.distributions.linked import ByHazard
from jaxscore.numerics.special import log_quotient
from jaxscore.numerics.statistics import average
from jaxscore.parameters.domains import positive, unit


class ExponentialLogarithmic(ByHazard):
    """The law with P(Y > y) = log(1 - (1 - shape) * exp(-y / scale)) / log(shape).

    Its hazard falls with y. As `shape` tends to 1 it becomes `Exponential(scale)`.
    """

    scale: Array = parameter(positive)
    shape: Array = parameter(unit)
    support = positive

    @property
    def _shape(self) -> Array:
        """Every formula is 0/0 at 1, and has reached its limit one rounding error before."""
        return jnp.where(self.shape == 1, 1 - jnp.finfo(self.shape.dtype).eps, self.shape)

    @on_support
    def logpdf(self, y: Array) -> Array:
        p, z = self._shape, y / self.scale
        return log((p - 1) / log(p)) - log(self.scale) - z - log(p - (1 - p) * expm1(-z))

    def _information_entries(self) -> Entries:
        # Free of the scale, so that a filter in which only the scale moves integrates once.
        standard = integrated_information(ExponentialLogarithmic._of(1.0, self.shape))
        return {
            ("scale", "scale"): standard[..., 0, 0] / self.scale**2,
            ("scale", "shape"): standard[..., 0, 1] / self.scale,
            ("shape", "shape"): standard[..., 1, 1],
        }

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"scale": 1.35 * average(y, weights), "shape": 0.3}

    def bulk(self) -> tuple[Array, Array]:
        return log(self.scale), jnp.ones_like(self.scale)

    def _hazard(self, y: Array) -> Array:
        p, z = self._shape, y / self.scale
        below = log1p(-(1 - p) * expm1(-z) / p) / -log(p)
        # Past 40 scales the hazard is constant to the last digit, and exp(-z) may underflow.
        capped = jnp.minimum(z, 40)
        rest = log_quotient(p - (1 - p) * expm1(-capped), 1.0, (p - 1) * exp(-capped))
        early = -log1p(-jnp.minimum(below, 0.75))
        return jnp.where(below < 0.5, early, z - capped - log(rest / log(p)))

    def _at_hazard(self, hazard: Array) -> Array:
        p = self._shape
        # 1 - exp(-z) keeps the digits of a small z, and exp(-z) those of a large one.
        gone = p * expm1(log(p) * expm1(-hazard)) / (1 - p)
        late = log1p(-p) - log_one_minus_exp(log(p) * exp(-hazard))
        return self.scale * jnp.where(gone < 0.5, -log1p(-jnp.minimum(gone, 0.75)), late)
