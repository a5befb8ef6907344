"""`Dynamics(p, q, unit_root=True)`, against ARIMA models."""

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA

import jaxscore as js
from jaxscore import distributions as dist
from tests.models.test_score_driven import named

MODEL = js.ScoreDriven(dist.Normal, loc=js.Dynamics(2, 2, unit_root=True, drift=True))
TRUTH = named(MODEL, 100.0, 0.7, 0.8, -0.3, 0.2, 1.5)


def test_a_gaussian_location_is_an_arima_process():
    y = 100 + np.random.default_rng(0).normal(0.2, 2, 60).cumsum()
    ar = np.polymul([1, -1], [1, -0.7])
    errors = signal.lfilter(ar, ar + np.array([0, 0.8, -0.3]), y - 100 - 0.2 * np.arange(60))
    assert list(TRUTH)[:5] == [f"loc.{n}" for n in ("initial", "phi", "kappa", "kappa2", "drift")]
    expected = stats.norm(0, 1.5).logpdf(errors).sum()
    assert js.evaluate(MODEL, TRUTH, y).loglik == pytest.approx(expected, abs=1e-8)


@pytest.mark.long
def test_its_fit_is_that_of_statsmodels_and_is_saved(tmp_path):
    y = js.simulate(MODEL, TRUTH, 600, seed=1)
    fit, peer = js.fit(MODEL, y), ARIMA(y, order=(1, 1, 2), trend="t").fit()
    drift, phi, first, second, variance = peer.params
    expected = [phi, first + 1 + phi, second - phi, drift, variance**0.5]
    # The two differ in how they start the filter, which counts for less than the sampling error.
    assert fit.status == "converged"
    assert abs((fit.params[1:] - expected) / fit.std_errors[1:]).max() < 0.5
    fit.save(tmp_path / "fit.json")
    assert js.load(tmp_path / "fit.json").model == MODEL


def test_only_a_unit_root_adds_keys_to_a_config():
    assert js.from_config(MODEL.to_config()) == MODEL
    assert not {"unit_root", "drift"} & {*js.Dynamics(2, 2).to_config()}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.Dynamics(0, unit_root=True), "p must be"),
        (lambda: js.Dynamics(drift=True), "Add unit_root=True"),
        (lambda: js.Dynamics(unit_root=True) + js.RandomWalk(), "Two trends"),
    ],
)
def test_bad_specifications_are_refused(call, message):
    with pytest.raises(js.SpecificationError, match=message):
        call()
