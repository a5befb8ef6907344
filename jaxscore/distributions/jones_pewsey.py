"""The family of Jones and Pewsey (2005)."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, expm1, log, log1p, polynomial, sin, wrap
from jaxscore.distributions.base import open_uniform, parameter
from jaxscore.distributions.sampling import until_accepted
from jaxscore.distributions.symmetric_circular import SymmetricCircular
from jaxscore.distributions.von_mises import VonMises
from jaxscore.parameters.domains import circle, positive, real

# Near psi = 0 two quotients are 0/0, and their power series stand in.
_NEAR = 0.1
_EXPM1_OVER_X = tuple(1 / math.factorial(k + 1) for k in range(12))
_LOG1P_OVER_X = tuple((-1) ** k / (k + 1) for k in range(18))
_GRID = np.linspace(-1, 1, 128)
_STEPS = 16  # of the sampler's envelope


class JonesPewsey(SymmetricCircular):
    """The density proportional to (cosh(k psi) + sinh(k psi) cos(y - loc))^(1/psi), k being
    `concentration`. It is von Mises at psi = 0, wrapped Cauchy at -1 and a cardioid at 1."""

    loc: Array = parameter(circle)
    concentration: Array = parameter(positive)
    psi: Array = parameter(real)
    special_cases = (("psi", 0.0), ("psi", -1.0))

    def _sharpness(self) -> Array:
        x = -2 * self.concentration * self.psi
        near = abs(x) < _NEAR
        far = jnp.where(near, 1, x)
        series = polynomial(jnp.where(near, x, 0), coefficients=_EXPM1_OVER_X)
        return self.concentration * jnp.where(near, series, expm1(far) / far)

    def _log_height(self, sine2: Array, cosine2: Array) -> Array:
        """The log density less its peak, from the squared sine and cosine of half the error."""
        fall = 2 * self._sharpness() * sine2
        x = -self.psi * fall
        near = abs(x) < _NEAR
        series = -fall * polynomial(jnp.where(near, x, 0), coefficients=_LOG1P_OVER_X)
        base = cosine2 + exp(-2 * self.concentration * self.psi) * sine2
        return jnp.where(near, series, log(base) / jnp.where(near, 1, self.psi))

    def _log_height_at(self, error: ArrayLike) -> Array:
        return self._log_height(sin(error * 0.5) ** 2, cos(error * 0.5) ** 2)

    def _leading(self, values: np.ndarray, rank: int) -> Array:
        """`values` along a new first axis, before `rank` others."""
        return jnp.asarray(values, self.psi.dtype).reshape(-1, *[1] * rank)

    def _masses(self) -> tuple[Array, Array]:
        """The cosines of errors along the first axis, and the unnormalised mass at each.

        The constant is a Legendre function. This is its trapezoid rule in u = log tan(error/2),
        with even steps from the width of the peak out to a right angle and long ones beyond.
        """
        x = self._leading(_GRID, max(self.concentration.ndim, self.psi.ndim))
        half = lax.stop_gradient(log1p(2 * self._sharpness()) / 4)
        tangent = exp((half + 3) * x - half + 30 * x**9)
        step = (half + 3 + 270 * x**8) * float(_GRID[1] - _GRID[0])
        sine_cosine = 1 / (tangent + 1 / tangent)
        sine2, cosine2 = sine_cosine * tangent, sine_cosine / tangent
        return cosine2 - sine2, 4 * sine_cosine * step * exp(self._log_height(sine2, cosine2))

    def logpdf(self, y: ArrayLike) -> Array:
        return self._log_height_at(y - self.loc) - log(self._masses()[1].sum(0))

    def _resultant_length(self) -> Array:
        cosines, masses = self._masses()
        return (cosines * masses).sum(0) / masses.sum(0)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return VonMises.guess(y, weights) | {"psi": 0.0}

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        # Rejection from a staircase whose steps widen geometrically from the peak.
        size, narrowest = self.batch_shape(shape), self.bulk()[1] / 4
        powers = self._leading(np.linspace(1, 0, _STEPS), len(size))
        outer = math.pi * exp(powers * log(narrowest / math.pi))
        inner = jnp.concatenate([jnp.zeros_like(outer[:1]), outer[:-1]])
        ceilings = self._log_height_at(inner)
        areas = jnp.cumsum(exp(ceilings) * (outer - inner), 0)
        steps = self._leading(np.arange(_STEPS), len(size))

        def propose(key: Array) -> tuple[Array, Array]:
            pick, place, test = open_uniform(key, (3, *size))
            step = (areas[:-1] < pick * areas[-1]).sum(0) == steps
            low, high, ceiling = ((step * part).sum(0) for part in (inner, outer, ceilings))
            new = jnp.where(place < 0.5, -1, 1) * (low + (high - low) * abs(2 * place - 1))
            return new, log(test) > self._log_height_at(new) - ceiling

        return wrap(self.loc + until_accepted(key, jnp.zeros(size, areas.dtype), propose))
