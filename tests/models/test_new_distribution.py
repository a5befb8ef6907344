"""A distribution with nothing but a logpdf goes through the whole library."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxscore as js
from tests.catalogue.core import Gumbel

MODEL = js.ScoreDriven(Gumbel, loc=js.Dynamics())
TRUTH = pd.Series({"loc.omega": 3.0, "loc.phi": 0.85, "loc.kappa": 0.05, "scale": 0.5})


@pytest.fixture(scope="module")
def y():
    return js.simulate(MODEL, TRUTH, 600)


@pytest.fixture(scope="module")
def fit(y):
    return js.fit(MODEL, y)


def test_it_is_simulated_and_fitted(y, fit):
    errors = (y - js.evaluate(MODEL, TRUTH, y).filtered["loc"]) / 0.5
    assert stats.kstest(errors, stats.gumbel_r.cdf).pvalue > 0.01
    assert fit.status == "converged"
    assert abs((fit.params - TRUTH) / fit.std_errors).max() < 3.5


def test_it_is_forecast(y, fit):
    following = js.evaluate(MODEL, fit.params, np.append(y, np.nan)).filtered.iloc[-1]
    law, forecast = stats.gumbel_r(*following), fit.forecast(3, paths=2000)
    assert forecast.mean.iloc[0] == pytest.approx(law.mean(), abs=0.05)
    assert forecast.quantile(0.05).iloc[0] == pytest.approx(law.ppf(0.05), abs=0.05)


def test_it_is_diagnosed(y, fit):
    pit = stats.gumbel_r.cdf(y, fit.filtered["loc"], fit.params["scale"])
    np.testing.assert_allclose(fit.residuals("pit"), pit, atol=1e-9)
    assert fit.diagnostics()["pvalue"].min(skipna=False) > 0.001


def test_it_is_mixed_in_a_damm():
    generator = np.random.default_rng(0)
    high = np.arange(600) // 50 % 3 == 0
    y = np.where(high, generator.gumbel(5, 1, 600), generator.gumbel(0, 0.5, 600))
    fit = js.fit(js.DAMM([js.ScoreDriven(Gumbel)] * 2, weights=js.Dynamics()), y)
    found = sorted((fit.params[f"regime{i}.loc"], fit.params[f"regime{i}.scale"]) for i in (1, 2))
    assert fit.converged
    np.testing.assert_allclose(found, [(0, 0.5), (5, 1)], atol=0.2)
    assert abs(np.corrcoef(fit.filtered["regime1.weight"], high)[0, 1]) > 0.8


def test_it_is_run_in_a_monte_carlo_study():
    study = js.monte_carlo(MODEL, TRUTH, 600, 32)
    assert (study.status == "converged").all()
    np.testing.assert_allclose(study.estimates[TRUTH.index].median(), TRUTH, rtol=0.15)
