import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from experiments.papers import residual_tests
from jaxscore import distributions as dist
from tests.catalogue import cases
from tests.catalogue.core import BETA_T, CIRCULAR, USER_GARCH


def simulated(case, **changes):
    return js.evaluate(case.model, case.params | changes, js.simulate(case.model, case.params, 600))


def row(table, test, on):
    return table[(table["test"] == test) & (table["on"] == on)].iloc[0]


@pytest.mark.parametrize("name", ["gstmar-4-1-1-vignette", "gstmar-4-1-1-shared-ar-vignette"])
def test_ugmar_residuals_and_statistics(reference, name):
    residuals, statistics = residual_tests.differences(residual_tests.cases()[name])
    assert residuals < 1e-7
    assert statistics < 1e-6


def test_an_exact_likelihood_has_no_residuals_for_its_first_values(reference):
    case = residual_tests.cases()["gmar-1-2-shared-ar-exact"]
    assert residual_tests.differences(case)[0] < 1e-7


def explained(*columns):
    regressors = np.column_stack(columns)
    return len(regressors) - np.linalg.lstsq(regressors, np.ones(len(regressors)))[1][0]


def test_lm_follows_harvey_and_palumbos_recursion():
    """Their equation 17 for a location that moves, and plain products for one that does not."""
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    fit = js.fit(CIRCULAR.model, y)
    omega, phi, kappa, v = fit.params
    past, mu, slopes, rows = np.zeros(4), omega, np.array([1.0, *[0] * 5]), []
    for value in y:
        u = np.sin(value - mu)
        rows.append(v * u * slopes)
        past = np.r_[u, past[:-1]]
        slopes = (phi - kappa * np.cos(value - mu)) * slopes + np.r_[1 - phi, mu - omega, past]
        mu = omega * (1 - phi) + phi * mu + kappa * u
    rows, w = np.array(rows), fit.residuals("score")["concentration"]
    products = [w * w.shift(lag, fill_value=0) for lag in (1, 2, 3)]
    table = fit.diagnostics(lags=3)
    assert row(table, "LM", "loc score")["statistic"] == pytest.approx(explained(rows, w), abs=1e-5)
    assert row(table, "LM", "concentration score")["statistic"] == pytest.approx(
        explained(rows[:, :3], w, *products), abs=1e-5
    )


def test_the_table_finds_omitted_volatility_in_real_returns():
    y = 100 * np.log(js.datasets.exchange_rates()["USD"]).diff().iloc[600:1200]
    static = js.evaluate(BETA_T.model, BETA_T.params | {"scale.omega": -0.6, "scale.kappa": 0}, y)
    before, after = static.diagnostics(), js.fit(BETA_T.model, y).diagnostics()
    assert list(after) == ["test", "on", "lags", "statistic", "df", "pvalue", "note"]
    assert set(after["on"][after["note"] != ""]) == {"df score"}
    assert after["pvalue"].between(0, 1).all()
    for test in ("Q", "Q*"):
        assert row(before, test, "scale score")["pvalue"] < 1e-6
        assert row(after, test, "scale score")["pvalue"] > 0.01


def test_known_and_fixed_parameters_need_no_allowance():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    known = js.evaluate(CIRCULAR.model, CIRCULAR.params, y)
    r = known.residuals().to_numpy()
    products = r[1:] * r[:-1]
    found = row(known.diagnostics(estimated=False), "autocorrelation", "residual")["statistic"]
    assert found == pytest.approx(products.sum() ** 2 / (products**2).sum())
    # With kappa fixed, the first lag of the score is an omitted term too.
    fit = js.fit(CIRCULAR.model, y, fixed={"loc.kappa": 0.2})
    assert row(fit.diagnostics(lags=1), "LM", "loc score")["pvalue"] < 1e-4


def test_simulation_changes_only_kalliovirtas_tests_and_follows_its_seed():
    fit = simulated(USER_GARCH)
    plain, drawn = fit.diagnostics(lags=[2, 4]), fit.diagnostics(lags=(4, 2), simulate=670)
    changed = set(plain["test"][plain["statistic"] != drawn["statistic"]])
    assert changed == {"normality", "autocorrelation", "heteroskedasticity"}
    pd.testing.assert_frame_equal(drawn, fit.diagnostics(lags=[2, 4], simulate=670))
    assert not drawn.equals(fit.diagnostics(lags=[2, 4], simulate=670, seed=1))


def test_statistics_do_not_depend_on_units_and_survive_gaps():
    y = js.simulate(BETA_T.model, BETA_T.params, 600)
    y[[0, 1, 50, 300, 301, 599]] = np.nan
    tiny = BETA_T.params | {"loc": 0.05e-6, "scale.omega": -0.1 + np.log(1e-6)}
    one = js.evaluate(BETA_T.model, BETA_T.params, y).diagnostics()
    assert one["pvalue"].notna().all()
    pd.testing.assert_frame_equal(one, js.evaluate(BETA_T.model, tiny, y * 1e-6).diagnostics())


def test_counts_with_a_regressor():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics(regressors=["x"]))
    params = {"rate.omega": 0.5, "rate.phi": 0.7, "rate.kappa": 0.1, "rate.x": 0.5}
    x = np.random.default_rng(0).normal(size=(500, 1))
    y = js.simulate(model, params, 500, x=x)
    right, wrong = (
        js.evaluate(model, params | {"rate.x": slope}, y, x=x).diagnostics(
            simulate=5000, estimated=False
        )
        for slope in (0.5, 0.0)
    )
    assert right["pvalue"].min(skipna=False) > 0.005
    assert row(wrong, "normality", "residual")["pvalue"] < 1e-6


def test_invertibility_exponent_in_closed_form():
    assert simulated(USER_GARCH).invertibility() == pytest.approx(np.log(0.75))
    fit = simulated(CIRCULAR)
    slopes = 0.9 - 0.5 * np.cos(fit.residuals("raw"))
    assert fit.invertibility() == pytest.approx(np.log(abs(slopes)).mean())


def test_invertibility_of_a_vector_state_is_that_of_its_moving_average():
    model = js.ScoreDriven(dist.Normal, loc=js.Dynamics(2, 1))
    params = {"loc.omega": 0, "loc.phi": 0.9, "loc.phi2": -0.4, "loc.kappa": 0.5, "scale": 1}
    y = np.random.default_rng(0).normal(size=600)
    radius = abs(np.roots([1, -(0.9 - 0.5), 0.4])).max()
    assert js.evaluate(model, params, y).invertibility() == pytest.approx(np.log(radius), abs=3e-3)
    static = js.evaluate(js.ScoreDriven(dist.Normal), {"loc": 0, "scale": 1}, y)
    assert static.invertibility() == -np.inf


def test_the_fixed_sum_of_seasonal_effects_does_not_count_against_invertibility():
    case = next(case for case in cases() if case.id == "trend-and-seasonal")
    assert simulated(case).invertibility() < -0.02


def test_a_filter_that_is_not_invertible_warns():
    fit = simulated(CIRCULAR, **{"loc.kappa": 6.0})
    for call in (fit.invertibility, fit.diagnostics):
        with pytest.warns(js.ConvergenceWarning, match="not invertible") as caught:
            call()
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [{"lags": 0}, {"lags": 400}, {"lags": []}, {"lags": [2.5]}, {"lags": "5"}, {"simulate": True},
     {"simulate": 100}, {"seed": -1}, {"estimated": "no"}],
)  # fmt: skip
def test_bad_options_are_named(options):
    with pytest.raises(js.SpecificationError, match=next(iter(options))):
        simulated(CIRCULAR).diagnostics(**options)


def test_short_series():
    with pytest.raises(js.DataError, match="3 usable observations"):
        js.evaluate(CIRCULAR.model, CIRCULAR.params, [1.0, 2.0, 0.5]).diagnostics()
    table = js.evaluate(CIRCULAR.model, CIRCULAR.params, np.sin(np.arange(10))).diagnostics()
    assert table["lags"].max() == 5
    assert np.isnan(table["statistic"].iloc[-1]) and np.isfinite(table["statistic"].iloc[0])
