"""Tests on one series in which NaN is a gap: portmanteau, auxiliary regression and normality."""

import math
from typing import NamedTuple

import numpy as np

# Escanciano and Lobato's (2009) switch between the penalties of Schwarz and Akaike.
_SWITCH = 2.4
# The share of a regressor's length below which the others are taken to span it.
_SPANNED = 1e-6
_LARGEST = 1e150  # whose square is finite


class ChiSquared(NamedTuple):
    """A statistic that is chi-squared under the null, or NaN if the data cannot give it."""

    statistic: float
    df: int
    lags: int = 0
    note: str = ""

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, np.maximum(self.statistic, 0))) if self.df else math.nan


def lagged(values: np.ndarray, lag: int, filler: float = np.nan) -> np.ndarray:
    """The value `lag` rows earlier."""
    moved = np.full(values.shape, filler, float)
    moved[lag:] = values[: max(len(values) - lag, 0)]
    return moved


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The sample autocorrelations about the mean, at lags 1 to `lags`."""
    u = np.nan_to_num(values - np.nanmean(values))
    return np.array([u[lag:] @ u[:-lag] for lag in range(1, lags + 1)]) / (u @ u)


def _terms(u: np.ndarray, lags: int, robust: bool) -> np.ndarray:
    """Each lag's part of Q or Q*. NaN for a lag at which the series has no pairs or is all 0."""
    seen = np.flatnonzero(~np.isnan(u))
    span, terms = seen[-1] - seen[0] + 1, np.full(lags, np.nan)
    variance = np.mean(u[seen] ** 2)
    for lag in range(1, lags + 1):
        products = u[lag:] * u[:-lag]
        products = products[~np.isnan(products)]
        # Counting the pairs keeps the size right with gaps, and changes nothing without them.
        spread = (products**2).sum() if robust else len(products) * variance**2
        if 0 < spread < math.inf:
            terms[lag - 1] = (span - lag) / span * products.sum() ** 2 / spread
    return terms


def portmanteau(u: np.ndarray, lags: int, *, robust: bool = False) -> ChiSquared:
    """Box and Pierce's Q, or the Q* of Lobato, Nankervis and Savin (2001). `u` is not centred."""
    terms = _terms(u, lags, robust)
    df = int(np.isfinite(terms).sum())
    return ChiSquared(float(np.nansum(terms)) if df else math.nan, df, lags)


def automatic_portmanteau(u: np.ndarray) -> ChiSquared:
    """Q* at the number of lags, up to the root of the length, that the data chooses."""
    n = int((~np.isnan(u)).sum())
    terms = _terms(u, math.isqrt(n), robust=True)
    if np.isnan(terms).all():
        return ChiSquared(math.nan, 0)
    penalty = math.log(n) if np.nanmax(terms) <= _SWITCH * math.log(n) else 2
    best = int(np.argmax(np.where(np.isnan(terms), -np.inf, np.nancumsum(terms - penalty))))
    return ChiSquared(float(np.nansum(terms[: best + 1])), 1, best + 1)


def _extended(basis: np.ndarray, columns: np.ndarray, most: int) -> np.ndarray:
    """An orthonormal basis, with up to `most` of the first columns that it does not span."""
    most += basis.shape[1]
    for column in columns.T:
        if basis.shape[1] == most:
            break
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def lagrange_multiplier(scores: np.ndarray, candidates: np.ndarray, lags: int) -> ChiSquared:
    """What the first `lags` candidates that are new add to the regression of 1 on the scores.

    At a maximum the scores explain nothing, so this is T times the uncentred R squared.
    """
    # A filter that is not invertible has derivatives that explode.
    if not all((abs(part) < _LARGEST).all() for part in (scores, candidates)):
        return ChiSquared(math.nan, 0, lags)
    fitted = _extended(np.empty((len(scores), 0)), scores, scores.shape[1])
    added = _extended(fitted, candidates, lags)[:, fitted.shape[1] :]
    if not 0 < added.shape[1] < len(scores) - fitted.shape[1]:
        return ChiSquared(math.nan, 0, lags)
    return ChiSquared(float((added.sum(0) ** 2).sum()), added.shape[1], lags)


def product_skewness(u: np.ndarray) -> float:
    """The skewness of a sum of products u[t] u[t-j], if the values are independent."""
    seen = u[~np.isnan(u)]
    if not 0 < (largest := abs(seen).max()) < math.inf:
        return math.nan
    z = seen / largest
    return float(np.mean(z**3) ** 2 / np.mean(z**2) ** 3 / math.sqrt(len(z)))


def bowman_shenton(residuals: np.ndarray) -> ChiSquared:
    """The test of normality by skewness and kurtosis, also named after Jarque and Bera."""
    seen = residuals[~np.isnan(residuals)]
    if not (np.isfinite(seen).all() and seen.std() > 0):
        return ChiSquared(math.nan, 2)
    z = (seen - seen.mean()) / seen.std()
    return ChiSquared(len(z) * float(np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24), 2)
