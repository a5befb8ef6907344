"""`Fits`: the estimates of a panel, and everything that can be done with them."""

from jaxscore.results.forecastable import ForecastableMany
from jaxscore.results.savable import SavableMany


class Fits(ForecastableMany, SavableMany):
    """A model fitted to each of many series by `js.fit_many`. `fits[name]` is a `Fit`."""
