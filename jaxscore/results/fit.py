"""`Fit`: an estimate, and everything that can be done with it."""

from jaxscore.results.diagnosable import Diagnosable
from jaxscore.results.forecastable import Forecastable
from jaxscore.results.savable import Savable


class Fit(Forecastable, Diagnosable, Savable):
    """A model fitted to one series. `js.fit` and `js.evaluate` make one."""
