"""Models with closed-form forecasts, shared so that each is compiled once."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxscore as js
from jaxscore import distributions as dist


class Gaussian(js.Model):
    """An AR(2) with a regressor and GARCH errors. With alpha = beta = 0 their variance is omega."""

    parameters = {
        **dict.fromkeys(["ar1", "ar2", "price"], js.real),
        **dict.fromkeys(["omega", "first"], js.positive),
        **dict.fromkeys(["alpha", "beta"], js.unit),
    }
    regressors = ("price",)
    lags = 2

    def initial(self, params):
        return jnp.zeros(2), params["first"]

    def predict(self, params, state, x):
        (last, before), variance = state
        mean = params["ar1"] * last + params["ar2"] * before + params["price"] * x[0]
        return dist.Normal(mean, jnp.sqrt(variance))

    def update(self, params, state, y, x):
        shock = y - self.predict(params, state, x).loc
        variance = params["omega"] + params["alpha"] * shock**2 + params["beta"] * state[1]
        return jnp.stack([y, state[0][0]]), variance


PLAIN = {"ar1": 0, "ar2": 0, "price": 0, "omega": 1, "first": 1, "alpha": 0, "beta": 0}


def gaussian(y, x=None, **params):
    return js.evaluate(Gaussian(), PLAIN | params, y, x=np.zeros(len(y)) if x is None else x)


def returns(n=400):
    """Daily dollar returns in percent, on trading days."""
    return 100 * np.log(js.datasets.exchange_rates().iloc[-n - 1 :, 0]).diff().dropna()


def dated(values, first="2020-01-01"):
    return pd.Series(values, pd.date_range(first, periods=len(values)), float)
