"""The methods of a fit that look ahead."""

from jaxscore.results.estimate import Estimate
from jaxscore.results.estimates import Estimates


class Forecastable(Estimate):
    """The part of `Fit` that looks ahead."""


class ForecastableMany(Estimates):
    """The part of `Fits` that looks ahead."""
