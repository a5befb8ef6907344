"""How one parameter of a distribution moves with its score."""

import abc
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution
from jaxscore.errors import SpecificationError, distinct_names, flag, unknown, whole_number
from jaxscore.models.config import Specification
from jaxscore.models.starts import Draw, Start
from jaxscore.numerics.constraints import Constraint, Stationary
from jaxscore.numerics.domains import Domain, between, real

MAX_ORDER = 400
SCALINGS = ("natural", "unit", "inverse", "inverse_sqrt")

Scaling = str | Callable[[Array, Distribution, Array], Array]
Own = Mapping[str, Array]
"""A motion's parameters, by their names after the dot."""


class Drive(NamedTuple):
    """What an observation gives a motion. Both are 0 at a gap."""

    score: ArrayLike = 0.0
    leverage: ArrayLike = 0.0


class Pilot(NamedTuple):
    """What a static fit says of a parameter that is to move, on its link scale."""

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
    """Each regressor's root mean square."""


class Motion(Specification):
    """The recursion of one moving parameter, on its link scale."""

    scaling: eqx.AbstractVar[Scaling]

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

    @property
    def x_names(self) -> tuple[str, ...]:
        """The regressors that it uses."""
        return ()

    @property
    def uses_leverage(self) -> bool:
        """Whether it needs `Drive.leverage`."""
        return False

    @abc.abstractmethod
    def domains(self, level: Domain) -> dict[str, Domain]:
        """Its parameters, in order. `level` is the domain of a value of the link."""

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
    def start(self, pilot: Pilot, draw: Draw) -> Start:
        """A starting point for its parameters."""

    def scaled(self, score: Array, law: Distribution, name: str, y: Array) -> Array:
        """The scaled form of `score`, which is the raw score of the link of parameter `name`."""
        if callable(self.scaling):
            return self.scaling(score, law, y)
        if self.scaling == "unit":
            return score
        if self.scaling == "natural":
            return score * law.natural_factor(name, y)
        slope = law.domains()[name].link_slope(getattr(law, name))
        information = law.parameter_information(name) * slope**2
        return score / (information if self.scaling == "inverse" else jnp.sqrt(information))


def lag_names(stem: str, order: int) -> list[str]:
    """`stem`, `stem2`, `stem3`, ..."""
    return [stem + str(lag) * (lag > 1) for lag in range(1, order + 1)]


def _weighted_lags(
    own: Own, names: list[str], newest: ArrayLike, older: Array | None
) -> tuple[ArrayLike, Array | None]:
    """The sum over a lag polynomial, and the older lags moved on by one step.

    The older lags are one vector, since many scalars in a loop's state are slow.
    """
    total = own[names[0]] * newest if names else 0.0
    if older is None:
        return total, None
    total += (jnp.stack([own[name] for name in names[1:]]) * older).sum()
    return total, jnp.concatenate([jnp.reshape(newest, 1).astype(older.dtype), older[:-1]])


class Dynamics(Motion):
    """f[t+1] = omega*(1 - phi) + phi*f[t] + kappa*s[t], from f[1] = omega.

    `p` lags of f and `q` of the scaled score s; either may be 0. `scaling` is "natural", "unit",
    "inverse", "inverse_sqrt" or a function of (score, law, y). On a scale, `leverage` adds
    leverage * sign(loc - y[t]) * (s[t] + 1). Each of `regressors` adds its coefficient times its
    current value to f[t], outside the recursion.
    """

    p: int
    q: int
    scaling: Scaling
    leverage: bool
    regressors: tuple[str, ...]

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        scaling: Scaling = "natural",
        leverage: bool = False,
        regressors: Sequence[str] = (),
    ) -> None:
        self.p, self.q = whole_number("p", p, 0, MAX_ORDER), whole_number("q", q, 0, MAX_ORDER)
        self.scaling, self.leverage = scaling, flag("leverage", leverage)
        self.regressors = distinct_names("regressors", regressors)
        if taken := set(self.regressors) & set(self._recursion_names()):
            raise SpecificationError(f"A regressor cannot be called {taken.pop()!r}. Rename it.")

    @property
    def x_names(self) -> tuple[str, ...]:
        return self.regressors

    @property
    def uses_leverage(self) -> bool:
        return self.leverage

    def _recursion_names(self) -> list[str]:
        lags = [*lag_names("phi", self.p), *lag_names("kappa", self.q)]
        return ["omega", *lags, *["leverage"] * self.leverage]

    def domains(self, level: Domain) -> dict[str, Domain]:
        domains = dict.fromkeys([*self._recursion_names(), *self.regressors], real)
        return domains | {"omega": level} | ({"phi": between(-1, 1)} if self.p == 1 else {})

    def constraints(self, prefix: str) -> tuple[Constraint, ...]:
        return (Stationary(tuple(lag_names(prefix + "phi", self.p))),) if self.p > 1 else ()

    def initial(self, own: Own) -> Any:
        zero = jnp.zeros_like(own["omega"])
        return zero, *(jnp.full(n - 1, zero) if n > 1 else None for n in (self.p, self.q))

    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        return sum((own[name] * x[name] for name in self.regressors), own["omega"] + state[0])

    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        memory, levels = _weighted_lags(own, lag_names("phi", self.p), state[0], state[1])
        news, scores = _weighted_lags(own, lag_names("kappa", self.q), drive.score, state[2])
        if self.leverage:
            news += own["leverage"] * drive.leverage
        return memory + news, levels, scores

    def start(self, pilot: Pilot, draw: Draw) -> Start:
        phi, gain = _persistence_and_gain(pilot, draw)
        phi, gain = phi * (self.p > 0), gain * (self.q > 0)
        # The information of a first-order model (Harvey, Hurn and Thiele, 2019, equation 11).
        a = jnp.clip(phi - gain, -0.9, 0.99)
        memory = pilot.information / (1 - a**2)
        kappa, shock = gain / pilot.response, (memory * pilot.variance) ** -0.5
        level = (1 - a) / ((1 - phi) * jnp.sqrt(pilot.information))
        persistence = shock / abs(kappa) * jnp.sqrt((1 - a * phi) / ((1 + a * phi) * (1 - phi**2)))
        values = dict.fromkeys(self.domains(real), 0.0)
        planned = {"omega": pilot.level, "phi": phi, "kappa": kappa}
        units = dict.fromkeys(self._recursion_names(), shock)
        units |= dict.fromkeys(lag_names("phi", self.p), jnp.minimum(2 * persistence, 5))
        units["omega"] = jnp.minimum(level, 10 * pilot.information**-0.5)
        units |= {name: pilot.information**-0.5 / pilot.x[name] for name in self.regressors}
        return Start({name: planned.get(name, zero) for name, zero in values.items()}, units)


def _persistence_and_gain(pilot: Pilot, draw: Draw) -> tuple[Array, Array]:
    """A candidate phi, and the share of an error in f that the next score takes back."""
    u, v = draw.uniform(), draw.uniform()
    phi = jnp.where(u < 0.8, 1 - 0.8 * 0.004 ** (u / 0.8), 0.2 - 5.5 * (u - 0.8))
    if pilot.persistence is None:
        gain = 0.01 * 50**v
        return draw.first([0.97, 0.9, 0.99, 0.6], phi), draw.first([0.08, 0.15, 0.03, 0.2], gain)
    # Each planned pair gives an ARMA(1, 1) the first autocorrelation that the data has.
    r = jnp.maximum(pilot.persistence, 0.03)
    phi = draw.first([1 - (1 - r) * share for share in (0.2, 0.06, 0.5, 0.9)], phi)
    b = (1 + phi**2 - 2 * r * phi) / (phi - r)
    matched = phi - (b - jnp.sqrt(b**2 - 4)) / 2
    sign = jnp.where(pilot.persistence < -0.05, -1, 1)
    planned = draw.index < 4
    return jnp.where(planned, sign * phi, phi), jnp.where(planned, sign * matched, 0.03 * 40**v)


class RandomWalk(Motion):
    """f[t+1] = drift + f[t] + kappa*s[t], from an estimated f[1] = initial."""

    drift: bool
    scaling: Scaling

    def __init__(self, drift: bool = False, scaling: Scaling = "natural") -> None:
        self.drift, self.scaling = flag("drift", drift), scaling

    def domains(self, level: Domain) -> dict[str, Domain]:
        return {"initial": level, "kappa": real} | ({"drift": level} if self.drift else {})

    def initial(self, own: Own) -> Any:
        return own["initial"]

    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        return state

    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        moved = state + own["kappa"] * drive.score
        return moved + own["drift"] if self.drift else moved

    def start(self, pilot: Pilot, draw: Draw) -> Start:
        planned = [0.05, 0.15, 0.02, 0.4] if pilot.persistence is None else [0.4, 0.15, 0.8, 0.05]
        gain = draw.first(planned, 0.01 * 100 ** draw.uniform())
        error = pilot.information**-0.5
        shaken = pilot.early + error * draw.normal() * (draw.index >= 4)
        values = {"initial": shaken, "kappa": gain / pilot.response, "drift": pilot.trend}
        shock = error * jnp.sqrt(gain * (2 - gain) / pilot.variance)
        units = {"initial": 10 * error, "kappa": shock, "drift": gain * error}
        names = self.domains(real)
        return Start({name: values[name] for name in names}, {name: units[name] for name in names})
