"""Score-driven models: any distribution, with any of its parameters moving."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxscore.distributions.base import Distribution
from jaxscore.errors import SpecificationError, unknown
from jaxscore.models.base import Model, Params
from jaxscore.models.dynamics import Drive, Motion
from jaxscore.models.pilot import pilot_start
from jaxscore.models.starts import Draw, Search, Start
from jaxscore.numerics.constraints import Constraint
from jaxscore.numerics.domains import Domain, real
from jaxscore.numerics.staging import simplified

State = dict[str, Any]
"""The state of each moving parameter's motion."""


def under(prefix: str, params: Params) -> dict[str, Any]:
    """The parameters whose names start with `prefix`, without it."""
    return {n.removeprefix(prefix): value for n, value in params.items() if n.startswith(prefix)}


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The same values with `prefix` before each name."""
    return {prefix + name: value for name, value in values.items()}


def checked_law(distribution: Any) -> type[Distribution]:
    """`distribution`, if it is a class of distributions."""
    if not (isinstance(distribution, type) and issubclass(distribution, Distribution)):
        raise SpecificationError(
            "The distribution must be a class, such as dist.Normal, dist.StudentT, dist.VonMises "
            f"or your own subclass of dist.Distribution, not {distribution!r}."
        )
    if not distribution.domains():
        raise SpecificationError(
            f"{distribution.__name__} has no parameters. Declare each one as "
            "`name: Array = dist.parameter(domain)`."
        )
    return distribution


class ScoreDriven(Model):
    """A distribution whose parameters move with their scores.

    Each keyword names a parameter of `distribution` and gives its motion, such as `js.Dynamics()`
    or `js.RandomWalk()`. The other parameters are static.
    """

    distribution: type[Distribution]
    motions: tuple[tuple[str, Motion], ...]

    def __init__(self, distribution: type[Distribution], **motions: Motion | None) -> None:
        domains = checked_law(distribution).domains()
        for name, motion in motions.items():
            if name not in domains:
                raise unknown(f"parameter of {distribution.__name__}", name, domains)
            if motion is not None and not isinstance(motion, Motion):
                raise SpecificationError(
                    f"{name}= takes a motion, such as js.Dynamics() or js.RandomWalk(), not "
                    f"{motion!r}. To hold it at a value, pass fixed={{{name!r}: ...}} to js.fit."
                )
            if (
                motion
                and motion.uses_leverage
                and not (name == "scale" and "loc" in domains and distribution.support == real)
            ):
                raise SpecificationError(
                    f"leverage applies to the scale of a law on the real line with a loc, not to "
                    f"{name} of {distribution.__name__}."
                )
        self.distribution = distribution
        self.motions = tuple((name, m) for name in domains if (m := motions.get(name)))

    def keywords(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **dict(self.motions)}

    def __repr__(self) -> str:
        return super().__repr__().replace("distribution=", "", 1)

    @property
    def parameters(self) -> dict[str, Domain]:
        motions = dict(self.motions)
        parameters: dict[str, Domain] = {}
        for name, domain in self.distribution.domains().items():
            if name in motions:
                level = domain if domain.circular else real
                parameters |= prefixed(f"{name}.", motions[name].domains(level))
            else:
                parameters[name] = domain
        return parameters

    @property
    def regressors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for _, motion in self.motions for x in motion.x_names))

    @property
    def support(self) -> Domain:
        return self.distribution.support

    def support_at(self, params: Params) -> Domain:
        return self.support

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        return tuple(c for name, motion in self.motions for c in motion.constraints(f"{name}."))

    def initial(self, params: Params) -> State:
        return {name: motion.initial(under(f"{name}.", params)) for name, motion in self.motions}

    def signals(self, params: Params, state: State, *x: Array) -> dict[str, Array]:
        """The link of each moving parameter."""
        row = {name: x[0][i] for i, name in enumerate(self.regressors)}
        return {n: m.signal(under(f"{n}.", params), state[n], row) for n, m in self.motions}

    def law(self, params: Params, signals: Mapping[str, Array]) -> Distribution:
        """The distribution whose moving parameters have these links."""
        return self.distribution(
            **{
                name: domain.from_link(signals[name]) if name in signals else params[name]
                for name, domain in self.distribution.domains().items()
            }
        )

    def predict(self, params: Params, state: State, *x: Array) -> Distribution:
        return self.law(params, self.signals(params, state, *x))

    def drives(self, law: Distribution, scores: Mapping[str, Array], y: Array) -> dict[str, Drive]:
        """What drives each motion, given the raw scores of the links."""
        drives = {}
        for name, motion in self.motions:
            score = motion.scaled(scores[name], law, name, y)
            side = jnp.sign(law.values()["loc"] - y) if motion.uses_leverage else 0.0
            drives[name] = Drive(score, side * (score + 1))
        return drives

    def advance(self, params: Params, state: State, drives: Mapping[str, Drive]) -> State:
        """The next state. A motion with no drive moves as at a gap."""
        return {
            name: motion.advance(under(f"{name}.", params), state[name], drives.get(name, Drive()))
            for name, motion in self.motions
        }

    def scores(self, params: Params, signals: Mapping[str, Array], y: Array) -> dict[str, Array]:
        """The raw score of each link."""
        return jax.grad(simplified(lambda f: self.law(params, f).logpdf(y)))(dict(signals))

    def update(self, params: Params, state: State, y: Array, *x: Array) -> State:
        signals = self.signals(params, state, *x)
        drives = self.drives(self.law(params, signals), self.scores(params, signals, y), y)
        return self.advance(params, state, drives)

    def skip(self, params: Params, state: State) -> State:
        return self.advance(params, state, {})

    @property
    def search(self) -> Search:
        if len(self.motions) > 1 or self.support.shape:
            return Search(candidates=64, starts=16, scouts=8)
        return Search(scouts=4)

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        return pilot_start(self, y, x, 1.0 * self.support.has_density(y), draw)
