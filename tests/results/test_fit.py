"""What a `Fit` reports."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR


def test_covariances_and_criteria_of_a_normal_sample_are_the_closed_forms():
    y = np.random.default_rng(0).gamma(3, 2, 400)
    fit = js.fit(js.ScoreDriven(dist.Normal), y)
    np.testing.assert_allclose(fit.params, [y.mean(), y.std()], rtol=1e-9)
    z = (y - y.mean()) / y.std()
    scores = np.stack([z, z**2 - 1]) / y.std()
    inverse, outer = np.diag([1, 0.5]) * y.var() / 400, scores @ scores.T
    expected = {
        "hessian": inverse,
        "opg": np.linalg.inv(outer),
        "sandwich": inverse @ outer @ inverse,
    }
    for kind, matrix in expected.items():
        np.testing.assert_allclose(fit.cov(kind), matrix, rtol=1e-8, atol=1e-12)
    half = 1.6448536269514722 * y.std() / 20
    np.testing.assert_allclose(fit.conf_int(0.9).loc["loc"], [y.mean() - half, y.mean() + half])
    deviance = 400 * (np.log(2 * np.pi * y.var()) + 1)
    penalties = [4, 2 * np.log(400), 4 * np.log(np.log(400))]
    np.testing.assert_allclose([fit.aic, fit.bic, fit.hqic], deviance + np.array(penalties))
    with pytest.raises(js.SpecificationError, match="hessian, opg, sandwich"):
        fit.cov("robust")


def test_a_parameter_that_is_not_identified_has_no_standard_error():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 300)
    fit = js.fit(CIRCULAR.model, y, fixed={"loc.kappa": 0})
    assert fit.std_errors.isna().tolist() == [False, True, True, False]
    assert "loc.phi: the likelihood is flat" in fit.summary()


def test_a_point_that_is_no_maximum_has_no_standard_errors():
    y = js.simulate(BETA_T.model, BETA_T.params, 600)
    fit = js.evaluate(BETA_T.model, BETA_T.params | {"loc": 30}, y)
    assert fit.hessian_eigenvalues[-1] > 0
    assert np.isnan(fit.std_errors["loc"])
    assert "not a maximum" in " ".join(fit.summary().split())


def test_degrees_are_stated_and_given_back_in_the_datas_range():
    wind = js.datasets.black_mountain().rename("<b>wind</b>")
    fit = js.fit(CIRCULAR.model, wind)
    assert fit.loglik == pytest.approx(-79.66358, abs=1e-4)
    assert "read as degrees" in fit.summary()
    assert fit.filtered.index.equals(wind.index)
    assert fit.filtered["loc"].between(0, 360).all()
    assert fit.filtered["loc"].iloc[0] == pytest.approx(np.rad2deg(fit.params["loc.omega"]) % 360)
    centred = js.fit(CIRCULAR.model, (wind + 180) % 360 - 180).filtered["loc"]
    pd.testing.assert_series_equal(centred, (fit.filtered["loc"] + 180) % 360 - 180, atol=1e-5)
    page = fit.summary()._repr_html_()
    assert "&lt;b&gt;wind" in page
    assert "<table" in page
    assert max(map(len, fit.summary().splitlines())) <= 80


@pytest.mark.filterwarnings("ignore:Only . of .* runs reached")
def test_optima_are_distinct_and_best_first():
    # Uniform angles have many maxima.
    y = np.random.default_rng(0).uniform(-np.pi, np.pi, 100)
    fit = js.fit(CIRCULAR.model, y, starts=16)
    assert len(fit.optima) > 1
    assert (fit.optima["loglik"].diff()[1:] < -1e-4).all()
    assert fit.optima.query("flaw == ''")["loglik"].iloc[0] == fit.loglik
    second = fit.optimum(1)
    assert js.evaluate(CIRCULAR.model, second.params, y).loglik == pytest.approx(second.loglik)


def test_a_progress_bar_goes_to_standard_error_only_when_wanted(capsys):
    ys = js.simulate(CIRCULAR.model, CIRCULAR.params, 600, paths=3)
    js.fit_many(CIRCULAR.model, ys)
    assert capsys.readouterr() == ("", "")
    js.fit_many(CIRCULAR.model, ys, progress=True)
    assert "100%" in capsys.readouterr().err


def test_simulation_is_seeded_and_each_path_keeps_its_draws():
    def simulate(n=600, **keywords):
        return js.simulate(CIRCULAR.model, CIRCULAR.params, n, **keywords)

    paths = simulate(paths=70, seed=3)
    assert (paths.shape, paths.dtype) == ((70, 600), np.float64)
    np.testing.assert_array_equal(simulate(paths=3, seed=3), paths[:3])
    np.testing.assert_allclose(simulate(550, burn_in=50, seed=3), paths[0, 50:], atol=1e-12)
    assert abs(np.corrcoef(simulate(seed=4), paths[0])[0, 1]) < 0.3
