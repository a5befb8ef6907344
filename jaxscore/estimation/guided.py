"""A shorter search for series that all come from one process, guided by a pilot sample of them.

The maxima of such series lie close together and have about the same curvature. So a climb from
the middle of the pilot's estimates, with their average Hessian, takes a few steps. The guide comes
from estimates alone, and is used only if it finds every maximum of the pilot sample again.
"""

from typing import NamedTuple

import numpy as np

from jaxscore.backend.elementary import wrap
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import FULL_WIDTH, Engine
from jaxscore.estimation.choices import pattern_count
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.optima import Optima, review
from jaxscore.estimation.optimizers.bfgs import BFGS
from jaxscore.estimation.search import Options, search
from jaxscore.estimation.starts import Candidates
from jaxscore.estimation.trust import rough, sharp
from jaxscore.models.base import Model

_SAME_LOGLIK = 1e-3
_WIDEST_ANGLE = 0.3  # estimates that spread more may put a filter on another lap of the circle
_MOST_WANDERING = 0.25  # so may a process whose series often go round to the far side
_UNUSUAL = 4.0  # standard deviations of the pilot's log-likelihoods


class Guide(NamedTuple):
    """Where every climb starts, in `Coordinates`."""

    point: np.ndarray
    unit: np.ndarray
    inverse: np.ndarray
    """The inverse Hessian of the optimiser's cost, in those units."""
    steps: int
    """A climb that needs more evaluations than this has met a surface unlike the pilot's."""
    lowest: float = -np.inf
    """A log-likelihood below this is too unusual to be taken on trust."""


def can_be_guided(model: Model, options: Options) -> bool:
    """Whether the model's own search may stop at one sharp maximum."""
    return bool(options.effort(model).scouts) and not (model.choices or options.start)


def full_search(model: Model, panel: Panel, options: Options) -> Optima:
    """The best optimum of each series. Not even its last bit depends on how many there are."""
    climbs = max(options.effort(model).starts, pattern_count(model))
    least = max(-(-FULL_WIDTH // climbs), 2)
    filled = panel if len(panel) >= least else panel.part(np.arange(least) % len(panel))
    return search(model, filled, options).best()[: len(panel)]


def _engine(model: Model, panel: Panel, options: Options) -> Engine:
    coordinates = Coordinates(model, frozenset(options.fixed))
    return Engine(coordinates, panel, max(len(panel), FULL_WIDTH), batched=True)


def _climbed(engine: Engine, guide: Guide) -> tuple[Optima, np.ndarray]:
    """The end of each series' guided climb, and whether it is sharp enough to be the last."""
    series = np.arange(len(engine.panel))
    points = np.tile(guide.point, (len(series), 1))
    climbs = engine.begin(series, points, guide.unit)
    climbs.view.memory[:] = BFGS().primed(guide.inverse)
    found = review(engine, engine.run(climbs, guide.steps), points)
    trusted = sharp(engine, climbs, found) & ~rough(engine, climbs)
    return found, trusted & (found.loglik > guide.lowest)


def guided_search(model: Model, panel: Panel, options: Options, guide: Guide) -> Optima:
    """The best optimum of each series. Where the guided one is in doubt, the full search runs."""
    found, trusted = _climbed(_engine(model, panel, options), guide)
    if not len(doubtful := np.flatnonzero(~trusted)):
        return found
    others = full_search(model, panel.part(doubtful), options).renumbered(doubtful)
    return Optima.join([others, found]).distinct().best()


def learn_guide(model: Model, pilot: Panel, options: Options) -> Guide | None:
    """The guide for series like those of `pilot`, or None if it would not be safe."""
    found = full_search(model, pilot, options)
    if not np.isfinite(found.loglik).all():
        return None
    engine = _engine(model, pilot, options)
    coordinates = engine.coordinates
    estimates = dict(zip(coordinates.names, found.params.T, strict=True))
    encoded = Candidates.draw(engine, 1, options.seed, estimates)
    offsets = encoded.points[:, 0] - encoded.points[0, 0]
    angles = [domain.circular for domain in coordinates.domains]
    offsets[:, angles] = wrap(offsets[:, angles])
    point = encoded.points[0, 0] + np.median(offsets, 0)
    # The spread of the estimates is about one unit over the root of the sample size.
    spread = 1.5 * np.median(abs(offsets - np.median(offsets, 0)), 0)
    if (spread[angles] > _WIDEST_ANGLE).any() or encoded.wanders.mean() > _MOST_WANDERING:
        return None
    unit = (spread * np.sqrt(pilot.nobs.mean())).astype(point.dtype)
    if (inverse := _inverse_hessian(engine, point, unit, spread)) is None:
        return None
    guide = Guide(point, unit, inverse, options.steps(model))
    again, trusted = _climbed(engine, guide)
    if (trusted & (again.loglik < found.loglik - _SAME_LOGLIK)).any():
        return None
    return guide._replace(
        steps=min(int(2 * np.median(again.steps)) + 4, guide.steps),
        lowest=found.loglik.mean() - _UNUSUAL * found.loglik.std(),
    )


def _inverse_hessian(
    engine: Engine, point: np.ndarray, unit: np.ndarray, spread: np.ndarray
) -> np.ndarray | None:
    """From differences of the pilot's gradients, which need no further compilation."""
    free, count = np.flatnonzero(engine.coordinates.free), len(engine.panel)
    if not (spread[free] > 0).all():
        return None
    steps = np.diag(0.1 * spread)[free]
    points = np.tile(np.vstack([point, point + steps]), (count, 1)).astype(point.dtype)
    view = engine.evaluate(np.arange(count).repeat(len(free) + 1), points, unit).view
    slopes = (view.gradient / view.nobs[:, None]).reshape(count, len(free) + 1, -1)[..., free]
    # The median, since a series whose filter is far off has a wild curvature.
    bend = np.median(slopes[:, :1] - slopes[:, 1:], 0) / steps.sum(1)[:, None]
    hessian = (bend + bend.T) / 2 * np.outer(unit[free], unit[free])
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        return None
    inverse = np.eye(len(point))
    inverse[np.ix_(free, free)] = np.linalg.inv(hessian)
    return inverse
