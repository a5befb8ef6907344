"""Joint constraints on several parameters, met by construction through working values."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxscore.numerics.domains import Domain, between, unit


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


def extend_autoregression(coefficients: Sequence[Array], partial: Array) -> list[Array]:
    """One step of the Durbin-Levinson recursion: the coefficients of the next order."""
    mirrored = zip(coefficients, coefficients[::-1], strict=True)
    return [*(a - partial * b for a, b in mirrored), partial]


class Stationary(Constraint):
    """The coefficients of a stationary autoregression, through its partial autocorrelations."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return (between(-1, 1),) * len(self.names)

    @property
    def requirement(self) -> str:
        return "be stationary: every root of the lag polynomial lies outside the unit circle"

    def to_working(self, values: Sequence[Array]) -> list[Array]:
        partials: list[Array] = []
        rest = jnp.stack(values)
        for _ in values:
            rest, last = rest[:-1], rest[-1]
            rest = (rest + last * rest[::-1]) / (1 - last**2)
            partials.insert(0, last)
        return partials

    def from_working(self, working: Sequence[Array]) -> list[Array]:
        # Scalars vectorise best over a batch, but their number grows with the order's square.
        if len(working) <= 6:
            coefficients: list[Array] = []
            for partial in working:
                coefficients = extend_autoregression(coefficients, partial)
            return coefficients
        vector = working[0][None]
        for partial in working[1:]:
            vector = jnp.concatenate([vector - partial * vector[::-1], partial[None]])
        return list(vector)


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
