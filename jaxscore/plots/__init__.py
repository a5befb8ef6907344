"""Figures from plain tables. Each function returns its matplotlib figure.

`fit.plot(kind)` makes the tables from a fit and calls these.
"""

from jaxscore._lazy import exports

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "checks": "lag_panels likelihood_profiles residual_panel",
        "densities": "sampling_distributions score_functions stationary_density",
        "directions": "correlogram rose spectrum",
        "fan": "forecast_fan",
        "series": "filtered_location parameter_paths regime_probabilities",
    },
)
