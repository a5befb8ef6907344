"""The methods of a fit that store it."""

from jaxscore.results.estimate import Estimate
from jaxscore.results.estimates import Estimates


class Savable(Estimate):
    """The part of `Fit` that stores it."""


class SavableMany(Estimates):
    """The part of `Fits` that stores it."""
