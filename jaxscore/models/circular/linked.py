"""Autoregressions through a link between the circle and the line (Fisher and Lee, 1994).

A link has a barrier opposite `loc`, so the likelihood jumps as `loc` takes it past an observation.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxscore.backend.elementary import wrap
from jaxscore.distributions.linked_normal import LINKS, LinkedNormal, to_circle, to_line
from jaxscore.distributions.von_mises import VonMises
from jaxscore.errors import flag, unknown, whole_number
from jaxscore.limits import MOST_CIRCULAR_LAGS
from jaxscore.models.base import Params
from jaxscore.models.circular.autoregression import (
    CircularAutoregression,
    Lags,
    numbered,
    shifted,
    weighted_sum,
)
from jaxscore.models.scan import Rows
from jaxscore.models.starts import Draw, Start
from jaxscore.numerics.statistics import average, previous
from jaxscore.parameters.constraints import Constraint, Invertible, Stationary
from jaxscore.parameters.domains import Domain, positive, real

_QUARTILE = 0.6744897501960817  # of the standard normal

State = tuple[Lags, Lags, Array | None]
"""Lags of the linked series and of its innovations, and their covariance over `scale` squared.

That is 0 until a gap, which a moving average never quite forgets. An autoregression has none.
"""


class _Linked(CircularAutoregression):
    p: int
    link: str
    conditional: bool

    def _set_up(self, p: int, link: str, conditional: bool, least: int = 1) -> None:
        """Sets the fields, for a constructor. `least` is the lowest order allowed."""
        if link not in LINKS:
            raise unknown("link", link, LINKS)
        self.p, self.link = whole_number("p", p, least, MOST_CIRCULAR_LAGS), link
        self.conditional = flag("conditional", conditional)

    def _transform(self, deviation: Array) -> Array:
        return to_line(self.link, deviation)

    def _candidate_loc(self, y: Array, draw: Draw) -> Array:
        return jnp.where(
            draw.index == 1, _least_crossed(y) + math.pi, super()._candidate_loc(y, draw)
        )


def _least_crossed(y: Array) -> Array:
    """Where to cut the circle so that the squared steps of the series have the smallest sum."""
    ends = wrap(jnp.stack([y[:-1], y[1:]]))
    low, high = ends.min(0), ends.max(0)
    # A cut between the two ends of a step sends that step the other way round.
    extra = jnp.nan_to_num(math.pi - (high - low))
    places = jnp.nan_to_num(jnp.concatenate([low, high]), nan=jnp.nanmin(low))
    order = jnp.argsort(places)
    places, costs = places[order], jnp.cumsum(jnp.concatenate([extra, -extra])[order])
    gaps = jnp.diff(places, append=places[0] + 2 * math.pi)
    best = jnp.argmin(jnp.where(gaps > 1e-9, costs, jnp.inf))
    return places[best] + gaps[best] / 2


class IAR(_Linked):
    """A von Mises law about loc + g(sum ar_i * ginv(y[t-i] - loc)): the inverse autoregression.

    `link` is "probit", g(x) = 2 pi (Phi(x) - 1/2), or "tan", g(x) = 2 atan(x). Lags before the
    sample equal `loc`. With `conditional` the first `p` terms are left out of the likelihood.
    """

    def __init__(self, p: int = 1, link: str = "probit", conditional: bool = False) -> None:
        self._set_up(p, link, conditional)

    @property
    def parameters(self) -> dict[str, Domain]:
        return self._mean_parameters | {"concentration": positive}

    def initial(self, params: Params) -> Lags:
        return (jnp.zeros_like(params["loc"]),) * self.p

    def update(self, params: Params, state: Lags, y: Array, *x: Array) -> Lags:
        return shifted(state, self._transform(y - params["loc"]))

    def skip(self, params: Params, state: Lags) -> Lags:
        return shifted(state, 0.0)

    def predict(self, params: Params, state: Lags, *x: Array) -> VonMises:
        turn = to_circle(self.link, weighted_sum(params, "ar", state))
        return VonMises(params["loc"] + turn, params["concentration"])

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        found = self._regression(y, draw, transformed=True)
        # One value near the barrier can dominate least squares, so some candidates ignore it.
        plain = (draw.index % 4 >= 2) & (draw.uniform() < 0.7)
        first = jnp.zeros(self.p).at[0].set(1.0)
        ar = 1.9 * draw.uniform() ** 0.5 - 0.95
        terms = jnp.nan_to_num(self._transform(y - found.loc))
        found = found._replace(
            coefficients=jnp.where(plain, ar * first, found.coefficients),
            fitted=jnp.where(plain, ar * previous(terms), found.fitted),
            size=jnp.sqrt(average(wrap(y - found.loc) ** 2, 1.0 * ~jnp.isnan(y))),
        )
        return self._von_mises_start(found, y - found.loc - to_circle(self.link, found.fitted))


class CAR(_Linked):
    """ginv(y[t] - loc) is a stationary Gaussian ARMA(p, q): the linked autoregression, or CARMA.

    Its innovations have standard deviation `scale`, and are 0 before the sample. The likelihood is
    the density of the angles, so it compares with other circular models'. `link` and `conditional`
    are as for `IAR`.
    """

    q: int

    def __init__(
        self, p: int = 1, link: str = "probit", conditional: bool = False, *, q: int = 0
    ) -> None:
        self.q = whole_number("q", q, 0, MOST_CIRCULAR_LAGS)
        self._set_up(p, link, conditional, least=0 if self.q else 1)

    def keywords(self) -> dict[str, Any]:
        # Stored studies hold a hash of the config, in which an autoregression has no q.
        return {name: v for name, v in super().keywords().items() if name != "q" or v}

    @property
    def parameters(self) -> dict[str, Domain]:
        moving_average = dict.fromkeys(numbered("ma", self.q), real)
        return self._mean_parameters | moving_average | {"scale": positive}

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        both = Stationary(numbered("ar", self.p)), Invertible(numbered("ma", self.q))
        return tuple(constraint for constraint in both if constraint.names)

    def initial(self, params: Params) -> State:
        zero = jnp.zeros_like(params["loc"])
        covariance = jnp.zeros((self.p + self.q,) * 2, zero.dtype) if self.q else None
        return (zero,) * self.p, (zero,) * self.q, covariance

    def _coefficients(self, params: Params) -> Array:
        return jnp.stack([params[n] for n in (*numbered("ar", self.p), *numbered("ma", self.q))])

    def _centre(self, params: Params, state: State) -> Array:
        return weighted_sum(params, "ar", state[0]) + weighted_sum(params, "ma", state[1])

    def predict(self, params: Params, state: State, *x: Array) -> LinkedNormal:
        scale = params["scale"]
        if state[2] is not None:
            weights = self._coefficients(params)
            scale = scale * jnp.sqrt(1 + weights @ state[2] @ weights)
        return LinkedNormal(params["loc"], self._centre(params, state), scale, self.link)

    def _ahead(self, params: Params, covariance: Array) -> Array:
        """The covariance of the next linked value, and then of the next state's lags."""
        weights, size = self._coefficients(params), self.p + self.q
        # Each is a combination of the present lags and of the new innovation, which comes last.
        basis, value = jnp.eye(size + 1, dtype=weights.dtype), jnp.append(weights, 1)
        lags = shifted(tuple(basis[: self.p]), value), shifted(tuple(basis[self.p : -1]), basis[-1])
        rows = jnp.stack([value, *lags[0], *lags[1]])
        return rows[:, :-1] @ covariance @ rows[:, :-1].T + jnp.outer(rows[:, -1], rows[:, -1])

    def update(self, params: Params, state: State, y: Array, *x: Array) -> State:
        linked = self._transform(y - params["loc"])
        if state[2] is None:
            return shifted(state[0], linked), (), None
        # Kalman's filter, which is the plain recursion until a gap.
        joint, centre = self._ahead(params, state[2]), self._centre(params, state)
        gain = joint[1:, 0] / joint[0, 0]
        expected = *shifted(state[0], centre), *shifted(state[1], 0.0)
        lags = tuple(lag + g * (linked - centre) for lag, g in zip(expected, gain, strict=True))
        return lags[: self.p], lags[self.p :], joint[1:, 1:] - jnp.outer(gain, joint[0, 1:])

    def skip(self, params: Params, state: State) -> State:
        covariance = None if state[2] is None else self._ahead(params, state[2])[1:, 1:]
        return shifted(state[0], self._centre(params, state)), shifted(state[1], 0.0), covariance

    def flaws(self, params: Params, rows: Rows) -> dict[str, Array]:
        # Then the probit likelihood is unbounded, wherever the barrier meets an observation.
        return {
            "the errors are wider than uniform ones, so the density piles up at the barrier "
            "opposite loc": to_circle(self.link, _QUARTILE * params["scale"]) > math.pi / 2
        }

    def describe(self, params: Params, state: State, y: Array, *x: Array) -> dict[str, Array]:
        law = self.predict(params, state)
        return {"loc": law.loc + to_circle(self.link, law.centre), "scale": law.scale}

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        found, seen = self._regression(y, draw, transformed=True), 1.0 * ~jnp.isnan(y)
        scale = jnp.sqrt(average((self._transform(y - found.loc) - found.fitted) ** 2, seen))
        values, units = {"loc": found.loc, "scale": scale}, {"loc": jnp.minimum(3 * found.size, 1)}
        guesses = dict(zip(numbered("ar", self.p), found.coefficients, strict=True))
        guesses |= {n: 0.3 * draw.normal() * (draw.index >= 2) for n in numbered("ma", self.q)}
        for constraint in self.joint_constraints:
            partials = constraint.to_working([guesses[name] for name in constraint.names])
            inside = constraint.from_working([jnp.clip(value, -0.995, 0.995) for value in partials])
            values |= dict(zip(constraint.names, inside, strict=True))
        return Start(values, {**units, "scale": 0.7, **dict.fromkeys(guesses, 2.5)})
