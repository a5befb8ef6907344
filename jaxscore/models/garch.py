"""GARCH(1,1) with Student t errors: the benchmark for score-driven volatility models."""

import math
import numbers

import jax.numpy as jnp
from jax import Array

from jaxscore.backend.elementary import exp
from jaxscore.distributions.student_t import StudentT
from jaxscore.errors import SpecificationError
from jaxscore.models.base import Model, Params
from jaxscore.models.capabilities.closed_forms import skipped_states
from jaxscore.models.starts import Draw, Search, Start
from jaxscore.numerics.statistics import centre_and_spread
from jaxscore.parameters.constraints import Constraint, Simplex
from jaxscore.parameters.domains import greater_than, positive, real, unit

# Pairs of alpha + beta and alpha, at which the search looks for a second maximum.
_PROBES = (
    (0.999, 0.004),
    (0.998, 0.03),
    (0.99, 0.01),
    (0.98, 0.04),
    (0.9, 0.04),
    (0.85, 0.12),
    (0.5, 0.1),
    (0.15, 0.1),
)


class GARCH(Model):
    """h[t+1] = omega + alpha*(y[t] - mean)^2 + beta*h[t], the variance of a t with `df` degrees.

    alpha + beta is at most 1 (Bollerslev, 1987). `first` is h[1]: "stationary" for
    omega / (1 - alpha - beta), or a number such as the mean squared return.
    """

    first: str | float

    parameters = {
        "mean": real,
        "omega": positive,
        "alpha": unit,
        "beta": unit,
        "df": greater_than(2),
    }

    def __init__(self, *, first: str | float = "stationary") -> None:
        given = isinstance(first, numbers.Real) and not isinstance(first, bool)
        if not (0 < float(first) < math.inf if given else str(first) == "stationary"):
            raise SpecificationError(
                f"first must be 'stationary' or a positive variance, not {first!r}."
            )
        self.first = float(first) if given else first

    @property
    def joint_constraints(self) -> tuple[Constraint, ...]:
        return (Simplex(("alpha", "beta")),)

    def requirements(self, params: Params) -> dict[str, Array]:
        if not isinstance(self.first, str):
            return {}
        wording = "alpha + beta must be below 1, unless the first variance is given with first="
        return {wording: params["alpha"] + params["beta"] < 1}

    def initial(self, params: Params) -> Array:
        if isinstance(self.first, str):
            return params["omega"] / (1 - params["alpha"] - params["beta"])
        return self.first + jnp.zeros_like(params["omega"])

    def predict(self, params: Params, state: Array, *x: Array) -> StudentT:
        df = params["df"]
        return StudentT(params["mean"], jnp.sqrt(state * ((df - 2) / df)), df)

    def update(self, params: Params, state: Array, y: Array, *x: Array) -> Array:
        shock = y - params["mean"]
        return params["omega"] + params["alpha"] * shock**2 + params["beta"] * state

    def skip(self, params: Params, state: Array) -> Array:
        return params["omega"] + (params["alpha"] + params["beta"]) * state

    def forecast_moments(
        self, params: Params, state: Array, steps: int, x: Array | None
    ) -> dict[str, Array]:
        # The expected variance moves as through a gap, and the shocks are uncorrelated.
        variance = skipped_states(self, params, state, steps)
        return {
            "mean": params["mean"],
            "variance": variance,
            "cumulative_variance": variance.cumsum(),
            "filtered.variance": variance,
        }

    def describe(self, params: Params, state: Array, y: Array, *x: Array) -> dict[str, Array]:
        return self.predict(params, state).values() | {"variance": state}

    def derived(self, params: Params) -> dict[str, Array]:
        return {"persistence": params["alpha"] + params["beta"]}

    @property
    def search(self) -> Search:
        return Search(candidates=4, starts=4, scouts=4, probes=len(_PROBES), rounds=6, agreement=4)

    def starting_point(self, y: Array, x: Array | None, draw: Draw) -> Start:
        centre, spread = centre_and_spread(y, 1.0 * ~jnp.isnan(y))
        persistence = draw.first([0.97, 0.9, 0.99, 0.6], 1 - 0.9 * 0.004 ** draw.uniform())
        alpha = persistence * draw.first([0.08, 0.15, 0.04, 0.3], 0.01 * 60 ** draw.uniform())
        persistence, alpha = jnp.where(
            draw.index < 0, draw.probe(_PROBES), jnp.stack([persistence, alpha])
        )
        values = {
            "mean": centre,
            "omega": 1.8 * spread**2 * (1 - persistence),
            "alpha": alpha,
            "beta": persistence - alpha,
            "df": 2 + 5 * exp(0.8 * draw.normal() * (draw.index >= 4)),
        }
        return Start(values, {"mean": spread, "omega": 4.0, "alpha": 3.0, "beta": 4.0, "df": 5.0})
