"""The log-normal and logit-normal laws."""

from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import parameter
from jaxscore.distributions.linked import ByMoments, Linked
from jaxscore.distributions.normal import Normal
from jaxscore.parameters.domains import positive, real, unit


class _NormalOnLink(Linked):
    loc: Array = parameter(real)
    scale: Array = parameter(positive)

    @property
    def _linked(self) -> Normal:
        return Normal(self.loc, self.scale)

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        return self._linked.natural_factor(name, self.support.to_link(y))

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        return Normal.guess(cls.support.to_link(y), weights)


class LogNormal(_NormalOnLink, ByMoments):
    """The law under which log y is `Normal(loc, scale)`."""

    def _log_moment(self, order: int) -> tuple[ArrayLike, Array]:
        return self.loc, (order * self.scale) ** 2 / 2


class LogitNormal(_NormalOnLink):
    """The law under which log(y / (1 - y)) is `Normal(loc, scale)`."""

    support = unit
