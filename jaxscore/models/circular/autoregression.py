"""What SCARMA, IAR and CAR share: an autoregression on a function of the angle from `loc`."""

import abc
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxscore.backend.elementary import wrap
from jaxscore.distributions.von_mises import VonMises
from jaxscore.models.base import Model, Params
from jaxscore.models.starts import Draw, Search, Start
from jaxscore.numerics.special import bessel_ratio
from jaxscore.numerics.statistics import average, direction_and_length, previous
from jaxscore.parameters.domains import Domain, circle, real

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

Lags = tuple[Array, ...]
"""Latest first."""


def shifted(lags: Lags, newest: Array | float) -> Lags:
    """The lags one step later."""
    return (jnp.asarray(newest), *lags)[: len(lags)]


def numbered(stem: str, order: int) -> tuple[str, ...]:
    """`stem1`, `stem2`, ..."""
    return tuple(f"{stem}{lag}" for lag in range(1, order + 1))


def weighted_sum(params: Params, stem: str, lags: Lags) -> Array:
    """Each lag times its coefficient."""
    names = numbered(stem, len(lags))
    return jnp.asarray(sum(params[name] * lag for name, lag in zip(names, lags, strict=True)))


class Regression(NamedTuple):
    """A candidate `loc`, and least squares on the lags about it."""

    loc: Array
    coefficients: Array
    fitted: Array
    size: Array
    """The root mean square of a regressor."""


class LaggedCircular(Model):
    """A model of directions given the last `p` of them."""

    p: eqx.AbstractVar[int]

    def __repr__(self) -> str:
        # The order is stated even where it is the default.
        name, _, rest = super().__repr__().partition("(")
        order = "" if rest.startswith("p=") else f"p={self.p}" + ", " * (rest != ")")
        return f"{name}({order}{rest}"

    @abc.abstractmethod
    def initial(self, params: Params) -> Any:
        """The lags before the sample."""

    @property
    def lags(self) -> int:
        return self.p

    @property
    def support(self) -> Domain:
        return circle

    def support_at(self, params: Params) -> Domain:
        return circle


class CircularAutoregression(LaggedCircular):
    """A model on `p` lags of `_transform(y - loc)`, which are 0 before the sample."""

    conditional: eqx.AbstractVar[bool]

    @abc.abstractmethod
    def _transform(self, deviation: Array) -> Array:
        """What enters the autoregression, given an angle from `loc` that may be cut anywhere."""

    @property
    def assumes_presample(self) -> bool:
        return not self.conditional

    @property
    def search(self) -> Search:
        # The likelihood has several maxima in `loc` even in long samples, so there is no scout.
        return Search(rounds=4)

    @property
    def _mean_parameters(self) -> dict[str, Domain]:
        return {"loc": circle} | dict.fromkeys(numbered("ar", self.p), real)

    def _candidate_loc(self, y: Array, draw: Draw) -> Array:
        """Half lie all round the circle, and half within the spread of the data.

        They are placed from the mean direction, so that they turn with the data.
        """
        direction, length = direction_and_length(y, 1.0 * ~jnp.isnan(y))
        offset = wrap(_GOLDEN_ANGLE * (draw.index // 2))
        near = 0.7 * jnp.sqrt(jnp.maximum(1 - length, 0)) * draw.normal()
        return direction + jnp.where(draw.index % 2 == 0, offset, near)

    def _regression(self, y: Array, draw: Draw, transformed: bool) -> Regression:
        """Regresses the angle from a candidate `loc`, or its transform, on the lags."""
        loc, seen = self._candidate_loc(y, draw), 1.0 * ~jnp.isnan(y)
        terms = jnp.nan_to_num(self._transform(y - loc))
        size = jnp.sqrt(average(terms**2, seen))
        if not self.p:
            return Regression(loc, jnp.zeros(0), 0 * terms, size)
        design = jnp.stack([previous(terms, lag) for lag in range(1, self.p + 1)], 1)
        target = terms if transformed else jnp.nan_to_num(wrap(y - loc))
        used = design * seen[:, None]
        gram = used.T @ used + 1e-6 * size**2 * jnp.eye(self.p)
        coefficients = jnp.linalg.solve(gram, used.T @ target)
        return Regression(loc, coefficients, design @ coefficients, size)

    def _von_mises_start(self, found: Regression, errors: Array) -> Start:
        """The start for a von Mises law whose errors about its location are `errors`."""
        concentration = VonMises.guess(errors, 1.0 * ~jnp.isnan(errors))["concentration"]
        error = jnp.minimum((concentration * bessel_ratio(concentration)) ** -0.5, 3)
        names = numbered("ar", self.p)
        values = {"loc": found.loc, "concentration": concentration}
        units = {
            "loc": error / jnp.maximum(abs(1 - found.coefficients.sum()), 0.5),
            "concentration": 1.4 + error,
        }
        return Start(
            values | dict(zip(names, found.coefficients, strict=True)),
            units | dict.fromkeys(names, error / found.size),
        )
