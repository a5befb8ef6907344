"""A study's numbers, against closed forms and against simulating and fitting by hand."""

import math
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.distributions.mixture import Mixture
from jaxscore.studies import replications
from tests.catalogue.core import CIRCULAR
from tests.studies.examples import NORMAL, STANDARD, assert_same, circular, normal

pytestmark = pytest.mark.optimised


@pytest.fixture(scope="module")
def study():
    return circular()


def test_each_replication_is_the_estimate_of_that_simulated_path():
    found, ys = (
        normal(seed=3, burn_in=4),
        js.simulate(NORMAL, STANDARD, 20, paths=200, seed=3, burn_in=4),
    )
    np.testing.assert_allclose(found.estimates["loc"], ys.mean(1), atol=2e-4)
    np.testing.assert_allclose(found.estimates["scale"], ys.std(1), atol=2e-4)
    np.testing.assert_allclose(found.std_errors["loc"], ys.std(1) / math.sqrt(20), rtol=1e-3)
    np.testing.assert_allclose(found.loglik, -10 * np.log(2 * np.pi * np.e * ys.var(1)), atol=1e-6)


def test_summary_agrees_with_the_exact_sampling_distribution():
    n, count = 20, 4000
    loc, scale = (row for _, row in normal(count).summary().iterrows())
    mean_scale = 2 * stats.chi(n - 1).mean() / math.sqrt(n)
    covered = 2 * stats.t(n - 1).cdf(1.959964 * math.sqrt((n - 1) / n)) - 1
    assert abs(loc["mse"] - 4 / n) < 3 * loc["mse_se"]
    assert abs(loc["coverage"] - covered) < 3 * loc["coverage_se"] < 0.95 - covered
    assert abs(scale["mean"] - mean_scale) < 3 * scale["bias_se"] < -scale["bias"]
    exact = {
        "bias_se": math.sqrt(4 / n / count),
        "mse_se": 4 / n * math.sqrt(2 / count),
        "rmse_se": math.sqrt(4 / n / (2 * count)),
        "coverage_se": math.sqrt(covered * (1 - covered) / count),
    }
    assert loc[list(exact)].to_dict() == pytest.approx(exact, rel=0.1)


def test_guided_fits_reach_the_maxima_of_the_full_search(study):
    ys = js.simulate(CIRCULAR.model, CIRCULAR.params, 500, paths=300, burn_in=50)
    fits, unguided = js.fit_many(CIRCULAR.model, ys), circular(start="data")
    np.testing.assert_allclose(unguided.estimates, fits.params, atol=1e-9)
    np.testing.assert_allclose(study.loglik, fits.loglik, atol=1e-5)
    np.testing.assert_allclose(study.std_errors, fits.std_errors, rtol=1e-2)
    # The pilot is searched in full, and the rest arrive by another road.
    same = (study.estimates == unguided.estimates).all(axis=1)
    assert same[: replications.PILOT].all()
    assert same[replications.PILOT :].mean() < 0.2


@pytest.mark.parametrize(("block_size", "threads"), [(1, 1), (37, 3), (1000, 2)])
def test_results_do_not_depend_on_blocks_threads_or_count(study, monkeypatch, block_size, threads):
    monkeypatch.setenv("JAXSCORE_THREADS", str(threads))
    count = 70 if block_size == 1 else 330
    assert_same(circular(count, block_size=block_size), study, rows=min(count, 300))


def test_another_seed_gives_other_replications(study):
    assert not np.isin(circular(70, seed=1).loglik, study.loglik).any()


def test_errors_of_angles_are_taken_on_the_circle(study):
    turned = js.monte_carlo(
        CIRCULAR.model, CIRCULAR.params | {"loc.omega": 3.1}, 500, 300, burn_in=50
    )
    assert (turned.estimates["loc.omega"] < 0).mean() > 0.2
    for column in ("bias", "rmse", "coverage"):
        np.testing.assert_allclose(turned.summary()[column], study.summary()[column], atol=1e-4)
    low, high = turned.plot().axes[0].get_xlim()
    assert 1.5 < low < 3.1 < high < 4.7


@pytest.mark.long
def test_float32_errs_by_a_small_share_of_a_standard_error(study):
    single = circular(dtype="float32")
    gaps = abs(single.estimates - study.estimates) / study.std_errors
    assert single.converged.all()
    assert 0 < gaps.max().max() < 0.05
    np.testing.assert_allclose(single.std_errors, study.std_errors, rtol=0.02)
    assert "float32" in single.report()


def test_starting_at_the_truth_is_stated(study):
    helped = circular(start="truth")
    np.testing.assert_allclose(helped.loglik, study.loglik, atol=1e-5)
    assert (helped.summary()["start"] == "truth").all()
    assert "start at the true parameters" in helped.report()
    assert "start" not in study.summary()


def test_diffuse_angles_reach_the_maximum_near_the_truth():
    """Their filter is chaotic at a large kappa, where the likelihood has many sharp peaks."""
    design = (CIRCULAR.model, CIRCULAR.params | {"concentration": 0.5}, 500, 300)
    found, helped = (js.monte_carlo(*design, burn_in=50, start=s) for s in ("data", "truth"))
    assert (found.loglik < helped.loglik - 1e-3).mean() < 0.04


def test_a_location_that_wanders_round_the_circle_leaves_no_fit_on_the_wrong_lap():
    """One sharp run ends 25 to 80 too low in about one of these series in 300."""
    design = (CIRCULAR.model, CIRCULAR.params | {"loc.phi": 0.98}, 500, 1000)
    found, helped = (js.monte_carlo(*design, burn_in=50, start=s) for s in (None, "truth"))
    assert (found.loglik > helped.loglik - 1e-3).all()


def test_failures_are_counted_and_shown():
    with pytest.warns(js.ConvergenceWarning, match=r"of 200 fits did not converge \(\d+ max_steps"):
        found = normal(start="truth", max_steps=7, statistic=lambda params, y: params["loc"])
    failed = (found.status == "max_steps").sum()
    assert 0 < failed == found.failures < len(found.estimates) == 200
    row = found.summary().loc["loc"]
    assert (row["used"], row["failed"]) == (200 - failed, failed)
    assert row["mean"] == pytest.approx(found.estimates["loc"][found.converged].mean())
    assert found.statistic_summary()["failed"].item() == failed
    assert "did not converge" in found.report()


@pytest.mark.optimised(False)
def test_series_that_cannot_be_fitted_get_a_status():
    model, params = js.ScoreDriven(dist.Poisson), {"rate": 0.1}
    with pytest.warns(js.ConvergenceWarning, match="bad_data"):
        found = js.monte_carlo(model, params, 16, 64, cov=None)
    means = js.simulate(model, params, 16, paths=64).mean(1)
    np.testing.assert_array_equal(found.status == "bad_data", means == 0)
    np.testing.assert_allclose(found.estimates["rate"], np.where(means, means, np.nan), rtol=1e-3)


def test_a_study_in_which_every_fit_fails_still_has_a_summary():
    with pytest.warns(js.ConvergenceWarning, match="30 bad_data"):
        found = normal(30, params={"loc": 1e30, "scale": 1.0})
    assert found.summary()["failed"].tolist() == [30, 30]
    assert found.summary()[["mean", "rmse", "coverage"]].isna().all().all()
    assert "NaN" in found.report()


def t_test(params, y):
    t = params["loc"] / params["scale"] * jnp.sqrt(len(y) - 1)
    return {"t": t, "reject": abs(t) > stats.t(19).ppf(0.975), "y": y[:2]}


@pytest.mark.parametrize("loc", [0.0, 1.0])
def test_statistic_gives_a_test_its_exact_size_and_power(loc):
    params = {"loc": loc, "scale": 2.0}
    found = normal(2000, params=params, statistic=t_test)
    law, critical = stats.nct(19, loc / 2 * math.sqrt(20)), stats.t(19).ppf(0.975)
    row = found.statistic_summary().loc["reject"]
    assert abs(row["mean"] - law.sf(critical) - law.cdf(-critical)) < 3 * row["mean_se"]
    assert list(found.statistics) == ["t", "reject", "y1", "y2"]
    np.testing.assert_allclose(
        found.statistics[["y1", "y2"]], js.simulate(NORMAL, params, 2, paths=2000)
    )


class Lagged(js.Model):
    """An autoregression, which leaves its first term out."""

    parameters = {"loc": js.real, "slope": js.real, "scale": js.positive}
    lags = 1

    def initial(self, params):
        return jnp.zeros(())

    def predict(self, params, last):
        return dist.Normal(params["loc"] + params["slope"] * last, params["scale"])

    def update(self, params, last, y):
        return y


@pytest.mark.optimised(False)
def test_several_models_are_fitted_to_their_common_sample():
    models = {"static": NORMAL, "lagged": Lagged()}
    found = normal(100, fit_model=models, statistic=lambda p, y: p["lagged"]["slope"], cov=None)
    ys = js.simulate(NORMAL, STANDARD, 20, paths=100)
    r = np.array([np.corrcoef(y[1:], y[:-1])[0, 1] for y in ys])
    ratio = -19 * np.log(1 - r**2)
    np.testing.assert_allclose(
        2 * (found.loglik["lagged"] - found.loglik["static"]), ratio, atol=1e-5
    )
    assert found.selection()["lagged"][["aic", "bic"]].tolist() == [
        (ratio > 2).sum(),
        (ratio > math.log(19)).sum(),
    ]
    np.testing.assert_array_equal(found.statistics["statistic"], found["lagged"].estimates["slope"])
    slope = found.summary().loc["lagged", "slope"]
    assert np.isnan(slope["bias"])
    assert found["lagged"].summary(truth={"slope": 0})["bias"]["slope"] == slope["mean"]
    assert "Fitted model lagged: Lagged()" in found.report()


@pytest.mark.optimised(False)
def test_each_model_may_keep_its_own_sample_in_a_directory_too(tmp_path):
    options = {"fit_model": {"static": NORMAL, "lagged": Lagged()}, "cov": None}
    normal(100, sample="own", directory=tmp_path, **options)
    found, ys = js.Study.load(tmp_path), js.simulate(NORMAL, STANDARD, 20, paths=100)
    r = np.array([np.corrcoef(y[1:], y[:-1])[0, 1] for y in ys])
    variances, terms = np.array([ys.var(1), ys[:, 1:].var(1) * (1 - r**2)]).T, np.array([20, 19])
    bic = terms * (np.log(2 * np.pi * variances) + 1) + [2, 3] * np.log(terms)
    np.testing.assert_allclose(found.bic, bic, atol=1e-5)
    assert (found.nobs.tolist(), found["lagged"].nobs) == ([20, 19], 19)
    assert found.selection()["lagged"]["bic"] == bic.argmin(1).sum()
    with pytest.raises(js.SpecificationError, match="its sample is 'own'"):
        normal(100, directory=tmp_path, **options)


class Pair(js.Model):
    """Two normal regimes, which a fit orders by weight."""

    parameters = {"first": js.real, "second": js.real, "weight": js.unit}

    def initial(self, params):
        return ()

    def predict(self, params, state):
        weights = (jnp.log(params["weight"]), jnp.log1p(-params["weight"]))
        return Mixture(weights, tuple(dist.Normal(params[n], 1.0) for n in ("first", "second")))

    def update(self, params, state, y):
        return state

    def relabellings(self, p):
        return [p, {"first": p["second"], "second": p["first"], "weight": 1 - p["weight"]}]

    def relabel(self, params):
        own, swapped = self.relabellings(params)
        return {name: jnp.where(own["weight"] < 0.5, swapped[name], own[name]) for name in own}


@pytest.mark.optimised(False)
def test_regimes_are_matched_to_the_truth():
    found = js.monte_carlo(
        Pair(), {"first": 3.0, "second": -3.0, "weight": 0.49}, 100, 60, cov=None
    )
    assert 0.2 < (found.estimates["weight"] < 0.5).mean() < 0.8
    assert found.summary()["rmse"].tolist() == pytest.approx([0.143, 0.14, 0.05], rel=0.3)


@pytest.mark.optimised(False)
def test_regressors_and_fixed_parameters_reach_every_fit():
    model = js.ScoreDriven(dist.Normal, loc=js.Dynamics(0, 0, regressors=["x"]))
    params, x = {"loc.omega": 0.0, "loc.x": 2.0, "scale": 1.0}, np.linspace(0, 1, 24)
    found = js.monte_carlo(model, params, 24, 40, x=x, fixed={"loc.omega": 0}, cov=None)
    ys = js.simulate(model, params, 24, paths=40, x=x)
    np.testing.assert_allclose(found.estimates["loc.x"], ys @ x / (x @ x), atol=1e-3)
    assert list(found.summary().index) == ["loc.x", "scale"]


def test_a_second_study_compiles_nothing_and_a_study_pickles(study, compilations):
    assert_same(pickle.loads(pickle.dumps(circular())), study)
    del compilations[:]
    circular(400, seed=5).summary()
    assert not compilations


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"loc": 1}}, "no value for: scale"),
        ({"params": STANDARD | {"scal": 1}}, "'scal'. Did you mean 'scale'"),
        ({"params": {"loc": 1, "scale": -1}}, "scale in params must be a number above 0"),
        ({"replications": 0}, "replications must be a whole number"),
        ({"n": 2}, "2 usable observations for 2 parameters"),
        ({"burn_in": -1}, "burn_in"),
        ({"seed": 1.5}, "seed"),
        ({"block_size": 0}, "block_size"),
        ({"start": "true"}, "Did you mean 'truth'"),
        ({"fixed": {"df": 3}}, "parameter in fixed"),
        ({"cov": "robust"}, "sandwich"),
        ({"dtype": "float16"}, "float32"),
        ({"fit_model": []}, "fit_model is empty"),
        ({"fit_model": "garch"}, "fit_model must be a model"),
        ({"fit_model": js.ScoreDriven(dist.Poisson)}, "must be a whole number"),
        ({"statistic": 3}, "statistic must be a function"),
        ({"statistic": lambda params, y: np.asarray(y).sum()}, "jax.numpy"),
        ({"statistic": lambda params, y: params["df"]}, "KeyError"),
        ({"client": "a scheduler"}, "dask.distributed.Client"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(changes, message, compilations, tmp_path):
    with pytest.raises(js.SpecificationError, match=message):
        normal(directory=tmp_path / "study", **changes)
    assert not compilations
    assert not list(tmp_path.iterdir())


@pytest.mark.optimised(False)
def test_bootstrap_of_a_mean_has_its_exact_distribution():
    y = js.simulate(NORMAL, STANDARD, 20, seed=9)
    y[:4] = np.nan
    fit = js.fit(NORMAL, y)
    boot, error = js.bootstrap(fit, 3000), fit.params["scale"] / 4
    assert boot.study.nobs == 16
    assert boot.std_errors["loc"] == pytest.approx(error, rel=0.04)
    exact = stats.norm(fit.params["loc"], error).interval(0.9)
    assert boot.conf_int(0.9).loc["loc"].tolist() == pytest.approx(exact, abs=0.12 * error)
    assert boot.bias["scale"] == pytest.approx((stats.chi(15).mean() - 4) * error, rel=0.2)
    basic, percentile = boot.conf_int(method="basic"), boot.summary()
    np.testing.assert_allclose(basic["lower"] + percentile["upper"], 2 * fit.params)
    with pytest.raises(js.SpecificationError, match=r"result of js\.fit"):
        js.bootstrap(NORMAL)
