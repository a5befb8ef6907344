"""The methods of a fit that check it against its data."""

from jaxscore.results.estimate import Estimate


class Diagnosable(Estimate):
    """The part of `Fit` that checks it against its data."""
