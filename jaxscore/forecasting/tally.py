"""Follows the paths of one variable from step to step: their sums, and those that run away."""

from typing import Any

import numpy as np

from jaxscore.forecasting import sampled
from jaxscore.forecasting.sampled import RUNAWAY
from jaxscore.parameters.domains import Domain

_HUGE = 1e30  # beyond this, the powers that a density takes begin to overflow


def near_overflow(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Whether each law is so far out that a NaN after it comes from overflow."""
    return (abs(means) > _HUGE) | (variances > _HUGE**2)


class Tally:
    """Takes each step's draws, with the `moment_pair` of their laws, by series and then path.

    A NaN after a huge value has run away, and counts as `RUNAWAY` with the sign that it last had.
    Any other comes from a parameter outside its domain, and stays NaN.
    """

    def __init__(self, domain: Domain, groups: int, summed: bool = False) -> None:
        self.domain, self.groups, self.summed = domain, groups, summed
        self._wild: Any = False
        self._signs: Any = 1.0
        self._totals: Any = (0.0, 0.0, 0.0)

    @np.errstate(all="ignore")
    def add(self, draws: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple:
        """The draws of this step, and the summaries of their mean and variance."""
        if self.domain.circular:
            return draws, sampled.circle_moments(first, second, np.isnan(draws), self.groups)
        draws, means, variances = self._bounded(draws, first, second)
        if self.summed:
            draws, means, variances = self._added(draws, means, variances)
        return draws, sampled.line_moments(means, variances, np.isnan(draws), self.groups)

    def _bounded(self, draws: np.ndarray, means: np.ndarray, variances: np.ndarray) -> tuple:
        self._wild = self._wild | (abs(draws) > _HUGE) | near_overflow(means, variances)
        if not self._wild.any():
            return draws, means, variances
        self._signs = np.where(np.isnan(draws), self._signs, np.copysign(1, draws))
        away = self._wild & ~(abs(draws) < RUNAWAY)
        return (
            np.where(away, self._signs * RUNAWAY, draws),
            np.where(away & np.isnan(means), self._signs * np.inf, means),
            np.where(away & np.isnan(variances), np.inf, variances),
        )

    def _added(self, draws: np.ndarray, means: np.ndarray, variances: np.ndarray) -> tuple:
        """The sum's draws, and terms whose averages give its moments as those of a law would."""
        before, expected, spread = self._totals
        total = np.where(np.abs(before) >= RUNAWAY, before, before + draws).clip(-RUNAWAY, RUNAWAY)
        self._totals = total, (means := expected + means), (variances := spread + variances)
        # The sum is that of the means plus that of the surprises, which move the later means.
        centred = means - np.nansum(means, -1, keepdims=True) / (means == means).sum(-1)[:, None]
        covariances = (before - expected) * centred
        return total, means, variances + 2 * np.where(np.isfinite(covariances), covariances, 0)
