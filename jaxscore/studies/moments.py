"""Averages over replications, each with its Monte Carlo standard error."""

import math

import numpy as np

from jaxscore.backend.elementary import wrap


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The mean, and its standard error. NaN where there are too few values for either."""
    count = len(values)
    with np.errstate(all="ignore"):
        error = values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        return float(values.mean()) if count else math.nan, float(error)


def centred(values: np.ndarray, centre: float, circular: bool) -> np.ndarray:
    """Each value less `centre`, by the shorter way round if they are angles."""
    return wrap(values - centre) if circular else values - centre


def accuracy(
    estimates: np.ndarray, halves: np.ndarray, truth: float, circular: bool
) -> dict[str, float]:
    """One parameter's row of a summary. `halves` are the half-widths of its intervals."""
    known = not math.isnan(truth)
    # Without a true angle, the estimates are unwrapped about their own mean direction.
    centre = truth if known else float(np.angle(np.exp(1j * estimates).sum())) if circular else 0.0
    errors = centred(estimates, centre, circular)
    bias, error = mean_and_error(errors)
    with np.errstate(all="ignore"):
        mse, mse_error = mean_and_error(errors**2 if known else errors[:0])
    formed = np.isfinite(halves)
    coverage, coverage_error = mean_and_error((abs(errors) <= halves)[formed & known])
    return {
        "truth": truth,
        "mean": centre + bias,
        "bias": bias if known else math.nan,
        "bias_se": error,
        "sd": error * math.sqrt(len(errors)),
        "mse": mse,
        "mse_se": mse_error,
        "rmse": math.sqrt(mse),
        "rmse_se": mse_error / (2 * math.sqrt(mse)) if mse else 0.0,
        "coverage": coverage,
        "coverage_se": coverage_error,
        "no_interval": int((~formed).sum()),
    }
