"""The moments that a score-driven model has in closed form."""

import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T
from tests.forecasting.examples import returns

close = np.testing.assert_allclose
LOCATION = {"loc.omega": 1.0, "loc.phi": 0.8, "loc.kappa": 0.5, "scale": 2.0}


@pytest.mark.parametrize(
    ("kind", "shape", "law", "score"),
    [
        (dist.Normal, {}, stats.norm(0, 2), lambda e: e),
        (dist.StudentT, {"df": 5.0}, stats.t(5, 0, 2), lambda e: e / (1 + e**2 / 20)),
    ],
)
def test_a_moving_location_has_its_moments(kind, shape, law, score):
    model, x = js.ScoreDriven(kind, loc=js.Dynamics(regressors=["price"])), np.arange(6.0)
    fit = js.evaluate(model, LOCATION | shape | {"loc.price": 3.0}, [1.0, 4.0], x=[0.0, 0.0])
    forecast, weights = fit.forecast(6, x=x), np.append(0, 0.5 * 0.8 ** np.arange(5))
    close(forecast.mean, 1 + 3 * x + 0.5 * score(3.0) * 0.8 ** np.arange(6))
    close(
        forecast.variance, law.var() + law.expect(lambda e: score(e) ** 2) * (weights**2).cumsum()
    )
    shares = [law.expect(lambda e, w=w: (e + w * score(e)) ** 2) for w in weights.cumsum()]
    close(forecast.cumulative().variance, np.cumsum(shares))


def test_a_moving_scale_leaves_the_mean_exact_and_the_variance_simulated():
    errors = js.evaluate(BETA_T.model, BETA_T.params, returns()).forecast(3).mc_error
    assert not errors["mean"].any() and errors["variance"].iloc[1:].all()


def test_a_scaling_of_the_user_s_own_is_simulated():
    model = js.ScoreDriven(dist.Normal, loc=js.Dynamics(scaling=lambda score, law, y: score + 1))
    first, second = js.evaluate(model, LOCATION, [1.0, 4.0]).forecast(2).mean
    assert second == pytest.approx(0.2 + 0.8 * first + 0.5, abs=0.01)
