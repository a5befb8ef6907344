"""The unconstrained vector that the optimiser moves, and the parameters that it stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.elementary import natively
from jaxscore.backend.margins import margins
from jaxscore.models.base import Model, Params
from jaxscore.parameters.constraints import Constraint
from jaxscore.parameters.domains import Domain, real


@dataclass(frozen=True)
class Coordinates:
    """One coordinate for each of a model's parameters and choices.

    A held coordinate is the value itself, so it may sit on a bound and may differ between the
    lanes of a batch. Any other is the link of the parameter, or of its constraint's working value.
    """

    model: Model
    fixed: frozenset[str] = frozenset()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.model.parameters, *self.model.choices)

    @cached_property
    def free(self) -> np.ndarray:
        """Whether the optimiser may move each coordinate."""
        held = self.fixed.union(self.model.choices)
        return np.array([name not in held for name in self.names])

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """Those that hold by construction. One on a fixed parameter is only enforced."""
        return tuple(c for c in self.model.joint_constraints if self.fixed.isdisjoint(c.names))

    @cached_property
    def domains(self) -> tuple[Domain, ...]:
        """The domain whose link each coordinate is."""
        domains = dict(self.model.parameters)
        for constraint in self.constraints:
            domains |= dict(zip(constraint.names, constraint.domains, strict=True))
        return tuple(
            domains[n] if free else real for n, free in zip(self.names, self.free, strict=True)
        )

    @cached_property
    def ends(self) -> np.ndarray:
        """How many finite ends each coordinate's domain has."""
        return np.array([domain.ends for domain in self.domains])

    def as_dict(self, vector: Array) -> dict[str, Array]:
        """The entries of a vector, by name."""
        return {name: vector[i] for i, name in enumerate(self.names)}

    def as_vector(self, params: Params) -> Array:
        """The inverse of `as_dict`."""
        return jnp.stack([params[name] for name in self.names])

    def _mapped(self, params: Params, pick: Callable[[Constraint], Callable]) -> dict[str, Array]:
        mapped = dict(params)
        for constraint in self.constraints:
            values: Sequence[Array] = pick(constraint)([params[n] for n in constraint.names])
            mapped |= dict(zip(constraint.names, values, strict=True))
        return mapped

    def to_working(self, params: Params) -> dict[str, Array]:
        """The parameters, with each constraint's replaced by its working values."""
        return self._mapped(params, lambda constraint: constraint.to_working)

    def from_working(self, working: Params) -> dict[str, Array]:
        """The inverse of `to_working`."""
        return self._mapped(working, lambda constraint: constraint.from_working)

    def decode(self, point: Array) -> dict[str, Array]:
        """The parameters at `point`."""
        pairs = enumerate(zip(self.names, self.domains, strict=True))
        return self.from_working({name: domain.from_link(point[i]) for i, (name, domain) in pairs})

    @natively()
    def margins(self, point: Array) -> Array:
        """How far `point` is inside each condition that does not hold by construction."""

        def conditions(params: Params) -> list[Array]:
            enforced = [c for c in self.model.joint_constraints if c not in self.constraints]
            holds = [c.admits([params[name] for name in c.names]) for c in enforced]
            return [*holds, *self.model.requirements(params).values()]

        return margins(conditions, self.decode(point))

    def log_margins(self, point: Array) -> Array:
        """The log barrier. A margin that fixed parameters hold at 0 has no part in it."""
        found = self.margins(point)
        return jnp.log(jnp.where((found > 0) & (found < jnp.inf), found, 1)).sum()

    @natively()
    def encode(self, params: Params) -> Array:
        """The point of `params`. A value on a bound starts just inside it."""
        working = self.to_working(params)
        links = [d.to_link(working[n]) for n, d in zip(self.names, self.domains, strict=True)]
        point = jnp.stack(links)
        return jnp.where(jnp.isinf(point) & (self.ends == 2), 9 * jnp.sign(point), point)
