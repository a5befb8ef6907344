"""Statistics of a series of directions: `js.circular`.

Each function reads its series as `js.fit` does: NaN is a gap, the circle may be cut anywhere, and
`angles` is "degrees", "radians" or None to let the range of the data decide.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxscore.backend.kernels import precision
from jaxscore.data.angles import Angles
from jaxscore.data.series import Observed, Observer
from jaxscore.distributions.cylinder import WeibullVonMises
from jaxscore.distributions.von_mises import VonMises
from jaxscore.errors import DataError, SpecificationError, unknown, whole_number
from jaxscore.inference import directions, dispersion
from jaxscore.models.score_driven.model import ScoreDriven
from jaxscore.numerics.partial_correlations import partial_determinants
from jaxscore.results.estimate import Estimate
from jaxscore.results.hypotheses import HypothesisTest
from jaxscore.results.periodogram import periodogram_table

__all__ = [
    "acf",
    "goodness_of_fit",
    "linear_correlation",
    "mean_direction",
    "pacf",
    "periodogram",
    "rayleigh_test",
    "resultant_length",
    "wrapped_acf",
]

_ROUNDING = 1e-12
_USUAL_LAGS = 20


def _read(y: Any, angles: str | None) -> Observed:
    return Observer(ScoreDriven(VonMises), angles).in_any_order(y)


def _read_in_time(y: Any, kind: str, angles: str | None) -> Observed:
    """A series whose autocorrelations of this kind exist."""
    if kind not in directions.KINDS:
        raise unknown("kind", kind, directions.KINDS)
    data = Observer(ScoreDriven(VonMises), angles)(y)
    if abs(directions.resultant(2 * data.rows.y)) > 1 - 1e-15 or data.constant:
        raise DataError(
            f"{data.place} is constant, or takes only two opposite directions, so it has no "
            "circular autocorrelations. Check that it is the right column."
        )
    if kind == "sine" and abs(directions.resultant(data.rows.y)) < _ROUNDING:
        raise DataError(
            f"{data.place} has no mean direction to measure sines from. Use kind='fisher_lee'."
        )
    return data


def _checked_lags(data: Observed, lags: int | None) -> int:
    most = len(data.index) - 1
    return min(_USUAL_LAGS, most // 2) if lags is None else whole_number("lags", lags, 0, most)


def _by_lag(values: np.ndarray, name: str) -> pd.Series:
    return pd.Series(values, pd.RangeIndex(len(values), name="lag"), name=name)


def mean_direction(y: Any, *, angles: str | None = None) -> float:
    """The direction of the sum of unit vectors, in the data's unit and range. NaN if that is 0."""
    data = _read(y, angles)
    resultant = directions.resultant(data.rows.y)
    if abs(resultant) < _ROUNDING:
        return math.nan
    return float((data.angles or Angles()).from_radians(np.angle(resultant)))


def resultant_length(y: Any, *, angles: str | None = None) -> float:
    """The length of the mean unit vector: 1 if all directions agree, near 0 if they are uniform."""
    return min(abs(directions.resultant(_read(y, angles).rows.y)), 1.0)


def rayleigh_test(y: Any, *, angles: str | None = None) -> HypothesisTest:
    """Tests independent directions for uniformity: 2 n R^2 is chi-squared with 2 degrees."""
    radians = _read(y, angles).rows.y
    half = int(np.count_nonzero(~np.isnan(radians))) * abs(directions.resultant(radians)) ** 2
    return HypothesisTest("Rayleigh test of uniformity", 2 * half, 2, math.exp(-half))


def acf(
    y: Any, *, lags: int | None = None, kind: str = "fisher_lee", angles: str | None = None
) -> pd.Series:
    """Sample autocorrelations at lags 0 to `lags`, which is by default 20.

    "fisher_lee" is a ratio of determinants, as `MTD.acf` is. "sine" correlates the sines of the
    angles from the mean direction, which suits a series that keeps to one side of the circle.
    """
    data = _read_in_time(y, kind, angles)
    matrices = directions.autocovariances(data.rows.y, _checked_lags(data, lags), kind)
    covariances = directions.determinants(matrices)
    return _by_lag(covariances / covariances[0], "acf")


def pacf(
    y: Any, *, lags: int | None = None, kind: str = "fisher_lee", angles: str | None = None
) -> pd.Series:
    """The partial autocorrelations that go with `acf`."""
    data = _read_in_time(y, kind, angles)
    matrices = directions.autocovariances(data.rows.y, _checked_lags(data, lags), kind)
    return _by_lag(partial_determinants(matrices), "pacf")


def wrapped_acf(autocovariances: Any, *, kind: str = "fisher_lee") -> pd.Series:
    """What `acf` estimates for a stationary Gaussian series that is wrapped round the circle.

    `autocovariances` are those of the series before wrapping, from lag 0, in squared radians.
    """
    if kind not in directions.KINDS:
        raise unknown("kind", kind, directions.KINDS)
    try:
        given = np.asarray(autocovariances, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if not (given.ndim == 1 and given.size and 0 < abs(given).max() == given[0] < math.inf):
        raise DataError(
            "autocovariances must be a list of finite numbers by lag. It starts with the variance "
            "at lag 0, which is positive and which no other exceeds in size."
        )
    # A ratio of hyperbolic sines, in a form that does not overflow.
    size = abs(given) * (1 if kind == "sine" else 2)
    ratios = np.exp(size - size[0]) * np.expm1(-2 * size) / np.expm1(-2 * size[0])
    return _by_lag(np.sign(given) * ratios, "acf")


def linear_correlation(y: Any, *, angles: str | None = None) -> float:
    """The multiple correlation of a speed with the cosine and the sine of its direction.

    `y` has two columns, as for a model on the cylinder. Calms and incomplete rows are left out.
    """
    data = Observer(ScoreDriven(WeibullVonMises), angles)(y)
    direction, speed = data.rows.y[np.isfinite(data.rows.y[:, 0]) & (data.rows.y[:, 1] > 0)].T
    if len(speed) < 4 or not np.ptp(speed) or not np.ptp(direction):
        raise DataError(
            f"{data.place} needs at least four rows with both a direction and a speed above 0, "
            "in which each of the two varies. Check that these are the right columns."
        )
    design = np.stack([np.ones_like(direction), np.cos(direction), np.sin(direction)], 1)
    return float(np.std(design @ np.linalg.lstsq(design, speed)[0]) / np.std(speed))


def periodogram(
    y: Any, *, span: int | None = None, kind: str = "fisher_lee", angles: str | None = None
) -> pd.DataFrame:
    """The columns `raw` and `smoothed`, at the Fourier frequencies from 0 to pi radians a step.

    `smoothed` averages `span` neighbouring frequencies, an odd number that is by default near the
    root of the series' length. The "fisher_lee" kind estimates `MTD.spectrum`.
    """
    return periodogram_table(_read_in_time(y, kind, angles).rows.y, span, kind)


@precision()
def goodness_of_fit(fit: Estimate) -> pd.Series:
    """The dispersion `D` of a fit's one-step errors, and `s2` = -2 log(1 - D).

    `A` and `B` are the shares by which those fall short of a random walk's. They are negative
    if the last observation forecasts better than the model.
    """
    if not (isinstance(fit, Estimate) and fit.model.support.circular):
        raise SpecificationError(
            "goodness_of_fit takes the result of js.fit or js.evaluate for a model on the circle."
        )
    return pd.Series(dispersion.goodness_of_fit(fit.model, fit._values, fit._panel.one(0)))
