"""Formulas for properties of a model's process, which are otherwise simulated or refused."""

from typing import Any

import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution
from jaxscore.errors import SpecificationError
from jaxscore.models.scan import Params


class NoClosedForm(SpecificationError):
    """The model has no formula for a property of its process."""

    def __init__(self, model: object, what: str, remedy: str) -> None:
        super().__init__(f"{type(model).__name__} has no formula for its {what}. Use {remedy}.")


def skipped_states(model: Any, params: Params, state: Any, steps: int) -> Any:
    """`state` and those that follow it through a gap, along a first axis of length `steps`."""
    return lax.scan(lambda now, _: (model.skip(params, now), now), state, length=steps)[1]


class ClosedForms:
    """Refuses each formula by name, with what to use in its place."""

    def forecast_moments(
        self, params: Params, state: Any, steps: int, x: Array | None
    ) -> dict[str, Array]:
        """The moments with formulas, at each of `steps` steps from `state`. `x` has their rows.

        The keys are "mean", "variance", "cumulative_variance", and "filtered.<column>" for the mean
        of a filtered parameter. Whatever is left out is simulated. Subclasses do not inherit it.
        """
        return {}

    def information(self, params: Params) -> Array:
        """The asymptotic information of one observation, in natural units."""
        raise SpecificationError(
            f"{type(self).__name__} has no asymptotic information matrix. "
            "Use the 'hessian', 'opg' or 'sandwich' covariance."
        )

    def stationary_density(self, params: Any) -> Distribution:
        """The law of one observation. Where it has no closed form, plots simulate it."""
        raise NoClosedForm(self, "stationary density", "fit.plot('density')")

    def acf(self, params: Any, lags: int = 20) -> np.ndarray:
        """For directions, the autocorrelations of Fisher and Lee at lags 0 to `lags`."""
        raise NoClosedForm(self, "circular autocorrelation", "fit.plot('correlogram')")

    def pacf(self, params: Any, lags: int = 20) -> np.ndarray:
        """For directions, the partial autocorrelations at lags 0 to `lags`."""
        raise NoClosedForm(self, "circular partial autocorrelation", "fit.plot('correlogram')")

    def spectrum(self, params: Any, frequencies: ArrayLike) -> np.ndarray:
        """For directions, the spectral density at frequencies in radians a step."""
        raise NoClosedForm(self, "circular spectrum", "fit.plot('spectrum')")
