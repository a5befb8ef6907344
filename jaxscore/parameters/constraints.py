"""Joint constraints on several parameters, met by construction through working values."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.parameters.domains import Domain, between, unit


@dataclass(frozen=True)
class Constraint(abc.ABC):
    """A one-to-one map between the parameters `names` and as many free working values.

    The parameters are admissible exactly when each working value lies in its own domain.
    """

    names: tuple[str, ...]

    @property
    @abc.abstractmethod
    def domains(self) -> tuple[Domain, ...]:
        """The domain of each working value."""

    @property
    @abc.abstractmethod
    def requirement(self) -> str:
        """What the parameters must do, to follow "must" in a message."""

    @abc.abstractmethod
    def to_working(self, values: Sequence[Array]) -> list[Array]:
        """The working values of these parameters."""

    @abc.abstractmethod
    def from_working(self, working: Sequence[Array]) -> list[Array]:
        """The parameters of these working values."""

    def admits(self, values: Sequence[Array]) -> Array:
        """Whether the parameters meet the constraint."""
        pairs = zip(self.domains, self.to_working(values), strict=True)
        return jnp.stack([domain.admits(value) for domain, value in pairs]).all(0)


# Separate scalars vectorise best over a batch, but their operations grow with the order's square.
_MOST_SCALARS = 6


def partial_autocorrelations(coefficients: Sequence[Array]) -> list[Array]:
    """Of an autoregression, by the Durbin-Levinson recursion run backward."""
    partials: list[Array] = []
    rest: Any = coefficients if len(coefficients) <= _MOST_SCALARS else jnp.stack(coefficients)
    for _ in coefficients:
        partials.insert(0, rest[-1])
        rest = _reflected(rest[:-1], -partials[0], 1 / (1 - partials[0] ** 2))
    return partials


def autoregression(partials: Sequence[Array]) -> list[Array]:
    """The coefficients that have these partial autocorrelations."""
    scalars = len(partials) <= _MOST_SCALARS
    found: Any = [partials[0]] if scalars else jnp.stack(partials[:1])
    for partial in partials[1:]:
        found = _reflected(found, partial, 1.0)
        found = [*found, partial] if scalars else jnp.concatenate([found, jnp.stack([partial])])
    return list(found)


def _reflected(values: Any, partial: Array, factor: ArrayLike) -> Any:
    if isinstance(values, Array):
        return (values - partial * values[::-1]) * factor
    return [(a - partial * b) * factor for a, b in zip(values, values[::-1], strict=True)]


class Stationary(Constraint):
    """The coefficients of a stationary autoregression, through its partial autocorrelations."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return (between(-1, 1),) * len(self.names)

    @property
    def requirement(self) -> str:
        return "be stationary: every root of the lag polynomial lies outside the unit circle"

    def to_working(self, values: Sequence[Array]) -> list[Array]:
        return partial_autocorrelations(values)

    def from_working(self, working: Sequence[Array]) -> list[Array]:
        return autoregression(working)


class Invertible(Stationary):
    """The coefficients of an invertible moving average, which with signs changed are stationary."""

    @property
    def requirement(self) -> str:
        return "be invertible: every root of the lag polynomial lies outside the unit circle"

    def to_working(self, values: Sequence[Array]) -> list[Array]:
        return super().to_working([-value for value in values])

    def from_working(self, working: Sequence[Array]) -> list[Array]:
        return [-value for value in super().from_working(working)]


class Simplex(Constraint):
    """All but the last of weights that sum to 1, through each one's share of what is left."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return (unit,) * len(self.names)

    @property
    def requirement(self) -> str:
        return "be weights of at least 0 whose sum is at most 1"

    def to_working(self, values: Sequence[Array]) -> list[Array]:
        shares, left = [], jnp.ones_like(values[0])
        for value in values:
            shares.append(jnp.where(value == 0, 0, value / left))
            left = left - value
        return shares

    def from_working(self, working: Sequence[Array]) -> list[Array]:
        weights, left = [], jnp.ones_like(working[0])
        for share in working:
            weights.append(left * share)
            left = left * (1 - share)
        return weights

    def admits(self, values: Sequence[Array]) -> Array:
        weights = jnp.stack(values)
        rounding = len(values) * jnp.finfo(weights.dtype).eps
        return (weights >= 0).all(0) & (weights.sum(0) <= 1 + rounding)
