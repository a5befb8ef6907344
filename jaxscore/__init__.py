"""Observation-driven time-series models on JAX: score-driven, mixture and circular."""

from jaxscore._lazy import exports

__version__ = "0.1.0"

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "datasets": "datasets",
        "distributions": "distributions",
        "errors": "ConvergenceWarning DataError DataWarning SpecificationError",
        "fitting": "evaluate fit fit_many",
        "models.base": "Model",
        "models.config": "from_config",
        "models.dynamics": "Dynamics RandomWalk",
        "models.score_driven": "ScoreDriven",
        "models.starts": "Search Start",
        "numerics.domains": "between circle counts greater_than positive real unit",
        "results.fit": "Fit",
        "results.fits": "Fits",
        "simulating": "simulate",
    },
)
