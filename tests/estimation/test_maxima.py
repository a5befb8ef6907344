"""The search reaches maxima that others found independently, and says how it ended."""

import numpy as np
import optax
import pytest
from arch import arch_model
from arch.data import sp500
from scipy import optimize, stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR, GARCH, USER_GARCH, Gumbel

PAPER_FITS = {
    "black_mountain_dcs": CIRCULAR.model,
    "us_gdp_egb2_asymmetric": js.ScoreDriven(dist.EGB2, loc=js.Dynamics()),
    "us_gdp_egb2": js.ScoreDriven(dist.SymmetricEGB2, loc=js.Dynamics()),
    "us_gdp_t": js.ScoreDriven(dist.StudentT, loc=js.Dynamics()),
    "us_gdp_gaussian": js.ScoreDriven(dist.Normal, loc=js.Dynamics()),
    **{
        f"chf_{series}_{name}": js.ScoreDriven(law, scale=js.Dynamics())
        for series in ("usd", "usd_no_outlier", "eur")
        for name, law in (("egb2", dist.SymmetricEGB2), ("t", dist.StudentT))
    },
    "chf_usd_free_loc_t": BETA_T.model,
}


@pytest.mark.parametrize("name", PAPER_FITS)
def test_the_papers_maxima_from_default_starts(reference, name):
    entry, model = reference.paper_fit(name), PAPER_FITS[name]
    fixed = {name: 0 for name in model.parameters if name not in entry["params"]}
    fit = js.fit(model, reference.paper_series(name), fixed=fixed)
    assert (fit.status, fit.nobs) == ("converged", entry["nobs"])
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-4)
    if name in ("black_mountain_dcs", "chf_usd_t"):
        np.testing.assert_allclose(
            fit.std_errors[list(entry["se"])], list(entry["se"].values()), rtol=0.01
        )


def test_the_designs_garch_reaches_the_maximum_of_arch():
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()

    class Backcast(GARCH):
        def initial(self, params):
            return params["omega"] + params["alpha"] + params["beta"]

    theirs = arch_model(y, dist="t").fit(disp="off", backcast=1.0, tol=1e-12, cov_type="classic")
    fit = js.fit(Backcast(), y)
    assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=1e-5)
    np.testing.assert_allclose(fit.params, theirs.params, rtol=2e-3)
    np.testing.assert_allclose(fit.std_errors, theirs.std_err, rtol=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_law_with_only_logpdf_reaches_scipys_maximum_in_any_units(unit):
    y = np.random.default_rng(0).gumbel(50, 2, 300) * unit
    fit = js.fit(js.ScoreDriven(Gumbel), y)
    np.testing.assert_allclose(fit.params, stats.gumbel_r.fit(y), rtol=1e-4)


def test_a_model_with_no_starting_values_is_fitted_in_any_units():
    class Scaled(GARCH):
        def initial(self, params):
            return 10 * params["omega"]

    y = js.simulate(USER_GARCH.model, USER_GARCH.params, 600)
    heights = [
        js.fit(Scaled(), y * unit).loglik + 600 * np.log(unit) for unit in (1, 1e-6, 0.01, 1e6)
    ]
    np.testing.assert_allclose(heights, heights[0], atol=1e-5, rtol=0)


def test_a_start_at_which_the_filter_overflows_is_left_behind():
    model = PAPER_FITS["us_gdp_gaussian"]
    y = js.simulate(model, {"loc.omega": 1, "loc.phi": 0.8, "loc.kappa": 0.4, "scale": 1}, 600)
    wild = {"loc.kappa": 1e3}
    assert js.fit(model, y, start=wild).loglik == pytest.approx(js.fit(model, y).loglik, abs=1e-6)
    with pytest.warns(js.ConvergenceWarning, match="failed"):
        failed = js.fit(model, y, start=wild, starts=1)
    assert (failed.status, failed.converged) == ("failed", False)
    assert failed.params.isna().all()


def test_an_unfinished_fit_warns_and_one_call_continues_it():
    y = js.simulate(BETA_T.model, BETA_T.params, 600)
    with pytest.warns(js.ConvergenceWarning, match=r"max_steps=3.*fit.resume") as caught:
        fit = js.fit(BETA_T.model, y, max_steps=3)
    assert (fit.status, fit.converged, caught[0].filename) == ("max_steps", False, __file__)
    assert fit.resume().loglik == pytest.approx(js.fit(BETA_T.model, y).loglik, abs=1e-6)


def test_a_maximum_on_the_edge_is_a_boundary_with_no_standard_error():
    generator = np.random.default_rng(0)
    y = generator.uniform(-1, 1, 500) * np.exp(0.5 * np.sin(np.arange(500) / 20))
    fit = js.fit(BETA_T.model, y)
    assert (fit.status, fit.converged) == ("boundary", True)
    assert fit.std_errors.isna().tolist() == [False] * 4 + [True]
    assert "No standard error for df: it is on the edge" in fit.summary()


def test_a_maximum_at_a_kink_converges():
    y = np.random.default_rng(3).laplace(1, 2, 301)
    fit = js.fit(js.ScoreDriven(dist.GED), y, fixed={"shape": 1})
    assert fit.status == "converged"
    assert fit.params["loc"] == pytest.approx(np.median(y), abs=1e-4)


def test_fixed_parameters_leave_the_search():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 300)
    fit = js.fit(CIRCULAR.model, y, fixed={"loc.phi": 1, "concentration": 2})

    def cost(free):
        params = {"loc.omega": free[0], "loc.kappa": free[1], **fit.fixed}
        return -js.evaluate(CIRCULAR.model, params, y).loglik

    assert fit.loglik == pytest.approx(-optimize.minimize(cost, [y[0], 0.5]).fun, abs=1e-6)
    assert (fit.params["loc.phi"], fit.nparams, fit.aic) == (1, 2, 4 - 2 * fit.loglik)
    assert list(fit.cov()) == ["loc.omega", "loc.kappa"]
    assert fit.std_errors.isna().tolist() == [False, True, False, True]


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_optax_optimisers_reach_the_same_maximum(optimizer):
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 300)
    fit = js.fit(CIRCULAR.model, y, optimizer=optimizer, starts=1)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(js.fit(CIRCULAR.model, y).loglik, abs=1e-6)
