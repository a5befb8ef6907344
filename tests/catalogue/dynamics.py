import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue import Case

GARCH = Case(
    "garch", js.GARCH(), {"mean": 0.05, "omega": 0.1, "alpha": 0.15, "beta": 0.75, "df": 7.0}
)
STRUCTURAL = Case(
    "trend-and-seasonal",
    js.ScoreDriven(dist.Normal, loc=js.LocalLinearTrend() + js.Seasonal(4)),
    {
        "loc.initial": 1000.0,
        "loc.kappa": 0.4,
        "loc.slope.initial": 50.0,
        "loc.slope.kappa": 0.05,
        "loc.seasonal.kappa": 0.2,
        "loc.seasonal.initial1": 100.0,
        "loc.seasonal.initial2": -300.0,
        "loc.seasonal.initial3": 40.0,
        "scale": 1.0,
    },
)
REGRESSION = Case(
    "poisson-regressors",
    js.ScoreDriven(dist.Poisson, rate=js.Dynamics(regressors=["price", "traffic"])),
    {
        "rate.omega": 1.5,
        "rate.phi": 0.85,
        "rate.kappa": 0.04,
        "rate.price": -0.3,
        "rate.traffic": 0.2,
    },
)
MODELS = [GARCH, STRUCTURAL, REGRESSION]
