"""The marginal and conditional laws of the cylinder that have no other use."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammainc, gammaincc
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution, open_uniform, parameter
from jaxscore.distributions.cylinder.coupling import log_mass, pull, slack
from jaxscore.numerics.domains import between, circle, positive
from jaxscore.numerics.elementary import (
    cos,
    exp,
    floating,
    log,
    log1p,
    log_one_minus_exp,
    sin,
    wrap,
)
from jaxscore.numerics.special import log_gamma, log_i0e


class _Stretched(Distribution):
    """A speed of `scale` * z^(1/`shape`), for some law of z."""

    scale: Array = parameter(positive)
    shape: Array = parameter(positive)
    support = positive

    def _log_kernel(self, log_z: Array) -> Array:
        """The log density of log z."""
        raise NotImplementedError

    def _log_moment(self, power: Array) -> Array:
        """log E(z^power)."""
        raise NotImplementedError

    def _log_z(self, y: ArrayLike) -> Array:
        return self.shape * (log(jnp.maximum(floating(y), 0)) - log(self.scale))

    def _speed(self, z: Array) -> Array:
        return self.scale * exp(log(z) / self.shape)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._log_kernel(self._log_z(y)) + log(self.shape) - log(y)

    def mean(self) -> Array:
        return self.scale * exp(self._log_moment(1 / self.shape))

    def variance(self) -> Array:
        return self.scale**2 * exp(self._log_moment(2 / self.shape)) - self.mean() ** 2


class WeibullSpeed(_Stretched):
    """The speed in a known direction, where z is exponential."""

    def _log_kernel(self, log_z: Array) -> Array:
        return log_z - exp(log_z)

    def _log_moment(self, power: Array) -> Array:
        return log_gamma(1 + power)

    def bulk(self) -> tuple[Array, Array]:
        return log(self.scale), 1 / self.shape

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        above = jnp.where(floating(y) <= 0, 0, -exp(self._log_z(y)))
        return log_one_minus_exp(above), above

    def quantile(self, p: ArrayLike) -> Array:
        return self._speed(-log1p(-floating(p)))


class GammaSpeed(_Stretched):
    """The speed in a known direction, where z has a gamma law."""

    gamma: Array = parameter(positive)

    def _log_kernel(self, log_z: Array) -> Array:
        return self.gamma * log_z - exp(log_z) - log_gamma(self.gamma)

    def _log_moment(self, power: Array) -> Array:
        return log_gamma(self.gamma + power) - log_gamma(self.gamma)

    def bulk(self) -> tuple[Array, Array]:
        return log(self.scale) + log(self.gamma) / self.shape, lax.rsqrt(self.gamma) / self.shape

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        z = jnp.where(floating(y) <= 0, 0, exp(self._log_z(y)))
        return log(gammainc(self.gamma, z)), log(gammaincc(self.gamma, z))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return self._speed(jax.random.gamma(key, self.gamma, self.batch_shape(shape)))


class MarginalSpeed(_Stretched):
    """The speed whatever the direction (Harvey and Palumbo, 2021, equation 44)."""

    concentration: Array = parameter(positive)
    gamma: Array = parameter(positive)

    def _log_kernel(self, log_z: Array) -> Array:
        z, v = exp(log_z), self.concentration
        return self.gamma * log_z - z * slack(v) + log_i0e(z * pull(v)) - log_mass(self.gamma, v)

    def _log_moment(self, power: Array) -> Array:
        v = self.concentration
        return log_mass(self.gamma + power, v) - log_mass(self.gamma, v)


class SineSkewed(Distribution):
    """The density of `law`, which is symmetric about its loc, times 1 + `skew` * sin(y - loc)."""

    law: Distribution
    skew: Array = parameter(between(-1, 1))
    support = circle

    @property
    def loc(self) -> Array:
        """The centre of `law`."""
        return self.law.values()["loc"]

    def logpdf(self, y: ArrayLike) -> Array:
        return self.law.logpdf(y) + log1p(self.skew * sin(y - self.loc))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size, (first, second) = self.batch_shape(shape), jax.random.split(key)
        error = self.law.sample(first, size) - self.loc
        kept = 2 * open_uniform(second, size) < 1 + self.skew * sin(error)
        return wrap(self.loc + jnp.where(kept, error, -error))


class SineSkewedWrappedCauchy(SineSkewed):
    """The case of a wrapped Cauchy `law`, whose moments have a closed form."""

    def resultant(self) -> Array:
        rho = self.law.values()["rho"]
        turn = lax.complex(cos(self.loc), sin(self.loc))
        return turn * (rho + 0.5j * self.skew * (1 - rho**2))
