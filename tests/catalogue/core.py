import jax.numpy as jnp
from jax import Array
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue import Case, Law


class GARCH(js.Model):
    parameters = {
        "mean": js.real,
        "omega": js.positive,
        "alpha": js.unit,
        "beta": js.unit,
        "df": js.greater_than(2),
    }

    def initial(self, params):
        return jnp.ones(())

    def predict(self, params, variance):
        df = params["df"]
        return dist.StudentT(params["mean"], jnp.sqrt(variance * (df - 2) / df), df)

    def update(self, params, variance, y):
        shock = y - params["mean"]
        return params["omega"] + params["alpha"] * shock**2 + params["beta"] * variance


class Gumbel(dist.Distribution):
    loc: Array = dist.parameter(js.real)
    scale: Array = dist.parameter(js.positive)
    support = js.real

    def logpdf(self, y):
        z = (y - self.loc) / self.scale
        return -z - jnp.exp(-z) - jnp.log(self.scale)


LAWS = [
    Law(dist.Normal, {"loc": 0.3, "scale": 1.7}, stats.norm(0.3, 1.7)),
    Law(dist.StudentT, {"loc": 0.3, "scale": 1.7, "df": 5.5}, stats.t(5.5, 0.3, 1.7)),
    Law(
        dist.GED,
        {"loc": 0.3, "scale": 1.7, "shape": 1.6},
        stats.gennorm(1.6, 0.3, 1.7 * 2 ** (1 / 1.6)),
    ),
    Law(
        dist.EGB2,
        {"loc": 0.2, "scale": 0.7, "xi": 0.8, "zeta": 1.0},
        stats.genlogistic(0.8, 0.2, 0.7),
    ),
    Law(dist.SymmetricEGB2, {"loc": 0.2, "scale": 0.7, "xi": 1.0}, stats.logistic(0.2, 0.7)),
    Law(dist.VonMises, {"loc": 2.6, "concentration": 2.0}, stats.vonmises(2.0, 2.6)),
    Law(dist.Poisson, {"rate": 4.2}, stats.poisson(4.2)),
    Law(Gumbel, {"loc": 30.0, "scale": 0.02}, stats.gumbel_r(30, 0.02)),
]

BETA_T = Case(
    "beta-t-egarch",
    js.ScoreDriven(dist.StudentT, scale=js.Dynamics()),
    {"loc": 0.05, "scale.omega": -0.1, "scale.phi": 0.95, "scale.kappa": 0.1, "df": 6.0},
)
CIRCULAR = Case(
    "von-mises",
    js.ScoreDriven(dist.VonMises, loc=js.Dynamics()),
    {"loc.omega": 0.8, "loc.phi": 0.9, "loc.kappa": 0.5, "concentration": 2.0},
)
USER_GARCH = Case(
    "user-garch", GARCH(), {"mean": 0.05, "omega": 0.1, "alpha": 0.15, "beta": 0.75, "df": 7.0}
)
MODELS = [
    BETA_T,
    CIRCULAR,
    USER_GARCH,
    Case(
        "user-gumbel",
        js.ScoreDriven(Gumbel, loc=js.Dynamics()),
        {"loc.omega": 3.0, "loc.phi": 0.85, "loc.kappa": 0.05, "scale": 0.5},
    ),
    Case(
        "poisson-second-order",
        js.ScoreDriven(dist.Poisson, rate=js.Dynamics(2, 2, "inverse")),
        {
            "rate.omega": 1.5,
            "rate.phi": 1.1,
            "rate.phi2": -0.5,
            "rate.kappa": 0.25,
            "rate.kappa2": 0.15,
        },
    ),
    Case(
        "walk-and-scale",
        js.ScoreDriven(dist.Normal, loc=js.RandomWalk(drift=True), scale=js.Dynamics()),
        {
            "loc.initial": 2.0,
            "loc.kappa": 0.4,
            "loc.drift": 0.03,
            "scale.omega": 0.0,
            "scale.phi": 0.9,
            "scale.kappa": 0.08,
        },
    ),
]
