"""Two small models, and their likelihoods written out in NumPy."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist

GARCH = js.GARCH()
GARCH_PARAMS = {"mean": 0.0, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "df": 6.0}
SALES = js.ScoreDriven(dist.Normal, loc=js.Dynamics(regressors=["price", "promo"]))
SALES_PARAMS = {"loc.omega": 1.0, "loc.phi": 0.0, "loc.kappa": 0.0, "scale": 1.0}
SALES_PARAMS |= {"loc.price": -2.0, "loc.promo": 0.5}

N = 120
DAYS = pd.date_range("2021-01-01", periods=N, name="date")
Y, PRICE, PROMO = np.random.default_rng(0).normal(size=(3, N))
MEAN = 1 - 2 * PRICE + 0.5 * PROMO
SALES_LOGLIK = stats.norm.logpdf(Y, MEAN).sum()


def variances(y):
    """Those of `GARCH` for each of `y`, and for the next value."""
    path = [1.0]
    for value in y:
        path.append(0.05 + 0.85 * path[-1] + 0.1 * (path[-1] if np.isnan(value) else value**2))
    return np.array(path)


def garch(y):
    return js.evaluate(GARCH, GARCH_PARAMS, y)


def sales(y, x):
    return js.evaluate(SALES, SALES_PARAMS, y, x=x)


def assert_filters(fit, y):
    np.testing.assert_allclose(fit.filtered["variance"], variances(y)[:-1], rtol=1e-10)
