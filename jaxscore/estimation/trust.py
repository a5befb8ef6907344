"""When the first maximum that a search finds may be its last."""

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climb, Climbs, Status
from jaxscore.estimation.optima import Optima

# A first maximum ends the search only in a sample this long, and only if no bounded or circular
# parameter has a larger standard error on its link scale.
_TRUSTED_NOBS, _TRUSTED_ERROR = 400, 0.5
_NARROWEST = 0.3  # on the circle: the least variance, as a share of what the start expected
_NEEDLE = 1e-4  # the same share, below which a climb is lost in the spikes of a chaotic filter


def sharp(engine: Engine, climbs: Climbs, reviewed: Optima) -> np.ndarray:
    """Whether each climb ended at a sound interior maximum that the data determines well."""
    view = climbs.view
    pure = [domain.ends > 0 or domain.circular for domain in engine.coordinates.domains]
    known = (view.variance[:, pure] < _TRUSTED_ERROR**2).all(1) & (view.nobs >= _TRUSTED_NOBS)
    return known & (reviewed.status == Status.CONVERGED) & (reviewed.flaw == "")


def rough(engine: Engine, climbs: Climbs) -> np.ndarray:
    """Whether each peak is too narrow: a filter that can slip a turn makes many like that."""
    return _narrower(climbs.view, _NARROWEST) & engine.coordinates.model.support.circular


def on_a_needle(climbs: Climbs) -> np.ndarray:
    """Whether each climb is on a spike that it would take for ever to scale."""
    return _narrower(climbs.view, _NEEDLE)


def _narrower(view: Climb, share: float) -> np.ndarray:
    """Whether any variance is below this share of what the climb's units expected."""
    return (view.variance * view.nobs[:, None] < share * view.unit**2).any(1)
