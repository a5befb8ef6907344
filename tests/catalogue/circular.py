import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue import Case, Law

LAWS = [
    Law(dist.WrappedCauchy, {"loc": 2.6, "rho": 0.7}),
    Law(dist.WrappedNormal, {"loc": 2.6, "scale": 1.2}),
    Law(dist.Cardioid, {"loc": 2.6, "rho": 0.35}),
    Law(dist.JonesPewsey, {"loc": 2.6, "concentration": 1.5, "psi": -0.6}),
]

MTD = Case("mtd", js.MTD(2, signs=(1, -1)), {"weight1": 0.3, "rho": 0.9})
SCARMA = Case("scarma", js.SCARMA(1, 1), {"loc": 3.0, "ar1": 0.6, "ma1": 0.3, "concentration": 3.0})
CAR = Case("car", js.CAR(1), {"loc": 3.0, "ar1": 0.5, "scale": 0.4})
MODELS = [MTD, SCARMA, CAR]
