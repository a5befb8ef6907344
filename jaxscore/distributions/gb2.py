"""The generalised beta law of the second kind, and its special cases."""

import abc
import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, log, log_one_minus_exp, softplus
from jaxscore.distributions.base import parameter
from jaxscore.distributions.egb2 import EGB2
from jaxscore.distributions.linked import ByHazard, ByMoments, Linked
from jaxscore.numerics.special import log_gamma_excess
from jaxscore.numerics.statistics import average, centre_and_spread
from jaxscore.parameters.domains import positive


class _GB2Family(Linked, ByMoments):
    """The exponential of an EGB2 variable."""

    scale: Array = parameter(positive)

    @property
    @abc.abstractmethod
    def _linked(self) -> EGB2: ...

    def _log_moment(self, order: int) -> tuple[ArrayLike, Array]:
        law = self._linked
        exists = order * law.scale < law.zeta
        step = jnp.where(exists, order * law.scale, 0)
        value = log_gamma_excess(law.xi, step) + log_gamma_excess(law.zeta, -step)
        return law.bulk()[0], jnp.where(exists, value, jnp.inf)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        # The log-logistic law, whose power is the second parameter.
        centre, spread = centre_and_spread(log(y), weights)
        return dict(zip(cls.domains(), (exp(centre), math.log(4) / spread), strict=False))


class _BurrFamily(ByHazard, _GB2Family):
    """The laws with xi = 1."""

    def _hazard(self, y: Array) -> Array:
        law = self._linked
        return law.zeta * softplus((log(y) - law.loc) / law.scale)

    def _at_hazard(self, hazard: Array) -> Array:
        law = self._linked
        share = hazard / law.zeta
        return exp(law.loc + law.scale * (share + log_one_minus_exp(-share)))


class GB2(_GB2Family):
    """The law under which log y is `EGB2(log(scale), 1 / power, xi, zeta)`.

    Moments exist below the tail index, power * zeta.
    """

    power: Array = parameter(positive)
    xi: Array = parameter(positive)
    zeta: Array = parameter(positive)
    special_cases = (("xi", 1.0),)

    @property
    def _linked(self) -> EGB2:
        return EGB2(log(self.scale), 1 / self.power, self.xi, self.zeta)


class Burr(_BurrFamily):
    """Burr's type XII: P(Y > y) = (1 + (y / scale)^power)^-shape."""

    power: Array = parameter(positive)
    shape: Array = parameter(positive)
    special_cases = (("power", 1.0), ("shape", 1.0))

    @property
    def _linked(self) -> EGB2:
        return EGB2._of(log(self.scale), 1 / self.power, 1.0, self.shape)


class LogLogistic(_BurrFamily):
    """The law with P(Y > y) = 1 / (1 + (y / scale)^shape), also called Fisk's."""

    shape: Array = parameter(positive)

    @property
    def _linked(self) -> EGB2:
        return EGB2._of(log(self.scale), 1 / self.shape, 1.0, 1.0)


class Lomax(_BurrFamily):
    """The Pareto law that starts at 0: P(Y > y) = (1 + y / scale)^-shape."""

    shape: Array = parameter(positive)

    @property
    def _linked(self) -> EGB2:
        return EGB2._of(log(self.scale), 1.0, 1.0, self.shape)

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        # At shape 3 the mean of log(y / scale) is digamma(1) - digamma(3).
        return {"scale": exp(average(log(y), weights) + 1.5), "shape": 3.0}
