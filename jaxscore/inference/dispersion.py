"""How well a circular model predicts: against the last observation, and against no direction."""

import math
from statistics import NormalDist

import jax
import numpy as np
from jax import Array

from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel
from jaxscore.models.base import Model, Params
from jaxscore.models.scan import Rows, run

_SIGNIFICANCE = 1e-4
_OVERWHELMING, _LAGS = 3, 10


@Kernel
@natively()
def _mean_directions(model: Model, params: Params, rows: Rows) -> Array:
    def direction(state: object, row: Rows) -> Array:
        return model.predict(params, state, *row.extra).mean()

    return jax.vmap(direction)(run(model, params, rows).states, rows)


def goodness_of_fit(model: Model, params: Params, rows: Rows) -> dict[str, float]:
    """D, s2, A and B of Harvey, Hurn and Thiele (2019, section 6.3), over the terms counted."""
    counted = ~np.isnan(rows.y) if rows.counted is None else rows.counted
    errors = rows.y - np.asarray(_mean_directions(model, params, rows))
    steps = np.diff(rows.y, prepend=np.nan)

    def dispersion(errors: np.ndarray) -> tuple[float, float]:
        # 1 - cos, without its cancellation.
        value = 2 * (np.sin(errors / 2) ** 2).sum() / np.float64(len(errors))
        return value, -2 * np.log1p(-value)

    with np.errstate(all="ignore"):
        (d, s2), walk = dispersion(errors[counted]), dispersion(steps[counted & ~np.isnan(steps)])
        return {"D": d, "s2": s2, "A": 1 - d / walk[0], "B": 1 - s2 / walk[1]}


def _shows_a_pattern(y: np.ndarray) -> bool:
    """Whether a Rayleigh test rejects for the series, or its sums or differences at some lag."""
    lags = range(1, min(_LAGS, len(y) - 1) + 1)
    series = [y, *(y[lag:] + sign * y[:-lag] for lag in lags for sign in (1, -1))]
    seen = [angles[~np.isnan(angles)] for angles in series]
    largest = max(abs(np.exp(1j * angles).sum()) ** 2 / max(len(angles), 1) for angles in seen)
    return bool(len(series) * math.exp(-largest) < 0.001)


def beats_uniform(y: np.ndarray, loglik: float, nobs: int, searched: int) -> bool:
    """Whether a maximum over `searched` parameters is higher than uniform data would allow.

    Under uniformity a location is not identified and the likelihood ratio is not chi-squared, so
    the bar is high: it must pass both that test at 0.01% and the penalty of the BIC. A chaotic
    filter can pass by luck, so a narrow pass also needs a pattern that shows without the model.
    """
    spread = math.sqrt(2 / (9 * searched))
    # The quantile of Wilson and Hilferty.
    quantile = searched * (1 - spread**2 + spread * NormalDist().inv_cdf(1 - _SIGNIFICANCE)) ** 3
    ratio = 2 * (loglik + nobs * math.log(2 * math.pi)) / max(quantile, searched * math.log(nobs))
    return ratio > _OVERWHELMING or (ratio > 1 and _shows_a_pattern(y))
