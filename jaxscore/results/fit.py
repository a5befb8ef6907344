"""`Fit`: an estimate, and everything that can be done with it."""

from jaxscore.results.estimate import Estimate


class Fit(Estimate):
    """A model fitted to one series. `js.fit` and `js.evaluate` make one."""
