import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jaxscore as js
from experiments.papers import residual_tests, size_and_power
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
    assert residual_tests.lag_difference(residual_tests.cases()[name]) < 1e-6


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


def test_the_draws_that_randomise_counts_do_not_decide_their_tests():
    # Nearly all of these residuals are the draws themselves, and this seed's are far from normal.
    def shape(seed):
        return stats.jarque_bera(stats.norm.ppf(np.random.default_rng(seed).uniform(size=300)))

    seed = min(range(500), key=lambda seed: shape(seed).pvalue)
    y = np.random.default_rng(1).poisson(0.05, 300)
    fit = js.evaluate(js.ScoreDriven(dist.Poisson), {"rate": 0.05}, y)
    for bootstrap in (None, 19):
        table = fit.diagnostics(lags=1, bootstrap=bootstrap, estimated=False, seed=seed)
        found = row(table, "Bowman-Shenton", "residual")
        assert stats.chi2.sf(found["statistic"], 2) < 0.01
        assert found["pvalue"] > 0.05


def test_pvalues_divide_by_the_models_conditional_variances():
    """The score of a t's location has the variance (df + 1) / (df + 3) / scale^2."""
    fit = simulated(BETA_T)
    table, u, r = fit.diagnostics(lags=1, estimated=False), fit.residuals("score"), fit.residuals()
    u, variance = u["loc"], 7 / 9 / fit.filtered["scale"] ** 2
    z = (u * u.shift()).sum() / np.sqrt((variance * u.shift() ** 2).sum())
    found = fit.correlogram(lags=1).iloc[0]
    assert found["value"] == pytest.approx((u * u.shift()).sum() / (u @ u))
    assert found["value"] / found["std_error"] == pytest.approx(z, rel=0.01)
    # Resampling may raise a p-value by its own error.
    assert -0.005 < row(table, "Q*", "loc score")["pvalue"] - stats.chi2.sf(z**2, 1) < 0.05
    sums = np.array([(r**2 - 1).sum(), (r**3).sum(), (r**4 - 3).sum()])
    statistic = sums @ np.linalg.solve([[2, 0, 12], [0, 15, 0], [12, 0, 96]], sums) / 600
    found = row(table, "normality", "residual")["pvalue"]
    assert found == pytest.approx(stats.chi2.sf(statistic, 3), abs=1e-3)


def test_fitted_dynamics_cost_degrees_of_freedom_and_variance():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    fit = js.fit(CIRCULAR.model, y)
    table = fit.diagnostics(lags=10).query("test in ['Q', 'Ljung-Box']")
    assert table["df"].tolist() == [8, 8, 10, 10]
    # Box and Pierce's rule is the limit of the law that is used.
    assert table["pvalue"].iloc[0] == pytest.approx(stats.chi2.sf(*table.iloc[0, 3:5]), abs=0.1)
    errors = fit.correlogram().query("on == 'loc score'")["std_error"] * np.sqrt(600)
    assert errors.iloc[0] < 0.7 and errors.iloc[-1] == pytest.approx(1, abs=0.15)


def test_the_bootstrap_refits_keeps_gaps_and_follows_its_seed():
    """With a fitted mean and scale, normality's null law needs no model."""
    y = np.random.default_rng(3).standard_t(12, 60)
    y[10:40] = np.nan
    fit = js.fit(js.ScoreDriven(dist.Normal), y)
    table = fit.diagnostics(lags=1, bootstrap=199)
    pd.testing.assert_frame_equal(table.iloc[:, :5], fit.diagnostics(lags=1).iloc[:, :5])
    assert set(table["note"]) == {"bootstrap of 199 series"}
    null = stats.jarque_bera(np.random.default_rng(0).normal(size=(20_000, 30)), axis=1).statistic
    found = row(table, "Bowman-Shenton", "residual")
    assert found["pvalue"] == pytest.approx(np.mean(null >= found["statistic"]), abs=0.1)
    one, same, other = (fit.diagnostics(lags=1, bootstrap=19, seed=seed) for seed in (0, 0, 1))
    assert one.equals(same) and not one.equals(other)


def test_the_bootstrap_rejects_wrong_values():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    wrong = js.evaluate(CIRCULAR.model, CIRCULAR.params | {"loc.kappa": 0.1}, y)
    assert row(wrong.diagnostics(bootstrap=19), "Q", "loc score")["pvalue"] == 1 / 20


def test_the_table_prints_whole_in_a_narrow_terminal():
    table = simulated(BETA_T).diagnostics(lags=range(1, 8))
    table["on"], table["note"] = "regime1.regime2.concentration " + table["on"], "a long note " * 9
    lines = str(table).splitlines()
    assert isinstance(table, pd.DataFrame) and len(table) > 60 and max(map(len, lines)) < 80
    shown = [float(line.split()[-2]) for line in lines if line.endswith("[1]")]
    np.testing.assert_allclose(shown, table["pvalue"], atol=1e-4)
    assert f"{table['pvalue'].iloc[70]:.4f}" in str(table.iloc[70:72])
    assert "pvalue" in str(table.describe()) and "..." not in str(table[["test", "pvalue"]])


def test_correlograms_of_regimes_follow_harvey_and_palumbo():
    """Their equation 29, with the weight in its denominator squared."""
    model = js.DAMM([js.ScoreDriven(dist.VonMises)] * 2, weights=None)
    params = {"regime1.loc": -2.2, "regime1.concentration": 8, "regime1.weight": 0.7}
    params |= {"regime2.loc": 1, "regime2.concentration": 2}
    y = np.deg2rad(js.datasets.col_de_la_roa().to_numpy().ravel()[:300])
    fit = js.evaluate(model, params, y, angles="radians")
    first = 0.7 * stats.vonmises.pdf(y, 8, -2.2)
    second = 1 - first / (first + 0.3 * stats.vonmises.pdf(y, 2, 1))
    u, centred = second * np.sin(y - 1), second - second.mean()
    for of, on, z in (("score", "loc score", u), ("probability", "probability", centred)):
        table = fit.correlogram(of, lags=3)
        found = table["value"][table["on"].str.fullmatch(f"regime2.{on}")]
        np.testing.assert_allclose(found, np.correlate(z, z, "full")[300:303] / (z @ z))
    with pytest.raises(js.SpecificationError, match="no regimes"):
        simulated(CIRCULAR).correlogram("probability")


def test_partial_autocorrelations_solve_the_yule_walker_equations():
    fit = simulated(BETA_T)
    squares = fit.residuals().to_numpy() ** 2
    z = squares - squares.mean()
    r = np.correlate(z, z, "full")[599:603]
    table = fit.correlogram("partial", lags=3).set_index(["on", "lag"])
    expected = linalg.solve_toeplitz(r[:3], r[1:])[-1]
    assert table.loc[("squared residual", 3), "value"] == pytest.approx(expected)
    assert list(table.index.unique("on")) == ["data", "residual", "squared residual"]


@pytest.mark.long
@pytest.mark.optimised
def test_size_and_power_in_a_small_study():
    """The chi-squared tails reject up to 60% of these true models."""
    assert size_and_power.size("switching", 80, rates=40) == []
    assert size_and_power.size("Beta-t-EGARCH", 60, rates=40) == []
    assert size_and_power.power("loc moves", 20, rates=40) == []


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
     {"simulate": 100}, {"seed": -1}, {"estimated": "no"}, {"bootstrap": True}, {"bootstrap": 5},
     {"bootstrap": 99, "simulate": 5000}],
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
