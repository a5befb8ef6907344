"""Kalliovirta's (2012) tests on quantile residuals, which allow for estimated parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore.inference.serial import ChiSquared, Form, lags_of, whitener


class Sample(NamedTuple):
    """One column's quantile residuals, with NaN at gaps. The other two are by row and parameter."""

    residuals: np.ndarray
    scores: np.ndarray
    slopes: np.ndarray | None
    """The residuals' derivatives. None where a residual jumps as the parameters move."""


class Moments(NamedTuple):
    """Functions whose mean is 0 under the model, by row, and their derivatives."""

    values: np.ndarray
    in_own: np.ndarray
    """In the row's own residual."""
    in_lagged: np.ndarray | None = None
    """Of function k in the residual k + 1 rows earlier."""


def normality(r: np.ndarray, lags: int) -> Moments:
    """The second, third and fourth moments."""
    return Moments(
        np.stack([r**2 - 1, r**3, r**4 - 3], 1), np.stack([2 * r, 3 * r**2, 4 * r**3], 1)
    )


def autocorrelation(r: np.ndarray, lags: int) -> Moments:
    """Products of residuals."""
    now, before = r[:, None], lags_of(r, lags)
    return Moments(now * before, before, now + 0 * before)


def heteroskedasticity(r: np.ndarray, lags: int) -> Moments:
    """Products of squared residuals."""
    now, before = r[:, None], lags_of(r, lags)
    return Moments((now**2 - 1) * before**2, 2 * now * before**2, 2 * (now**2 - 1) * before)


WITH_LAGS = (autocorrelation, heteroskedasticity)


def _complete(moments: Moments) -> np.ndarray:
    return np.flatnonzero(~np.isnan(moments.values).any(1))


def _covariance(moments: Moments, sample: Sample, scores: np.ndarray) -> np.ndarray:
    """That of the moments, with the information matrix from `scores`."""
    rows = _complete(moments)
    g = moments.values[rows]
    information = scores.T @ scores / max(len(scores), 1)
    if len(rows) <= g.shape[1] + scores.shape[1] or not np.isfinite(information).all():
        return np.full((g.shape[1],) * 2, np.nan)
    white = whitener(information)
    psi = g.T @ sample.scores[rows] / len(rows)
    if sample.slopes is None:
        # The generalised information equality, which holds across a jump too.
        slope = -psi
    else:
        slope = moments.in_own[rows].T @ sample.slopes[rows] / len(rows)
        if moments.in_lagged is not None:
            for k, weights in enumerate(moments.in_lagged[rows].T):
                slope[k] += weights @ sample.slopes[rows - k - 1] / len(rows)
    slope, psi = slope @ white, psi @ white
    return slope @ slope.T + psi @ slope.T + slope @ psi.T + g.T @ g / len(rows)


def moment_test(
    kind: Callable[[np.ndarray, int], Moments], residuals: np.ndarray, sample: Sample, lags: int = 0
) -> Form:
    """The test on `residuals`, with the covariance from `sample`: the data, or a simulation."""
    with np.errstate(invalid="ignore", over="ignore"):
        own, moments = kind(residuals, lags), kind(sample.residuals, lags)
        g = own.values[_complete(own)]
        df = g.shape[1]
        # The information is from all rows. If that leaves the covariance indefinite, it is from
        # the moments' own rows, which makes the covariance a sum of squares.
        for rows in (~np.isnan(sample.residuals), _complete(moments)):
            covariance = _covariance(moments, sample, sample.scores[rows])
            if not (len(g) and np.isfinite(g).all() and np.isfinite(covariance).all()):
                break
            if (white := whitener(covariance)).shape[1] == df:
                root = white / math.sqrt(len(g))
                return Form(ChiSquared(float(((g.sum(0) @ root) ** 2).sum()), df, lags), root)
    return Form(ChiSquared(math.nan, df, lags), np.empty((df, 0)))


def last_lag(kind: Callable[[np.ndarray, int], Moments], sample: Sample, lags: int) -> np.ndarray:
    """The mean of the last function of the test with `lags`, and its standard error."""
    root = moment_test(kind, sample.residuals, sample, lags).root
    if not root.size:
        return np.full(2, np.nan)
    moments = kind(sample.residuals, lags)
    g, terms = moments.values[_complete(moments), -1], np.count_nonzero(~np.isnan(sample.residuals))
    variance = (np.linalg.inv(root)[:, -1] ** 2).sum() / len(g)
    return np.array([g.mean(), math.sqrt(variance / terms)])
