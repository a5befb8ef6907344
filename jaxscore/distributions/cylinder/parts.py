"""Marginal and conditional laws that only the cylinder uses, and how its two parts correlate."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, exp, log, log1p, sin, wrap
from jaxscore.distributions.base import Distribution, elementwise, open_uniform, parameter
from jaxscore.distributions.cylinder.coupling import log_mass, pull, slack
from jaxscore.numerics.special import log_i0e
from jaxscore.parameters.domains import between, circle, positive


class MarginalSpeed(Distribution):
    """The speed whatever the direction (Harvey and Palumbo, 2021, equation 44)."""

    scale: Array = parameter(positive)
    shape: Array = parameter(positive)
    concentration: Array = parameter(positive)
    gamma: Array = parameter(positive)
    support = positive

    def logpdf(self, y: ArrayLike) -> Array:
        log_z, v = self.shape * (log(y) - log(self.scale)), self.concentration
        kernel = self.gamma * log_z - exp(log_z) * slack(v) + log_i0e(exp(log_z) * pull(v))
        return kernel + log(self.shape) - log(y) - log_mass(self.gamma, v)

    def _moment(self, power: int) -> Array:
        raised = log_mass(self.gamma + power / self.shape, self.concentration)
        return self.scale**power * exp(raised - log_mass(self.gamma, self.concentration))

    def mean(self) -> Array:
        return self._moment(1)

    def variance(self) -> Array:
        return self._moment(2) - self._moment(1) ** 2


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

    def nodes(self) -> tuple[Array, Array]:
        points, weights = self.law.nodes()
        return points, weights * (1 + self.skew * sin(points - self.loc))

    @elementwise
    def added_information(self) -> Array:
        """What the skew adds to the information on `loc`."""

        def curvature(y: Array) -> Array:
            return (self.skew * cos(y - self.loc)) ** 2 / (1 + self.skew * sin(y - self.loc))

        return self.law.expect(curvature)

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


@elementwise
def circular_linear_correlation(law: Any) -> Array:
    """Of a law on the cylinder (Mardia, 1976), by quadrature over its direction."""
    direction, speed = law.marginals()
    points, weights = direction.nodes()
    # Only the mean speed in each direction covaries with that direction.
    columns = jnp.stack([cos(points), sin(points), law.speed_given(points).mean()], 1)
    columns -= weights @ columns
    covariance = columns.T @ (weights[:, None] * columns)
    explained = covariance[2, :2] @ jnp.linalg.solve(covariance[:2, :2], covariance[2, :2])
    return jnp.sqrt(explained / speed.variance())
