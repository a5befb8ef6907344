"""Autoregressive and random-walk motions of one parameter of a distribution."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import floating, wrap
from jaxscore.errors import SpecificationError, distinct_names, flag, whole_number
from jaxscore.limits import MOST_DYNAMICS_LAGS
from jaxscore.models.motions.base import Drive, Motion, Own, Scaling, StaticFit
from jaxscore.models.motions.links import Link, checked_link
from jaxscore.models.starts import Draw, Start
from jaxscore.parameters.constraints import Constraint, Stationary
from jaxscore.parameters.domains import Domain, persistence, real

# Where the search looks for a second maximum: each phi, and the gain in its usual size there.
_PROBES = ((0.999, 4), (0.99, 1), (0.96, 1), (0.8, 1), (0.35, 1), (-0.5, 1), (-0.95, 1), (-0.8, -1))
_ROOTLIKE = 0.995  # a phi above which f hardly returns to omega within a series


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
    return total, _pushed(newest, older)


def _pushed(newest: ArrayLike, older: Array) -> Array:
    return jnp.concatenate([jnp.reshape(newest, 1).astype(older.dtype), older[:-1]])


def _checked_first(first: Any, words: tuple[str, ...]) -> str | float:
    if isinstance(first, str) and first in words:
        return first
    if isinstance(first, numbers.Real) and not isinstance(first, bool) and math.isfinite(first):
        return float(first)
    raise SpecificationError(
        f"first must be {', '.join(map(repr, words))} or a number on the link scale, not {first!r}."
    )


def _checked_regressors(regressors: Any, parameters: Sequence[str]) -> tuple[str, ...]:
    names = distinct_names("regressors", regressors)
    if taken := set(names) & set(parameters):
        raise SpecificationError(f"A regressor cannot be called {taken.pop()!r}. Rename it.")
    return names


def _regressor_start(names: Sequence[str], static: StaticFit) -> Start:
    units = {name: static.information**-0.5 / static.x[name] for name in names}
    return Start(dict.fromkeys(names, 0.0), units)


class Dynamics(Motion):
    """f[t+1] = omega*(1 - phi) + phi*f[t] + kappa*s[t], from f[1] = omega.

    Args:
        p: The lags of f, which may be 0.
        q: The lags of the scaled score s, which may be 0.
        scaling: "natural", "unit", "inverse", "inverse_sqrt", a function of (score, law, y), or,
            by the information matrix of all that move, "full_inverse" or "full_inverse_sqrt".
        leverage: On a scale, adds leverage * sign(loc - y[t]) * (s[t] + 1).
        regressors: Each adds its coefficient times its current value to f[t], outside the
            recursion.
        cross: Other moving parameters. Each adds `kappa_<name>` times its own scaled score.
        link: "identity", "log", "logit", "square", or a domain whose link to use. By default,
            the link of the parameter's own domain.
        first: f[1], and any lag before it: "omega", a number, or "estimated" as `initial`.
        unit_root: Makes one of the `p` roots 1. The `p - 1` phis are then those of the changes in
            f, and `initial` takes the place of `omega`.
        drift: With a unit root, gives the changes the mean `drift`.
    """

    p: int
    q: int
    scaling: Scaling
    leverage: bool
    regressors: tuple[str, ...]
    cross: tuple[str, ...]
    link: Link
    first: str | float
    unit_root: bool
    drift: bool

    label = "dynamics"

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        scaling: Scaling = "natural",
        leverage: bool = False,
        regressors: Sequence[str] = (),
        *,
        cross: Sequence[str] = (),
        link: Link | Domain = None,
        first: str | float = "omega",
        unit_root: bool = False,
        drift: bool = False,
    ) -> None:
        self.unit_root, self.drift = flag("unit_root", unit_root), flag("drift", drift)
        if drift and not unit_root:
            raise SpecificationError(
                "Only a level with a unit root drifts. Add unit_root=True, or give a stationary "
                "one a trend through regressors=."
            )
        self.p = whole_number("p", p, int(unit_root), MOST_DYNAMICS_LAGS)
        self.q = whole_number("q", q, 0, MOST_DYNAMICS_LAGS)
        self.scaling, self.leverage = scaling, flag("leverage", leverage)
        self.cross, self.link = distinct_names("cross", cross), checked_link(link)
        first = _checked_first(first, ("omega", "estimated"))
        self.first = "estimated" if unit_root and first == "omega" else first
        self.regressors = _checked_regressors(regressors, self._recursion_names())

    def keywords(self) -> dict[str, Any]:
        # Stored studies hold a hash of the config, in which a stationary motion has neither key.
        absent = () if self.unit_root else ("unit_root", "drift")
        return {name: value for name, value in super().keywords().items() if name not in absent}

    @property
    def wanders(self) -> bool:  # type: ignore[override]
        return self.unit_root

    @property
    def level_name(self) -> str:  # type: ignore[override]
        return "initial" if self.unit_root else "omega"

    @property
    def _phis(self) -> list[str]:
        return lag_names("phi", self.p - self.unit_root)

    @property
    def x_names(self) -> tuple[str, ...]:
        return self.regressors

    @property
    def cross_names(self) -> tuple[str, ...]:
        return self.cross

    @property
    def uses_leverage(self) -> bool:
        return self.leverage

    def _recursion_names(self) -> list[str]:
        lags = [*self._phis, *lag_names("kappa", self.q)]
        others = [*["leverage"] * self.leverage, *(f"kappa_{name}" for name in self.cross)]
        first = ["initial"] * (self.first == "estimated")
        if self.unit_root:
            return [*first, *lags, *others, *["drift"] * self.drift]
        return ["omega", *lags, *others, *first]

    def domains(self, level: Domain) -> dict[str, Domain]:
        domains = dict.fromkeys([*self._recursion_names(), *self.regressors], real)
        if self.unit_root:
            domains |= {n: level for n in self._recursion_names() if n in ("initial", "drift")}
        elif self.first == "omega":
            # Beside a first state of its own, an angle omega is not the same a whole turn away.
            domains["omega"] = level
        return domains | ({"phi": persistence} if len(self._phis) == 1 else {})

    def optional_terms(self) -> list[list[str]]:
        last = self._phis[-1:] * (self.p > 1) + lag_names("kappa", self.q)[-1:] * (self.q > 1)
        others = [*["leverage"] * self.leverage, *(f"kappa_{name}" for name in self.cross)]
        return [*([name] for name in [*last, *others]), *super().optional_terms()]

    def constraints(self, prefix: str) -> tuple[Constraint, ...]:
        names = tuple(prefix + name for name in self._phis)
        return (Stationary(names),) if len(names) > 1 else ()

    def columns(self, t: np.ndarray, x: Mapping[str, Any]) -> dict[str, Any]:
        return ({"drift": t} if self.drift else {}) | super().columns(t, x)

    def initial(self, own: Own) -> Any:
        """f less omega, its older lags, and older scores. With a unit root: f, and its changes."""
        if self.unit_root:
            first = own["initial"] if isinstance(self.first, str) else floating(self.first)
            return first, *(jnp.zeros(n - 1) if n > 1 else None for n in (self.p, self.q))
        away = zero = jnp.zeros_like(own["omega"])
        if self.first != "omega":
            away = (own["initial"] if isinstance(self.first, str) else self.first) - own["omega"]
        older = ((self.p, away), (self.q, zero))
        return away, *(jnp.full(n - 1, value) if n > 1 else None for n, value in older)

    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        level = state[0] if self.unit_root else own["omega"] + state[0]
        return sum((own[name] * x[name] for name in self.regressors), level)

    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        news, scores = _weighted_lags(own, lag_names("kappa", self.q), drive.score, state[2])
        if self.leverage:
            news += own["leverage"] * drive.leverage
        for name in self.cross:
            news += own[f"kappa_{name}"] * drive.others.get(name, 0.0)
        if self.unit_root:
            return *self._integrated(own, state[0], state[1], news), scores
        memory, levels = _weighted_lags(own, self._phis, state[0], state[1])
        return memory + news, levels, scores

    def _integrated(
        self, own: Own, level: Array, changes: Array | None, change: ArrayLike
    ) -> tuple[Array, Array | None]:
        """The next level, and its latest changes less the drift."""
        if changes is not None:
            change += (jnp.stack([own[name] for name in self._phis]) * changes).sum()
            changes = _pushed(change, changes)
        return level + change + (own["drift"] if self.drift else 0.0), changes

    def _start_as_walk(self, static: StaticFit, draw: Draw) -> Start:
        walk = RandomWalk(drift=True).start(static, draw)
        phi = draw.first([0.0, 0.5, 0.8, -0.3], 1.7 * draw.uniform() - 0.75)
        # The long-run effect of a score stays at most the walk's.
        damping = jnp.minimum(1 - phi * (self.p > 1), 1)
        planned = {**walk.values, "phi": phi, "kappa": damping * walk.values["kappa"]}
        units: dict[str, Any] = dict.fromkeys(self._recursion_names(), walk.units["kappa"])
        units |= {name: unit for name, unit in walk.units.items() if name in units}
        units |= dict.fromkeys(self._phis, 2.0)
        for name in self.cross:
            units[f"kappa_{name}"] *= jnp.sqrt(static.variance / static.others[name])
        effects = _regressor_start(self.regressors, static)
        values = {name: planned.get(name, 0.0) for name in units}
        return Start({**values, **effects.values}, {**units, **effects.units})

    def start(self, static: StaticFit, draw: Draw) -> Start:
        if self.unit_root:
            return self._start_as_walk(static, draw)
        phi, gain = _persistence_and_gain(static, draw)
        phi, gain = phi * (self.p > 0), _tamed(gain * (self.q > 0), static, draw)
        # The information of a first-order model (Harvey, Hurn and Thiele, 2019, equation 11).
        a = jnp.clip(phi - gain, -0.9, 0.99)
        memory = static.information / (1 - a**2)
        kappa, shock = gain / static.response, (memory * static.variance) ** -0.5
        level = (1 - a) / ((1 - phi) * jnp.sqrt(static.information))
        phi_unit = shock / abs(kappa) * jnp.sqrt((1 - a * phi) / ((1 + a * phi) * (1 - phi**2)))
        planned = {"omega": static.level, "phi": phi, "kappa": kappa, "initial": static.early}
        if self.first == "omega":
            # Near a unit root, omega is no more than the first state.
            rootlike = ((draw.index < 0) | (draw.index >= 4)) & (phi > _ROOTLIKE)
            planned["omega"] = jnp.where(rootlike, static.early, static.level)
        elif static.circular:
            first = static.early if isinstance(self.first, str) else self.first
            planned["omega"] = first + wrap(static.level - first)
        units = dict.fromkeys(self._recursion_names(), shock)
        units |= dict.fromkeys(lag_names("phi", self.p), jnp.minimum(2 * phi_unit, 5))
        units |= {f"kappa_{name}": (memory * static.others[name]) ** -0.5 for name in self.cross}
        units["omega"] = jnp.minimum(level, 10 * static.information**-0.5)
        if self.first == "estimated":
            units["initial"] = 10 * static.information**-0.5
        effects = _regressor_start(self.regressors, static)
        values = {name: planned.get(name, 0.0) for name in units}
        return Start({**values, **effects.values}, {**units, **effects.units})


def _tamed(gain: Array, static: StaticFit, draw: Draw) -> Array:
    """Diffuse angles look persistent, but steps of a radian would make the filter chaotic."""
    if not static.circular:
        return gain
    longest = draw.first([0.55, 0.3, 0.4, 0.2], 0.8) * static.response * static.variance**-0.5
    return jnp.clip(gain, -longest, longest)


def _persistence_and_gain(static: StaticFit, draw: Draw) -> tuple[Array, Array]:
    """A candidate phi, and the share of an error in f that the next score takes back."""
    located = static.persistence is not None and not static.minor
    size, v, kind = 1 - 0.002 ** draw.uniform(), draw.uniform(), draw.uniform()
    gain = 0.05 * 36**v if located else 0.01 * 60**v
    # Real series also have maxima where f moves against the score, and where it alternates.
    against = (kind > 5 / 8) & (kind < 7 / 8)
    gain = jnp.where(against, -jnp.minimum(gain, (1 - size) / 2), gain)
    sign = jnp.where(kind > 6 / 8, -1, jnp.where(kind < 1 / 8, -1, 1))
    probed, side = draw.probe(_PROBES)
    # A probe moves f by a like amount whatever its persistence, and its filter stays stable.
    probing = jnp.minimum(
        side * jnp.sqrt(1 - probed**2) * (0.3 if located else 0.15), (1 + probed) / 2
    )
    phi = jnp.where(draw.index < 0, probed, sign * size)
    gain = jnp.where(draw.index < 0, probing, sign * gain)
    if static.minor:
        return draw.first([0.7, 0.85, 0.4, 0.2], phi), draw.first([0.1, 0.2, 0.05, 0.4], gain)
    if static.persistence is None:
        return draw.first([0.97, 0.9, 0.99, 0.6], phi), draw.first([0.08, 0.15, 0.03, 0.2], gain)
    # Each planned pair gives an ARMA(1, 1) the first autocorrelation that the data has.
    r = jnp.maximum(static.persistence, 0.03)
    planned = draw.first([1 - (1 - r) * share for share in (0.2, 0.06, 0.5)], 1 - (1 - r) * 0.9)
    b = (1 + planned**2 - 2 * r * planned) / (planned - r)
    matched = planned - (b - jnp.sqrt(b**2 - 4)) / 2
    sign, early = jnp.where(static.persistence < -0.05, -1, 1), (draw.index >= 0) & (draw.index < 4)
    return jnp.where(early, sign * planned, phi), jnp.where(early, sign * matched, gain)


class RandomWalk(Motion):
    """f[t+1] = drift + f[t] + kappa*s[t], from an estimated f[1] = initial.

    `first` may give f[1] as a number instead. The other keywords are those of `Dynamics`.
    """

    drift: bool
    scaling: Scaling
    regressors: tuple[str, ...]
    link: Link
    first: str | float

    level_name = "initial"
    wanders = True

    def __init__(
        self,
        drift: bool = False,
        scaling: Scaling = "natural",
        *,
        regressors: Sequence[str] = (),
        link: Link | Domain = None,
        first: str | float = "estimated",
    ) -> None:
        self.drift, self.scaling, self.link = flag("drift", drift), scaling, checked_link(link)
        self.first = _checked_first(first, ("estimated",))
        self.regressors = _checked_regressors(regressors, ("initial", "kappa", "drift"))

    @property
    def x_names(self) -> tuple[str, ...]:
        return self.regressors

    def domains(self, level: Domain) -> dict[str, Domain]:
        first = {"initial": level} if self.first == "estimated" else {}
        drift = {"drift": level} if self.drift else {}
        return {**first, "kappa": real, **drift, **dict.fromkeys(self.regressors, real)}

    def columns(self, t: np.ndarray, x: Mapping[str, Any]) -> dict[str, Any]:
        return ({"drift": t} if self.drift else {}) | super().columns(t, x)

    def initial(self, own: Own) -> Any:
        if isinstance(self.first, str):
            return own["initial"]
        return self.first + jnp.zeros_like(own["kappa"])

    def signal(self, own: Own, state: Any, x: Mapping[str, Array]) -> Array:
        return sum((own[name] * x[name] for name in self.regressors), state)

    def advance(self, own: Own, state: Any, drive: Drive) -> Any:
        moved = state + own["kappa"] * drive.score
        return moved + own["drift"] if self.drift else moved

    def start(self, static: StaticFit, draw: Draw) -> Start:
        planned = [0.05, 0.15, 0.02, 0.4] if static.persistence is None else [0.4, 0.15, 0.8, 0.05]
        u = draw.uniform()
        later = 0.01 * 100**u if static.persistence is None else 0.02 + 1.4 * u**2
        gain = _tamed(draw.first(planned, later), static, draw)
        error = static.information**-0.5
        shaken = static.early + error * draw.normal() * (draw.index >= 4)
        values, units = map(dict, _regressor_start(self.regressors, static))
        values |= {"initial": shaken, "kappa": gain / static.response, "drift": static.trend}
        shock = error * jnp.sqrt(gain * (2 - gain) / static.variance)
        units |= {"initial": 10 * error, "kappa": shock, "drift": gain * error}
        names = self.domains(real)
        return Start({name: values[name] for name in names}, {name: units[name] for name in names})
