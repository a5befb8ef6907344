"""The score-driven circular autoregression (Harvey, Hurn and Thiele, 2019, section 4.3)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.elementary import cos, sin
from jaxscore.distributions.von_mises import VonMises
from jaxscore.errors import flag, whole_number
from jaxscore.limits import MOST_CIRCULAR_LAGS
from jaxscore.models.base import Params
from jaxscore.models.circular.autoregression import (
    CircularAutoregression,
    Lags,
    numbered,
    shifted,
    weighted_sum,
)
from jaxscore.models.starts import Draw, Start
from jaxscore.parameters.domains import Domain, positive, real

State = tuple[Lags, Lags]
"""Lags of sin(y - loc), and of the score."""

_GRID, _SQUARINGS = 384, 24
_PATHS, _BURN_IN, _STEPS = 256, 500, 2000


class SCARMA(CircularAutoregression):
    """A von Mises law about mu[t] = loc + sum ar_i sin(y[t-i] - loc) + sum ma_j u[t-j].

    The score is u[t] = sin(y[t] - mu[t]). Sines and scores are 0 before the sample. With
    `conditional` the first `p` terms are left out of the likelihood.
    """

    p: int
    q: int
    conditional: bool

    def __init__(self, p: int = 1, q: int = 0, conditional: bool = False) -> None:
        self.p = whole_number("p", p, 0, MOST_CIRCULAR_LAGS)
        self.q = whole_number("q", q, 0, MOST_CIRCULAR_LAGS)
        self.conditional = flag("conditional", conditional)

    @property
    def parameters(self) -> dict[str, Domain]:
        moving_average = dict.fromkeys(numbered("ma", self.q), real)
        return self._mean_parameters | moving_average | {"concentration": positive}

    def _transform(self, deviation: Array) -> Array:
        return sin(deviation)

    def initial(self, params: Params) -> State:
        zero = jnp.zeros_like(params["loc"])
        return (zero,) * self.p, (zero,) * self.q

    def predict(self, params: Params, state: State, *x: Array) -> VonMises:
        pull = weighted_sum(params, "ar", state[0]) + weighted_sum(params, "ma", state[1])
        return VonMises(params["loc"] + pull, params["concentration"])

    def update(self, params: Params, state: State, y: Array, *x: Array) -> State:
        score = sin(y - self.predict(params, state).loc)
        return shifted(state[0], self._transform(y - params["loc"])), shifted(state[1], score)

    def skip(self, params: Params, state: State) -> State:
        return shifted(state[0], 0.0), shifted(state[1], 0.0)

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        found = self._regression(y, draw, transformed=False)
        values, units = self._von_mises_start(found, y - found.loc - found.fitted)
        names = numbered("ma", self.q)
        shaken = {name: 0.3 * draw.normal() * (draw.index >= 2) for name in names}
        return Start({**values, **shaken}, {**units, **dict.fromkeys(names, 1.5)})

    def information(self, params: Params) -> Array:
        """Proposition 4 of the paper, with the expectation for `loc` outside the square.

        The stationary moments come from quadrature for SCAR(1). For other orders they are
        averages over a simulation with a fixed seed, good to about half a percent.
        """
        law = VonMises(params["loc"], params["concentration"])
        if (self.p, self.q) == (1, 0):
            moments = _first_order_moments(params["ar1"], params["concentration"])
        else:
            moments = self._simulated_moments(params)
        return jax.scipy.linalg.block_diag(
            law.parameter_information("loc") * moments, law.parameter_information("concentration")
        )

    def _simulated_moments(self, params: Params) -> Array:
        """The mean outer product of the gradient of mu[t] in loc, ar and ma."""
        names = list(self.parameters)[:-1]

        def of_path(key: Array) -> Array:
            y = self.sample(params, key, _BURN_IN + _STEPS)

            def means(vector: Array) -> Array:
                return self.filter({**params, **dict(zip(names, vector, strict=True))}, y)["loc"]

            slopes = jax.jacfwd(means)(jnp.stack([params[name] for name in names]))[_BURN_IN:]
            return slopes.T @ slopes / _STEPS

        keys = jax.random.split(jax.random.key(0), _PATHS)
        moments = jax.lax.map(of_path, keys, batch_size=32).mean(0)
        # Reflection about loc shows that loc is orthogonal to the rest.
        return moments.at[0, 1:].set(0).at[1:, 0].set(0)


def _first_order_moments(ar: Array, concentration: Array) -> Array:
    """The same for SCAR(1), from the stationary law of y - loc on a grid."""
    # A concentrated series keeps to a short arc, and the grid with it.
    tail = 12 * concentration**-0.5
    reach = jnp.minimum(abs(ar) + tail, tail / jnp.sqrt(jnp.maximum(1 - ar**2, 1e-12)))
    z = jnp.minimum(reach, math.pi) * ((2 * np.arange(_GRID) + 1) / _GRID - 1)
    step = jax.nn.softmax(concentration * cos(z - ar * sin(z)[:, None]), axis=1)
    mass = jax.lax.fori_loop(0, _SQUARINGS, lambda _, many: many @ many, step).mean(0)
    return jnp.diag(jnp.stack([(1 - ar * cos(z)) ** 2, sin(z) ** 2]) @ mass / mass.sum())
