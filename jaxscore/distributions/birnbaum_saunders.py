"""The Birnbaum-Saunders, or fatigue-life, law."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, expm1, log, softplus
from jaxscore.distributions.base import Distribution, Entries, parameter
from jaxscore.distributions.linked import Linked
from jaxscore.distributions.normal import Normal
from jaxscore.numerics.statistics import average
from jaxscore.parameters.domains import positive, real


class _SinhNormal(Distribution):
    """The law under which 2 * sinh((y - loc) / 2) is `Normal(0, shape)`."""

    loc: Array = parameter(real)
    shape: Array = parameter(positive)

    def _normal_value(self, y: ArrayLike) -> Array:
        half = (y - self.loc) / 2
        return expm1(half) - expm1(-half)

    def logpdf(self, y: ArrayLike) -> Array:
        log_cosh = softplus(y - self.loc) - (y - self.loc) / 2 - math.log(2)
        return Normal._of(0.0, self.shape).logpdf(self._normal_value(y)) + log_cosh

    def _information_entries(self) -> Entries:
        # Below 1e-3 this term is a millionth of the rest, and its exponent would cancel.
        z = 2 / jnp.maximum(self.shape, 1e-3)
        mills = math.sqrt(2 * math.pi) * z * exp(z**2 / 2 + log_ndtr(-z, 8))
        return {
            ("loc", "loc"): 1 / self.shape**2 + 0.5 - mills / 4,
            ("loc", "shape"): 0.0,
            ("shape", "shape"): 2 / self.shape**2,
        }

    def bulk(self) -> tuple[Array, Array]:
        return self.loc, 2 * jnp.arcsinh(self.shape / 2)

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        return Normal._of(0.0, self.shape).log_tails(self._normal_value(y))

    def quantile(self, p: ArrayLike) -> Array:
        return self.loc + 2 * jnp.arcsinh(Normal._of(0.0, self.shape).quantile(p) / 2)


class BirnbaumSaunders(Linked):
    """The law under which sqrt(y / scale) - sqrt(scale / y) is `Normal(0, shape)`."""

    scale: Array = parameter(positive)
    shape: Array = parameter(positive)
    support = positive

    @property
    def _linked(self) -> Distribution:
        return _SinhNormal(log(self.scale), self.shape)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        scale = jnp.sqrt(average(y, weights) / average(1 / y, weights))
        return {"scale": scale, "shape": jnp.sqrt(average((y - scale) ** 2 / y, weights) / scale)}

    def mean(self) -> Array:
        return self.scale * (1 + self.shape**2 / 2)

    def variance(self) -> Array:
        return (self.scale * self.shape) ** 2 * (1 + 1.25 * self.shape**2)
