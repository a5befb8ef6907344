"""Summaries of simulated values, with their Monte Carlo errors. The path is the last axis.

A draw of NaN had no law, and is left out. Paths that are `groups` apart share their parameters.
"""

import math
from typing import Any

import numpy as np

from jaxscore.backend.elementary import wrap
from jaxscore.forecasting import exact
from jaxscore.forecasting.integrals import Assessment
from jaxscore.parameters.domains import Domain

RUNAWAY = 1e300
"""The size that stands for a value that overflowed. Sums of it are still finite."""

VALUE, ERROR, SWAYED, UNDEFINED = range(FIELDS := 4)
"""The last axis of a summary: its value, its standard error, whether a few paths decide it, and
the share of paths that were left out."""

# A few paths decide an average if the most extreme thousandth of them moves it by a fifth.
_FEW, _SWAY = 0.001, 0.2
_REACH = 2  # a quantile's error is read from this many standard errors on each side of its level


def summary(value: Any, error: Any = 0.0, swayed: Any = False, undefined: Any = 0.0) -> np.ndarray:
    """The fields along a new last axis. By default the value is exact."""
    return np.stack(np.broadcast_arrays(value, error, swayed, undefined), -1)


def _filled(terms: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """`terms`, with the average of the others in place of those that are `lost`."""
    if not lost.any():
        return terms
    total = np.where(lost, 0, terms).sum(-1, keepdims=True)
    return np.where(lost, total / (~lost).sum(-1, keepdims=True), terms)


def _error(terms: np.ndarray, groups: int) -> np.ndarray:
    """The standard error of the average, which is infinite if that is not finite."""
    count, centred = terms.shape[-1], terms - terms.mean(-1, keepdims=True)
    if groups < count:
        centred = np.pad(centred, [(0, 0)] * (terms.ndim - 1) + [(0, -count % groups)])
        centred = centred.reshape(*terms.shape[:-1], -1, groups).sum(-2)
    error = np.sqrt(np.vecdot(centred, centred) * groups / (groups - 1)) / count
    return np.where(np.isnan(error), np.inf, error)


def _ordinary(terms: np.ndarray, few: float, ends: int) -> np.ndarray:
    """The average without the `few` highest terms, and with 2 `ends` without the lowest too."""
    count, few = terms.shape[-1], math.ceil(few)
    if count <= ends * few:
        return terms.mean(-1)
    kept = np.partition(terms, count - few - 1)[..., : count - few]
    return (np.partition(kept, few)[..., few:] if ends == 2 else kept).mean(-1)


def line_moments(
    means: np.ndarray, variances: np.ndarray, lost: np.ndarray, groups: int
) -> np.ndarray:
    """The summaries of the mean and the variance, from those of each path's law."""
    means, variances, few = _filled(means, lost), _filled(variances, lost), _FEW * lost.shape[-1]
    mean, usual = means.mean(-1), _ordinary(means, few, 2)
    squares = variances + (means - usual[..., None]) ** 2
    variance = np.maximum(variances.mean(-1) + means.var(-1), 0)
    variance[(variances == np.inf).any(-1) | np.isinf(means).any(-1)] = np.inf
    usual_variance = _ordinary(squares, few, 2)
    # A mean is judged against the outcome's spread, and a positive one against itself too.
    yardstick = np.fmin(np.sqrt(usual_variance), np.where(means.min(-1) > 0, usual, np.inf))
    # Rounding alone must not count where all paths agree.
    moved = (abs(mean - usual) > _SWAY * yardstick) & (abs(mean - usual) > 1e-12 * abs(usual))
    widened = (abs(variance - usual_variance) > _SWAY * usual_variance) & (
        variance > (1e-12 * usual) ** 2
    )
    first = summary(mean, _error(means, groups), moved, lost.mean(-1))
    return np.stack([first, summary(variance, _error(squares, groups), widened, lost.mean(-1))], -2)


def circle_moments(
    cosines: np.ndarray, sines: np.ndarray, lost: np.ndarray, groups: int
) -> np.ndarray:
    """The summaries of the mean direction and the circular variance."""
    resultants = _filled(cosines + 1j * sines, lost)
    whole = resultants.mean(-1)
    turned = resultants * np.exp(-1j * np.angle(whole))[..., None]
    mean = np.angle(whole), np.minimum(_error(turned.imag, groups) / abs(whole), math.pi)
    variance = 1 - abs(whole), _error(turned.real, groups)
    return np.stack([summary(v, error, False, lost.mean(-1)) for v, error in (mean, variance)], -2)


class Ordered:
    """Draws in order. A circle is cut opposite the mean direction."""

    def __init__(self, domain: Domain, draws: np.ndarray, means: np.ndarray, groups: int) -> None:
        if domain.circular:
            draws = means[..., None] + wrap(draws - means[..., None])
        self.domain, self.draws, self.means, self.groups = domain, draws, means, groups
        self.sorted, self.lost = np.sort(draws), np.isnan(draws)
        self.counts = (~self.lost).sum(-1)

    def _at(self, ranks: np.ndarray) -> np.ndarray:
        ranks = np.clip(np.nan_to_num(ranks), 0, np.maximum(self.counts - 1, 0)).astype(int)
        return np.take_along_axis(self.sorted, ranks[..., None], -1)[..., 0]

    def _edge(self, level: Any) -> np.ndarray:
        return self._at(np.ceil(level * self.counts - 1))

    def _quantile(self, level: Any) -> np.ndarray:
        if self.domain.discrete:
            return self._edge(level)
        rank = level * (self.counts - 1)
        low, high = self._at(np.floor(rank)), self._at(np.ceil(rank))
        between = low + (high - low) * (rank % 1)
        return np.where(high >= RUNAWAY, high, np.where(low <= -RUNAWAY, low, between))

    def quantile(self, level: float) -> np.ndarray:
        """The summary of a quantile."""
        value, count = self._quantile(level), self.draws.shape[-1]
        reach = _REACH * np.sqrt(level * (1 - level) / self.counts)
        if self.groups < count:
            below = 1.0 * (self.draws <= value[..., None])
            reach *= np.fmax(_error(below, self.groups) / _error(below, count), 1)
        error = (self._quantile(level + reach) - self._quantile(level - reach)) / (2 * _REACH)
        unknown = (abs(value) >= RUNAWAY) | (self.counts < 2)
        return summary(value, np.where(unknown, np.inf, error), False, self.lost.mean(-1))

    def tail_mean(self, p: float, side: int) -> np.ndarray:
        """The summary of the mean of the lowest share `p`, or for a `side` of 1 the highest."""
        edge = self._edge(p if side < 0 else 1 - p)
        beyond = _filled(np.maximum(side * (self.draws - edge[..., None]), 0) / p, self.lost)
        excess, usual = beyond.mean(-1), _ordinary(beyond, _FEW * p * beyond.shape[-1], 1)
        swayed = excess - usual > _SWAY * (abs(edge - self._edge(0.5)) + usual)
        # Only a law can lack a mean. A runaway path spoils no tail but its own.
        means = np.where((abs(self.draws) >= RUNAWAY).any(-1), 0, self.means)
        value = exact.unless_divergent(self.domain, side, edge + side * excess, means)
        value = np.where((side * self.draws >= RUNAWAY).any(-1), side * np.inf, value)
        error = np.where(abs(value) < RUNAWAY, _error(beyond, self.groups), np.inf)
        return summary(value, error, swayed, self.lost.mean(-1))

    def _crps(self, y: np.ndarray) -> np.ndarray:
        gaps = self.sorted - y[..., None]
        if self.domain.circular:
            apart = abs(wrap(self.draws - np.roll(self.draws, 1, -1)))
            return _filled(terms := abs(wrap(gaps)) - apart / 2, np.isnan(terms)).mean(-1)
        # These weights leave out each draw's distance from itself, which would be a bias.
        shares = np.arange(gaps.shape[-1]) / np.maximum(self.counts - 1, 1)[..., None]
        return 2 * _filled(gaps * ((gaps > 0) - shares), np.isnan(gaps)).mean(-1)

    def assessed(self, y: np.ndarray, levels: np.ndarray, uniforms: np.ndarray) -> Assessment:
        """What `exact.assessed` gives for a law. `uniforms` spread out the rank of `y`."""
        y = self.means + wrap(y - self.means) if self.domain.circular else y
        below, equal = (self.draws < y[..., None]).sum(-1), (self.draws == y[..., None]).sum(-1)
        pit = (below + uniforms * (equal + 1)) / (self.counts + 1)
        tails = [self.tail_mean(min(p, 1 - p), 1 if p > 0.5 else -1)[..., VALUE] for p in levels]
        return Assessment(
            np.where(np.isnan(y) | (self.counts == 0), np.nan, pit),
            self._crps(y),
            np.stack([self._quantile(level) for level in levels], -1),
            np.stack(tails, -1),
            self.counts > 0,
        )
