"""Tests on one series in which NaN is a gap: portmanteau, auxiliary regression and normality."""

import math
from typing import NamedTuple

import numpy as np

# Escanciano and Lobato's (2009) switch between the penalties of Schwarz and Akaike.
_SWITCH = 2.4
# The share of a regressor's length below which the others are taken to span it.
_SPANNED = 1e-6
_SMALLEST_EIGENVALUE = 1e-12  # of a matrix scaled to a unit diagonal
_LARGEST = 1e150  # whose square is finite


class ChiSquared(NamedTuple):
    """A statistic that is chi-squared under the null, or NaN if the data cannot give it."""

    statistic: float
    df: int
    lags: int = 0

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


def lags_of(values: np.ndarray, lags: int, filler: float = np.nan) -> np.ndarray:
    """A column for each of lags 1 to `lags`."""
    return np.stack([lagged(values, lag, filler) for lag in range(1, lags + 1)], 1)


def whitener(matrix: np.ndarray) -> np.ndarray:
    """W with W W' the inverse of `matrix`, over the directions in which that is positive."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan)
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    sound = values > _SMALLEST_EIGENVALUE
    return vectors[:, sound] / np.sqrt(values[sound]) / scale[:, None]


class Form(NamedTuple):
    """A statistic that is `|sums @ root|^2` for some vector of sums."""

    result: ChiSquared
    root: np.ndarray


def _terms(u: np.ndarray, lags: int, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Each lag's sum of products, and the weight of its square: 0 if it has no pairs to add."""
    seen = np.flatnonzero(~np.isnan(u))
    span, products = seen[-1] - seen[0] + 1, u[:, None] * lags_of(u, lags)
    # Counting the pairs keeps the size right with gaps, and changes nothing without them.
    pairs, products = (~np.isnan(products)).sum(0), np.where(np.isnan(products), 0, products)
    with np.errstate(all="ignore"):
        spread = (products**2).sum(0) if kind == "Q*" else pairs * np.mean(u[seen] ** 2) ** 2
        share = (span + 2 if kind == "Ljung-Box" else span - np.arange(1, lags + 1)) / span
        usable = (spread > 0) & (spread < math.inf)
        return np.where(usable, products.sum(0), 0), np.where(usable, share / spread, 0)


def portmanteau(u: np.ndarray, lags: int, kind: str = "Q") -> Form:
    """Box and Pierce's "Q", "Ljung-Box", or the "Q*" of Lobato, Nankervis and Savin (2001).

    `u` is not centred.
    """
    sums, weights = _terms(u, lags, kind)
    df = int(np.count_nonzero(weights))
    result = ChiSquared(float(weights @ sums**2) if df else math.nan, df, lags)
    return Form(result, np.diag(np.sqrt(weights))[:, weights > 0])


def chosen_sum(terms: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, how many of the terms of Q* the data chooses, and their sum."""
    penalty = np.where(terms.max(-1, keepdims=True) <= _SWITCH * math.log(n), math.log(n), 2)
    totals = terms.cumsum(-1)
    best = np.argmax(totals - penalty * np.arange(terms.shape[-1]), -1, keepdims=True)
    return best[..., 0] + 1, np.take_along_axis(totals, best, -1)[..., 0]


def automatic_portmanteau(u: np.ndarray) -> ChiSquared:
    """Q* at the number of lags, up to the root of the length, that the data chooses."""
    n = int((~np.isnan(u)).sum())
    sums, weights = _terms(u, math.isqrt(n), "Q*")
    if not len(usable := np.flatnonzero(weights)):
        return ChiSquared(math.nan, 0)
    count, total = chosen_sum((weights * sums**2)[usable], n)
    return ChiSquared(float(total), 1, int(usable[count - 1]) + 1)


def _extended(basis: np.ndarray, columns: np.ndarray, most: int) -> tuple[np.ndarray, list[int]]:
    """An orthonormal basis with up to `most` of the first columns that are new, and which."""
    taken: list[int] = []
    for i, column in enumerate(columns.T):
        if len(taken) == most:
            break
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            taken.append(i)
    return basis, taken


def lagrange_multiplier(
    scores: np.ndarray, candidates: np.ndarray, lags: int
) -> tuple[ChiSquared, list[int]]:
    """What the first `lags` new candidates add to the regression of 1 on the scores, and which.

    At a maximum the scores explain nothing, so this is T times the uncentred R squared.
    """
    # A filter that is not invertible has derivatives that explode.
    if not all((abs(part) < _LARGEST).all() for part in (scores, candidates)):
        return ChiSquared(math.nan, 0, lags), []
    fitted = _extended(np.empty((len(scores), 0)), scores, scores.shape[1])[0]
    basis, taken = _extended(fitted, candidates, lags)
    added = basis[:, fitted.shape[1] :]
    if not 0 < len(taken) < len(scores) - fitted.shape[1]:
        return ChiSquared(math.nan, 0, lags), []
    return ChiSquared(float((added.sum(0) ** 2).sum()), len(taken), lags), taken


def shape_sums(residuals: np.ndarray) -> np.ndarray:
    """The skewness and the excess kurtosis, each times the number of residuals."""
    seen = residuals[~np.isnan(residuals)]
    if not (np.isfinite(seen).all() and seen.std() > 0):
        return np.full(2, np.nan)
    z = (seen - seen.mean()) / seen.std()
    return np.array([z**2 @ z, z**2 @ z**2 - 3 * len(z)])


def bowman_shenton(residuals: np.ndarray) -> ChiSquared:
    """The test of normality by skewness and kurtosis, also named after Jarque and Bera."""
    total = (shape_sums(residuals) ** 2 / [6, 24]).sum()
    return ChiSquared(float(total / np.count_nonzero(~np.isnan(residuals))), 2)
