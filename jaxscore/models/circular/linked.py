"""Autoregressions through a link between the circle and the line (Fisher and Lee, 1994).

A link has a barrier opposite `loc`, so the likelihood jumps as `loc` takes it past an observation.
"""

import math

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
from jaxscore.parameters.constraints import Constraint, Stationary
from jaxscore.parameters.domains import Domain, positive

_QUARTILE = 0.6744897501960817  # of the standard normal


class _Linked(CircularAutoregression):
    p: int
    link: str
    conditional: bool

    def __init__(self, p: int = 1, link: str = "probit", conditional: bool = False) -> None:
        if link not in LINKS:
            raise unknown("link", link, LINKS)
        self.p, self.link = whole_number("p", p, 1, MOST_CIRCULAR_LAGS), link
        self.conditional = flag("conditional", conditional)

    def _transform(self, deviation: Array) -> Array:
        return to_line(self.link, deviation)

    def initial(self, params: Params) -> Lags:
        return (jnp.zeros_like(params["loc"]),) * self.p

    def update(self, params: Params, state: Lags, y: Array, *x: Array) -> Lags:
        return shifted(state, self._transform(y - params["loc"]))

    def skip(self, params: Params, state: Lags) -> Lags:
        return shifted(state, 0.0)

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

    @property
    def parameters(self) -> dict[str, Domain]:
        return self._mean_parameters | {"concentration": positive}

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
    """ginv(y[t] - loc) is a stationary Gaussian autoregression: the linked autoregression.

    Its innovations have standard deviation `scale`. The likelihood is the density of the angles,
    so it compares with other circular models'. `link` and `conditional` are as for `IAR`.
    """

    @property
    def parameters(self) -> dict[str, Domain]:
        return self._mean_parameters | {"scale": positive}

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        return (Stationary(numbered("ar", self.p)),)

    def predict(self, params: Params, state: Lags, *x: Array) -> LinkedNormal:
        centre = weighted_sum(params, "ar", state)
        return LinkedNormal(params["loc"], centre, params["scale"], self.link)

    def flaws(self, params: Params, rows: Rows) -> dict[str, Array]:
        # Then the probit likelihood is unbounded, wherever the barrier meets an observation.
        return {
            "the errors are wider than uniform ones, so the density piles up at the barrier "
            "opposite loc": to_circle(self.link, _QUARTILE * params["scale"]) > math.pi / 2
        }

    def describe(self, params: Params, state: Lags, y: Array, *x: Array) -> dict[str, Array]:
        law = self.predict(params, state)
        return {"loc": law.loc + to_circle(self.link, law.centre), "scale": law.scale}

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        found, seen = self._regression(y, draw, transformed=True), 1.0 * ~jnp.isnan(y)
        scale = jnp.sqrt(average((self._transform(y - found.loc) - found.fitted) ** 2, seen))
        (stationary,) = self.joint_constraints
        partials = stationary.to_working(list(found.coefficients))
        ar = stationary.from_working([jnp.clip(value, -0.995, 0.995) for value in partials])
        values = {"loc": found.loc, "scale": scale} | dict(zip(stationary.names, ar, strict=True))
        units = {"loc": jnp.minimum(3 * found.size, 1)}
        return Start(values, {**units, "scale": 0.7, **dict.fromkeys(stationary.names, 2.5)})
