"""What a user is told about estimates that are not plain maxima: warnings, and notes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxscore.errors import ConvergenceWarning, DataWarning
from jaxscore.estimation.covariance import FIXED

if TYPE_CHECKING:
    from jaxscore.results.estimate import Estimate
    from jaxscore.results.estimates import Estimates

_FAILED = (
    "the likelihood is not finite, or not smooth, near the best point. "
    "Try more starts, your own start=, or a simpler model."
)


def _troubles(fit: Estimate) -> list[str]:
    troubles, flaw = [], fit._found.flaw[fit._row]
    if fit.status == "max_steps":
        steps = fit._options.steps(fit.model)
        troubles.append(
            f"The fit stopped at max_steps={steps}, so its estimates are not a maximum. "
            f"Continue it with fit.resume(max_steps={4 * steps})."
        )
    if fit.status == "failed":
        troubles.append(f"The fit failed: {_FAILED}")
    if flaw:
        troubles.append(f"This optimum is degenerate: {flaw}. Try more starts, or a simpler model.")
    if np.isfinite(fit._vector).all() and (limit := fit.model.limit(fit._values)):
        troubles.append(f"{limit.reason} Call fit.simplify() to refit it that way.")
    return troubles


def fit_warning(fit: Estimate) -> Warning | None:
    """The one warning for a fit, if it needs any."""
    return ConvergenceWarning(" ".join(troubles)) if (troubles := _troubles(fit)) else None


def panel_warning(fits: Estimates) -> Warning | None:
    """The one warning for a panel, if it needs any."""
    flawed = fits._best.converged & (fits._best.flaw != "")
    if fits._best.converged.all() and not flawed.any():
        return None
    status, steps = fits.status.mask(flawed, "flawed"), fits._options.steps(fits.model)
    problems = fits.problems
    wordings = {
        "bad_data": f"could not be fitted. {' '.join(problems.iloc[:3])} See fits.problems.",
        "max_steps": f"stopped at max_steps={steps}, so their estimates are not maxima. "
        f"Refit with max_steps={4 * steps}, or drop them using fits.converged.",
        "failed": f"failed: {_FAILED}",
        "flawed": "have only degenerate optima. See the summary of each, or try a simpler model.",
    }
    parts = []
    for kind, wording in wordings.items():
        if names := list(status.index[status == kind]):
            shown = ", ".join(map(repr, names[:3])) + ", ..." * (len(names) > 3)
            parts.append(f"{len(names)} of {len(status)} series ({shown}) {wording}")
    return (DataWarning if len(problems) else ConvergenceWarning)(" ".join(parts))


def fit_notes(fit: Estimate, reasons: np.ndarray) -> list[str]:
    """The notes under a summary. `reasons` says why each standard error is missing, if it is."""
    notes, found = _troubles(fit), fit._found
    if fit._data.angles:
        unit = fit._data.angles.unit
        notes.append(f"The directions were read as {unit}. Parameters are in radians.")
    names = np.array(list(fit.model.parameters))
    for reason in dict.fromkeys(reasons):
        if reason not in ("", FIXED):
            notes.append(f"No standard error for {', '.join(names[reasons == reason])}: {reason}.")
    if one_sided := list(names[fit._edges & (reasons == "")]):
        notes.append(
            f"{', '.join(one_sided)} is on the edge of its space. Its standard error shows the "
            "curvature there, but normal intervals and tests do not hold for it."
        )
    if fit.model.kinked:
        notes.append(
            "The density has a corner, which a Hessian cannot measure, so the outer product of "
            "the scores stands in for it."
        )
    highest = int(np.argmax(found.loglik))
    if found.loglik[highest] > fit.loglik + 1e-3:
        why = found.flaw[highest] or (
            "another row of fit.optima was asked for"
            if found.converged[highest]
            else "the climb to it did not converge; a larger max_steps may settle it"
        )
        notes.append(
            f"A higher point (log-likelihood {found.loglik[highest]:.4f}) was passed over: {why}."
        )
    return notes
