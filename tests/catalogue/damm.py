import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue import Case, Law

WIND = {"loc": 0.3, "scale": 1.6, "concentration": 1.2, "shape": 2.0}
LAWS = [
    Law(dist.WeibullVonMises, WIND),
    Law(dist.SineSkewedWeibullVonMises, WIND | {"skew": -0.6}),
    Law(dist.GeneralizedGammaVonMises, WIND | {"gamma": 1.7}),
    Law(dist.SineSkewedGeneralizedGammaVonMises, WIND | {"gamma": 1.7, "skew": -0.6}),
]

DIRECTIONS = Case(
    "damm-von-mises",
    js.DAMM([js.ScoreDriven(dist.VonMises, loc=js.Dynamics())] * 2),
    {
        "regime1.loc.omega": -2.2,
        "regime1.loc.phi": 0.85,
        "regime1.loc.kappa": 0.4,
        "regime1.concentration": 9.0,
        "regime2.loc.omega": 0.7,
        "regime2.loc.phi": 0.8,
        "regime2.loc.kappa": 0.4,
        "regime2.concentration": 5.0,
        "regime1.weight.omega": 0.7,
        "regime1.weight.phi": 0.8,
        "regime1.weight.kappa": 1.0,
    },
)
CYLINDER = Case(
    "cylinder",
    js.ScoreDriven(dist.WeibullVonMises, loc=js.Dynamics(), scale=js.Dynamics()),
    {
        "loc.omega": 2.5,
        "loc.phi": 0.9,
        "loc.kappa": 0.3,
        "scale.omega": 1.5,
        "scale.phi": 0.9,
        "scale.kappa": 0.04,
        "concentration": 1.5,
        "shape": 3.0,
    },
)
MODELS = [DIRECTIONS, CYLINDER]
