"""The p-value of a statistic in a vector of sums, from the law that the model gives those sums."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore.inference.serial import chosen_sum, whitener

DRAWS = 1000


def weighted_chi_squared_tail(weights: np.ndarray, value: float) -> float:
    """P(sum of weights[i] Z[i]^2 > value), from the chi-squared law with the same three moments.

    It is exact for equal weights.
    """
    from scipy.special import chdtrc

    if not (len(weights) and 0 < (largest := weights.max()) < math.inf):
        return math.nan
    weights, value = np.maximum(weights / largest, 0), value / largest
    first, second, third = ((weights**power).sum() for power in (1, 2, 3))
    df = second**3 / third**2
    return float(chdtrc(df, np.maximum(df + (value - first) * second / third, 0)))


def square_root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric root of a covariance matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


class Sums(NamedTuple):
    """A vector of sums that is nearly normal, with mean 0, under the model."""

    values: np.ndarray
    covariance: np.ndarray
    known: np.ndarray
    """The covariance that they would have if no parameter were estimated."""
    resampled: Callable[[], np.ndarray] | None = None
    """Gives `DRAWS` such vectors with that covariance, and tails as heavy as their terms make."""

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.values, self.covariance, self.known))

    def _draws(self) -> np.ndarray:
        """The resampled vectors, shrunk as estimation shrinks the sums."""
        if self.resampled is None:
            return np.zeros((1, len(self.values)))
        white = whitener(self.known)
        shrink = square_root(white.T @ self.covariance @ white)
        return self.resampled() @ (white @ shrink @ white.T @ self.known)

    def _tail(self, root: np.ndarray, value: float) -> float:
        return weighted_chi_squared_tail(np.linalg.eigvalsh(root.T @ self.covariance @ root), value)

    def pvalue(self, root: np.ndarray) -> float:
        """That of the statistic `|values @ root|^2`, where `root` is nearly constant.

        It is the larger of two. The normal law reaches far into the tail, and resampling shows
        when a few large terms make that tail too thin.
        """
        if not (self.finite and root.size and np.isfinite(root).all()):
            return math.nan
        own = ((self.values @ root) ** 2).sum()
        share = np.mean(((self._draws() @ root) ** 2).sum(1) > own)
        return float(np.maximum(self._tail(root, own), share))

    def standardised_pvalue(self) -> float:
        """That of the sums, weighed by the inverse of `known`.

        The inverse of `covariance` would magnify errors wherever estimation absorbs a sum.
        """
        return self.pvalue(whitener(self.known))

    def efficient_pvalue(self, chosen: np.ndarray) -> float:
        """That of the LM statistic of the sums `chosen`, with the model's own information."""
        columns = np.eye(len(self.values))[:, chosen]
        return self.pvalue(columns @ whitener(self.covariance[np.ix_(chosen, chosen)]))

    def automatic_pvalue(self, n: int) -> float:
        """That of automatic Q* on `n` terms, from draws that each choose their own lags."""
        variances = np.diag(self.known)
        if not (self.finite and (usable := variances > 0).any()):
            return math.nan
        root = np.eye(len(variances))[:, usable] / np.sqrt(variances[usable])
        own = float(chosen_sum((self.values @ root) ** 2, n)[1])
        if beyond := np.count_nonzero(chosen_sum((self._draws() @ root) ** 2, n)[1] >= own):
            return (1 + beyond) / (1 + DRAWS)
        # No choice of lags gives more than all of them, which bounds a tail beyond the draws.
        return min(1 / (1 + DRAWS), self._tail(root, own))
