"""The generalised gamma law and its special cases."""

import abc
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, expm1, log, log1p, log_one_minus_exp, polynomial
from jaxscore.distributions.base import Distribution, Entries, on_support, parameter
from jaxscore.distributions.linked import ByHazard, ByMoments, Linked
from jaxscore.distributions.sampling import log_gamma_draws
from jaxscore.numerics.special import LOG_2PI, log_gamma_excess, polygamma, stirling_error
from jaxscore.numerics.statistics import average, mean_and_deviation
from jaxscore.parameters.domains import positive, real

_TINY_SHAPE = 0.005
_POWERS = np.arange(1.0, 18)
_SIGNED = np.cumprod(-1 / _POWERS)
_ZETA = (math.pi**2 / 6, 1.2020569031595942, math.pi**4 / 90, 1.03692775514337, math.pi**6 / 945)
_LOG_FACTORIAL = (0.0, -np.euler_gamma, *((-1) ** k * z / k for k, z in enumerate(_ZETA, 2)))


class LogGamma(Distribution):
    """`loc` plus `scale` times the log of a standard gamma variable."""

    loc: Array = parameter(real)
    scale: Array = parameter(positive)
    shape: Array = parameter(positive)

    def logpdf(self, y: ArrayLike) -> Array:
        # Written about the mode, so that nothing cancels when the shape is huge.
        offset = (y - self.loc) / self.scale - log(self.shape)
        peak = (log(self.shape) - LOG_2PI) / 2 - stirling_error(self.shape) - log(self.scale)
        return peak - self.shape * (expm1(offset) - offset)

    def _information_entries(self) -> Entries:
        shape, scale, centre = self.shape, self.scale, polygamma(0, self.shape + 1)
        return {
            ("loc", "loc"): shape / scale**2,
            ("loc", "scale"): shape * centre / scale**2,
            ("loc", "shape"): 1 / scale,
            ("scale", "scale"): (1 + shape * (polygamma(1, shape + 1) + centre**2)) / scale**2,
            ("scale", "shape"): (centre - 1 / shape) / scale,
            ("shape", "shape"): polygamma(1, shape),
        }

    def bulk(self) -> tuple[Array, Array]:
        return self.loc + self.scale * log(self.shape), self.scale / jnp.sqrt(self.shape)

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        # A tiny shape gives a long plateau that ends in a cliff, which quadrature resolves poorly.
        z = (y - self.loc) / self.scale
        plateau = (self.shape < _TINY_SHAPE) & (z < 0) & (z > -jnp.inf)
        z, shape = jnp.where(plateau, z, -1), jnp.where(plateau, self.shape, _TINY_SHAPE)
        k, signed = _POWERS.astype(z.dtype), _SIGNED.astype(z.dtype)
        series = (signed * exp(k * z[..., None]) / (k + shape[..., None])).sum(-1)
        below = shape * z - polynomial(shape, coefficients=_LOG_FACTORIAL) + log1p(shape * series)
        general = super().log_tails(y)
        above = jnp.where(plateau, log_one_minus_exp(below), general[1])
        return jnp.where(plateau, below, general[0]), above

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return self.loc + self.scale * log_gamma_draws(key, self.shape, self.batch_shape(shape))


class _GammaFamily(Linked, ByMoments):
    """A scale times a power of a standard gamma variable."""

    scale: Array = parameter(positive)

    @property
    @abc.abstractmethod
    def _linked(self) -> LogGamma: ...

    def _log_moment(self, order: int) -> tuple[ArrayLike, Array]:
        law = self._linked
        return law.bulk()[0], log_gamma_excess(law.shape, order * law.scale)


class _WeibullFamily(ByHazard, _GammaFamily):
    """A scale times a power of a standard exponential variable."""

    def _hazard(self, y: Array) -> Array:
        return exp((log(y) - self._linked.loc) / self._linked.scale)

    def _at_hazard(self, hazard: Array) -> Array:
        return exp(self._linked.loc + self._linked.scale * log(hazard))


class GeneralizedGamma(_GammaFamily):
    """The law under which (y / scale)^power is a standard gamma variable of this `shape`."""

    shape: Array = parameter(positive)
    power: Array = parameter(positive)
    special_cases = (("shape", 1.0), ("power", 1.0))

    @property
    def _linked(self) -> LogGamma:
        return LogGamma(log(self.scale), 1 / self.power, self.shape)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        # The mean and the variance of the log, matched at shape 2.
        centre, deviation = mean_and_deviation(log(y), weights)
        power = math.sqrt(math.pi**2 / 6 - 1) / deviation
        return {"scale": exp(centre - (1 - np.euler_gamma) / power), "shape": 2.0, "power": power}


class Gamma(_GammaFamily):
    """The gamma law with mean shape * scale."""

    shape: Array = parameter(positive)
    special_cases = (("shape", 1.0),)

    @property
    def _linked(self) -> LogGamma:
        return LogGamma._of(log(self.scale), 1.0, self.shape)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        # A close approximation to the maximum of the likelihood.
        mean = average(y, weights)
        gap = jnp.maximum(-average(log(y / mean), weights), 1e-14)
        shape = (3 - gap + jnp.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        return {"scale": mean / shape, "shape": shape}

    def mean(self) -> Array:
        return self.shape * self.scale

    def variance(self) -> Array:
        return self.shape * self.scale**2


class Weibull(_WeibullFamily):
    """The law with P(Y > y) = exp(-(y / scale)^shape)."""

    shape: Array = parameter(positive)
    special_cases = (("shape", 1.0),)

    @property
    def _linked(self) -> LogGamma:
        return LogGamma._of(log(self.scale), 1 / self.shape, 1.0)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        centre, deviation = mean_and_deviation(log(y), weights)
        shape = math.pi / math.sqrt(6) / deviation
        return {"scale": exp(centre + np.euler_gamma / shape), "shape": shape}


class Exponential(_WeibullFamily):
    """The exponential law with mean `scale`."""

    @property
    def _linked(self) -> LogGamma:
        return LogGamma._of(log(self.scale), 1.0, 1.0)

    @on_support
    def logpdf(self, y: Array) -> Array:
        return -y / self.scale - log(self.scale)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"scale": average(y, weights)}


class Rayleigh(_WeibullFamily):
    """The length of two independent normal variables with standard deviation `scale`."""

    @property
    def _linked(self) -> LogGamma:
        return LogGamma._of(log(self.scale) + math.log(2) / 2, 0.5, 1.0)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return {"scale": jnp.sqrt(average(y**2, weights) / 2)}
