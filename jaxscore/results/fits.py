"""`Fits`: the estimates of a panel, and everything that can be done with them."""

from jaxscore.results.estimates import Estimates


class Fits(Estimates):
    """A model fitted to each of many series. `js.fit_many` makes one, and `fits[name]` is a `Fit`."""
