"""What every recursion of one moving parameter has in common."""

import abc
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution
from jaxscore.errors import SpecificationError, unknown
from jaxscore.models.config import Specification
from jaxscore.models.motions.links import Link, link_domain
from jaxscore.models.starts import Draw, Start
from jaxscore.parameters.constraints import Constraint
from jaxscore.parameters.domains import Domain

FULL_SCALINGS = ("full_inverse", "full_inverse_sqrt")
SCALINGS = ("natural", "unit", "inverse", "inverse_sqrt", *FULL_SCALINGS)

Scaling = str | Callable[[Array, Distribution, Array], Array]
Own = Mapping[str, Array]
"""A motion's parameters, by their names after the dot."""


class Drive(NamedTuple):
    """What an observation gives a motion. All is 0 at a gap."""

    score: ArrayLike = 0.0
    leverage: ArrayLike = 0.0
    others: Mapping[str, ArrayLike] = {}
    """The scaled scores of the parameters in `Motion.cross_names`."""


class StaticFit(NamedTuple):
    """What a static fit says of a parameter that is to move, on its link scale.

    The effects of `Motion.columns` have been taken out, and are added to the start afterward.
    """

    level: Array
    information: Array
    """The variance of the raw score."""
    response: Array
    """How far the scaled score falls when the parameter rises by 1."""
    variance: Array
    """The variance of the scaled score."""
    persistence: Array | None
    """For a location, the first autocorrelation of the data."""
    early: Array
    """The level over the first few observations."""
    trend: Array
    """For a location, the average step of the data."""
    x: Mapping[str, Array]
    """Each regressor's size."""
    others: Mapping[str, Array] = {}
    """The variance of each moving parameter's scaled score."""
    circular: bool = False
    minor: bool = False
    """Whether another part of a sum carries the level and the slow movement."""


class NonNegative(Domain):
    """A gain on a unit root. Below 0 the filter would never forget its first state."""

    def admits(self, value: Any) -> Any:
        return (value >= 0) & (value < self.high)

    def __repr__(self) -> str:
        return "a number of at least 0"


non_negative = NonNegative(0.0)


class Motion(Specification):
    """The recursion of one moving parameter, on its link scale. Motions add up with `+`."""

    scaling: eqx.AbstractVar[Scaling]
    link: eqx.AbstractVar[Link]

    label: ClassVar[str] = "part"
    """What its parameters' names start with in a sum."""
    level_name: ClassVar[str] = "omega"
    """The parameter that shifts its whole path."""
    wanders: ClassVar[bool] = False
    """Whether its level has a unit root."""

    def __check_init__(self) -> None:
        if not callable(self.scaling):
            if self.scaling not in SCALINGS:
                raise unknown("scaling", self.scaling, SCALINGS)
            return
        try:
            inspect.signature(self.scaling).bind(0, 0, 0)
        except TypeError:
            raise SpecificationError(
                "A scaling function takes (score, law, y) and returns the scaled score."
            ) from None

    def __add__(self, other: "Motion") -> "Motion":
        from jaxscore.models.motions.sum import Sum

        return Sum((self, other))

    @property
    def x_names(self) -> tuple[str, ...]:
        """The regressors that it uses."""
        return ()

    @property
    def cross_names(self) -> tuple[str, ...]:
        """The other parameters whose scores it needs in `Drive.others`."""
        return ()

    @property
    def uses_leverage(self) -> bool:
        """Whether it needs `Drive.leverage`."""
        return False

    @property
    def longest_period(self) -> float:
        """The length of its longest cycle, or 0."""
        return 0

    @abc.abstractmethod
    def domains(self, level: Domain) -> dict[str, Domain]:
        """Its parameters, in order. `level` is the domain of a value of the link."""

    def optional_terms(self) -> list[list[str]]:
        """Groups of its parameters, each of which at 0 leaves a simpler motion."""
        return [[*self.x_names]] if self.x_names else []

    def constraints(self, prefix: str) -> tuple[Constraint, ...]:
        """Joint constraints on its parameters, whose names start with `prefix`."""
        return ()

    @abc.abstractmethod
    def initial(self, own: Own) -> Any:
        """The first state."""

    @abc.abstractmethod
    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        """The link of the parameter."""

    @abc.abstractmethod
    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        """The next state."""

    @abc.abstractmethod
    def start(self, static: StaticFit, draw: Draw) -> Start:
        """A starting point for its parameters."""

    def columns(self, t: np.ndarray, x: Mapping[str, Any]) -> dict[str, Any]:
        """For parameters other than the level, their linear effect at times `t` with no scores."""
        return {name: x[name] for name in self.x_names}

    def linked(self, domain: Domain) -> Domain:
        """The domain whose link it moves, for a parameter that lies in `domain`."""
        return domain if self.link is None else link_domain(self.link)

    def scaled(self, score: Array, law: Distribution, name: str, y: Array) -> Array:
        """The scaled form of `score`, which is the raw score of the link of parameter `name`."""
        if callable(self.scaling):
            return self.scaling(score, law, y)
        if self.scaling == "unit":
            return score
        if self.scaling == "natural":
            return score * law.natural_factor(name, y)
        slope = self.linked(law.domains()[name]).link_slope(getattr(law, name))
        information = law.parameter_information(name) * slope**2
        return score / (jnp.sqrt(information) if self.scaling.endswith("sqrt") else information)
