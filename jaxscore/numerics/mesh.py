"""The integral of a density of unknown place, scale and shape, with a bound on its error.

The rules in `quadrature` assume one mode. This one refines a mesh wherever the density changes,
so it also takes several modes, jumps and poles. It is slow, and serves to check a density.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]

_CELL_ERROR = 2e-7  # a cell whose mass is less certain than this is split
_PARTS, _ROUNDS, _MOST_SPLITS = 6, 30, 4000
_TAIL = 100  # the mass beyond the last point is at most this many times density x distance
_NEGLIGIBLE = 100  # a log density this far below the highest may overflow to NaN


class Mesh(NamedTuple):
    """A density's integral up to each of many points."""

    points: np.ndarray
    cumulative: np.ndarray
    error: float
    """A bound on the error, if the density is monotone between neighbouring points."""
    least: float
    """A mass that it has for certain, even if its tails do not fall."""

    @property
    def total(self) -> float:
        """The whole mass."""
        return float(self.cumulative[-1])


def spanning_points(low: float, high: float, per_decade: int) -> np.ndarray:
    """Spreads points over every order of magnitude of distance from 0 and from the ends."""
    usual = np.geomspace(1e-6, 1e8, 14 * per_decade)
    distances = np.concatenate([np.geomspace(1e-100, 1e100, 600), usual])
    origins = {0.0, *filter(np.isfinite, (low, high))}
    points = [origin + side * distances for origin in origins for side in (-1, 1)]
    even = np.linspace(low, high, 16 * per_decade) if np.isfinite(high - low) else np.empty(0)
    return np.concatenate([*points, even, np.arange(-512.0, 513.0)])


@np.errstate(all="ignore")
def integrate(
    log_density: LogDensity, points: np.ndarray, low: float, high: float, discrete: bool
) -> Mesh:
    """Integrates from `low` to `high`, or sums over whole numbers, starting from `points`."""

    def inside(points: np.ndarray) -> np.ndarray:
        if discrete:
            points = np.round(points[abs(points) < 2.0**52])
            return np.unique(points[(points >= low) & (points <= high)])
        return np.unique(points[(points > low) & (points < high)])

    points, logs, new = np.empty(0), np.empty(0), inside(points)
    for _ in range(_ROUNDS):
        points, order = np.unique(np.append(points, new), return_index=True)
        logs = np.append(logs, log_density(new))[order]
        # The exact place of a pole holds no mass.
        heights = np.where(logs < np.inf, np.exp(logs), 0)
        widths = np.diff(points)
        doubts = (widths - discrete) * abs(np.diff(heights))
        cells = _to_split(logs, doubts)
        new = points[cells, None] + widths[cells, None] * np.arange(1, _PARTS) / _PARTS
        if not len(new := np.setdiff1d(inside(new.ravel()), points)):
            break
    # On whole numbers a cell holds its upper end and not its lower one.
    masses = widths * (heights[1:] + heights[:-1]) / 2 + discrete * np.diff(heights) / 2
    cumulative = np.cumsum(np.append(discrete * heights[0], masses))
    ends = points[[0, -1]]
    beyond = np.where(np.isfinite([low, high]), abs(ends - [low, high]), abs(ends))
    error = doubts.sum() + _TAIL * beyond @ heights[[0, -1]]
    if _is_undefined(logs):
        return Mesh(points, cumulative, np.inf, 0.0)
    least = widths @ np.minimum(heights[1:], heights[:-1])
    return Mesh(points, cumulative, float(error), float(least))


def _to_split(logs: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Picks the cells whose mass is in doubt, and those beside a peak that may hide a mode."""
    rises = np.diff(np.nan_to_num(logs, nan=-1e300, neginf=-1e300))
    peaks = (rises[:-1] >= 0) & (rises[1:] <= 0) & (rises[:-1] - rises[1:] > 0.1)
    peaks &= logs[1:-1] > -np.inf
    urgency = np.where(np.append(peaks, False) | np.append(False, peaks), np.inf, doubts)
    cells = np.flatnonzero(urgency > _CELL_ERROR)
    return cells[np.argsort(-urgency[cells])[:_MOST_SPLITS]]


def _is_undefined(logs: np.ndarray) -> bool:
    """Tells whether the density is nowhere positive, or turns NaN where it still matters."""
    if not (finite := np.isfinite(logs)).any():
        return True
    matters, lost = finite & (logs > logs[finite].max() - _NEGLIGIBLE), np.isnan(logs)
    return bool((matters[1:] & lost[:-1]).any() or (matters[:-1] & lost[1:]).any())
