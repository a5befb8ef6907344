import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR
from tests.catalogue.damm import CYLINDER
from tests.catalogue.gsmar import SEPARATED
from tests.forecasting.examples import dated, gaussian, returns

close = np.testing.assert_allclose
ARMA = js.ScoreDriven(dist.Normal, loc=js.Dynamics())
ARMA_PARAMS = {"loc.omega": 1.0, "loc.phi": 0.8, "loc.kappa": 0.5, "scale": 2.0}


@pytest.fixture(scope="module")
def fit():
    return js.evaluate(BETA_T.model, BETA_T.params, returns())


def test_a_gaussian_arma_has_its_closed_forms():
    y, level = [0.5, 4.0, 6.0], 1.0
    for value in y:
        level = 0.2 + 0.8 * level + 0.5 * (value - level)
    forecast = js.evaluate(ARMA, ARMA_PARAMS, y).forecast(6, paths=200_000)
    mean, psi = 1 + (level - 1) * 0.8 ** np.arange(6), np.append(1, 0.5 * 0.8 ** np.arange(5))
    sd, total_sd = 2 * np.sqrt(np.cumsum(psi**2)), 2 * np.sqrt(np.cumsum(np.cumsum(psi) ** 2))
    z = stats.norm.ppf(0.05)
    shortfall = sd * stats.norm.pdf(z) / 0.05
    total = forecast.cumulative()
    for found, expected, error in [
        (forecast.mean, mean, 0.012),
        (forecast.variance, sd**2, 0.03),
        (forecast.median, mean, 0.025),
        (forecast.value_at_risk(0.05), mean + z * sd, 0.04),
        (forecast.value_at_risk(0.05, tail="upper"), mean - z * sd, 0.04),
        (forecast.interval(0.9)["upper"], mean - z * sd, 0.04),
        (forecast.interval(0.95, side="lower")["lower"], mean + z * sd, 0.04),
        (forecast.expected_shortfall(0.05), mean - shortfall, 0.05),
        (forecast.expected_shortfall(0.05, tail="upper"), mean + shortfall, 0.05),
        (total.mean, mean.cumsum(), 0.05),
        (total.variance**0.5, total_sd, 0.05),
        (total.quantile(0.05), mean.cumsum() + z * total_sd, 0.15),
    ]:
        close(found.iloc[0], expected[0], rtol=1e-9)
        close(found, expected, atol=error)
    assert (forecast.interval(0.95, side="lower")["upper"] == np.inf).all()
    close(forecast.parameter("loc").variance, sd**2 - 4, atol=0.03)
    close(total.paths, forecast.paths.cumsum(1))


def test_a_garch_variance_decays_to_its_mean():
    # Two zeros take the variance from `first` to 3.
    fit = gaussian([0, 0], omega=0.1, alpha=0.1, beta=0.8, first=(3 - 0.18) / 0.64)
    variance = fit.forecast(80, paths=50_000, x=np.zeros(80)).variance.to_numpy()
    assert variance[0] == pytest.approx(3, rel=1e-12)
    close(variance[[1, 9, 79]], [2.8, 1.774841, 1], rtol=0.008)


def test_a_mixture_is_exact_one_step_ahead():
    fit = js.evaluate(SEPARATED.model, SEPARATED.params, [0.2, 2.5, 1.1])
    forecast, p = fit.forecast(3), SEPARATED.params
    first = stats.norm(0.6 * 1.1, 0.3**0.5)
    df, variance = p["regime2.df"], p["regime2.variance"]
    mean, spread = 2 / 0.7, variance / (1 - 0.3**2)
    variance *= (df - 2 + (1.1 - mean) ** 2 / spread) / (df - 1)
    second = stats.t(df + 1, 2 + 0.3 * 1.1, (variance * (df - 1) / (df + 1)) ** 0.5)
    odds = stats.norm.pdf(1.1, 0, (0.3 / (1 - 0.6**2)) ** 0.5) * p["regime1.weight"]
    other = stats.t.pdf(1.1, df, mean, (spread * (df - 2) / df) ** 0.5) * (1 - p["regime1.weight"])
    weight = odds / (odds + other)
    assert 0.05 < weight < 0.95

    def average(of):
        return weight * of(first) + (1 - weight) * of(second)

    mean, quantile = average(lambda law: law.mean()), forecast.quantile(0.05).iloc[0]
    assert forecast.mean.iloc[0] == pytest.approx(mean, rel=1e-10)
    assert forecast.variance.iloc[0] == pytest.approx(average(lambda law: law.moment(2)) - mean**2)
    assert average(lambda law: law.cdf(quantile)) == pytest.approx(0.05, rel=1e-9)
    weights = forecast.parameters[["regime1.weight", "regime2.weight"]]
    assert weights.iloc[0, 0] == pytest.approx(weight)
    close(weights.sum(axis=1), 1)
    assert forecast.parameter("regime1.weight").paths[:, 1].std() > 0.1


@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
@pytest.mark.optimised
@pytest.mark.long
def test_intervals_cover_as_often_as_they_claim():
    series = js.simulate(BETA_T.model, BETA_T.params, 605, paths=1500, seed=3)
    fits = js.fit_many(BETA_T.model, series[:, :600])
    # All series share their random numbers, so the error of few paths would not average out.
    ends, future = fits.forecast(5, paths=4096).interval(0.9), series[:, 600:].T
    close(((ends["lower"] < future) & (future < ends["upper"])).mean(axis=1), 0.9, atol=0.025)


def test_paths_depend_on_the_seed_alone(fit, compilations):
    forecast = fit.forecast(4, paths=300)
    assert forecast.paths.shape == (300, 4)
    assert forecast.paths.dtype == np.float64
    compilations.clear()
    np.testing.assert_array_equal(fit.forecast(9, paths=5000).paths[:300, :4], forecast.paths)
    assert not compilations
    assert not np.isin(fit.forecast(4, paths=300, seed=1).paths, forecast.paths).any()
    close(pickle.loads(pickle.dumps(forecast)).paths, forecast.paths)


def test_the_first_law_is_the_one_that_the_filter_goes_on_to_use(fit):
    forecast, row = fit.forecast(3), fit.append(np.zeros(())).filtered.iloc[-1]
    assert forecast.index.equals(pd.to_datetime(["2015-01-01", "2015-01-02", "2015-01-05"]))
    assert forecast.distribution.scale == pytest.approx(row["scale"], rel=1e-12)
    close(forecast.parameters.iloc[0], row)
    assert list(forecast.table()) == ["mean", "median", "variance", "lower", "upper"]


def test_data_that_fills_its_padding_is_forecast_from_its_end():
    y = np.r_[np.sin(np.arange(670)), 2.0, 3.0]
    assert gaussian(y, ar1=0.5, ar2=0.1).forecast(1, x=[0]).mean[672] == pytest.approx(1.7)


def test_a_moment_that_does_not_exist_is_reported():
    forecast = js.evaluate(BETA_T.model, BETA_T.params | {"df": 0.9}, returns()).forecast(2)
    with pytest.warns(js.DataWarning, match="mean does not exist"):
        assert forecast.mean.isna().all()
    with pytest.warns(js.DataWarning, match="variance does not exist"):
        assert (forecast.variance == np.inf).all()
    with pytest.warns(js.DataWarning, match="shortfall does not exist"):
        assert (forecast.expected_shortfall(0.05) == -np.inf).all()
    assert np.isfinite(forecast.interval(0.9)).all(axis=None)


def test_regressors_align_by_date():
    y, x = dated([1, 2, 3]), dated(np.arange(10)).to_frame("price")
    fit = gaussian(y, x, price=2)
    close(fit.forecast(5, x=x.iloc[::-1]).mean, [6, 8, 10, 12, 14])
    close(fit.forecast(2, x=pd.DataFrame({"price": [7, 9]})).mean, [14, 18])
    close(fit.append([0, 0], x=x).filtered["loc"], [np.nan, np.nan, 4, 6, 8])
    for wrong in (None, np.ones(4), np.ones((5, 2)), x.iloc[3:7]):
        with pytest.raises(js.DataError, match=r"shape \(5, 1\)"):
            fit.forecast(5, x=wrong)
    with pytest.raises(js.DataError, match="no row for 2020-01-06"):
        fit.forecast(5, x=x.iloc[:5])


@pytest.mark.parametrize("after", [[], [3.0]])
def test_a_missing_lag_is_integrated_out(after):
    forecast = gaussian([1, 2, np.nan, *after], ar1=0.9, ar2=-0.5).forecast(1, paths=50_000, x=[0])
    gap, spread = 0.9 * 2 - 0.5, 1.0
    mean, variance = 0.9 * gap - 0.5 * 2, 1 + 0.81
    if after:
        gap, spread = gap + 0.9 / variance * (3 - mean), 1 - 0.81 / variance
        mean, variance = 0.9 * 3 - 0.5 * gap, 1 + 0.25 * spread
    close([forecast.mean.iloc[0], forecast.variance.iloc[0]], [mean, variance], atol=0.015)
    with pytest.raises(js.SpecificationError, match="missing lags"):
        _ = forecast.distribution


def test_lags_that_were_never_seen_are_refused():
    with pytest.raises(js.DataError, match="2 observations in a row"):
        gaussian([1, np.nan, 2]).forecast(1, x=[0])


def test_directions_come_in_the_data_s_unit_as_arcs():
    params = CIRCULAR.params | {"loc.omega": -0.1, "concentration": 8.0}
    fit = js.evaluate(CIRCULAR.model, params, [350, 5, 355, 2])
    forecast, loc = fit.forecast(3), fit.append([1]).filtered["loc"].iloc[-1]
    half, ends = np.degrees(stats.vonmises.ppf(0.95, 8)), forecast.interval(0.9)
    assert 350 < loc < 360
    close([forecast.mean[4], *ends.loc[4]], [loc, loc - half, loc + half - 360], rtol=1e-9)
    assert forecast.variance[4] == pytest.approx(1 - special.i1(8) / special.i0(8))
    paths, (lower, upper) = forecast.paths, ends.to_numpy().T
    assert 0 <= paths.min() < 1 and 359 < paths.max() < 360
    close(((paths - lower) % 360 < (upper - lower) % 360).mean(0), 0.9, atol=0.01)
    close(forecast.mean, stats.circmean(paths, 360, axis=0), atol=0.8)
    assert forecast.parameters["loc"][4] == pytest.approx(loc)
    for refused in (forecast.cumulative, forecast.expected_shortfall, forecast.value_at_risk):
        with pytest.raises(js.SpecificationError, match="Directions have no"):
            refused()


def test_a_cylinder_gives_both_variables():
    wind = js.datasets.newark_wind().iloc[:100]
    fit = js.evaluate(CYLINDER.model, CYLINDER.params, wind)
    forecast = fit.forecast(2, paths=40_000)
    assert forecast.paths.shape == (40_000, 2, 2)
    direction, speed = forecast.paths.T
    close(forecast.mean["direction"], stats.circmean(direction, 360, axis=1), atol=1.5)
    close(forecast.mean["speed"], speed.mean(1), rtol=0.015)
    close(forecast.variable("speed").variance, speed.var(1), rtol=0.04)
    assert len(fit.append([np.nan, 5.0]).filtered) == 101


def test_counts_have_whole_quantiles():
    forecast = js.evaluate(js.ScoreDriven(dist.Poisson), {"rate": 4.2}, [3, 5]).forecast(2)
    close(forecast.interval(0.9), [stats.poisson.interval(0.9, 4.2)] * 2)
    close(forecast.cumulative().quantile(0.9), stats.poisson.ppf(0.9, [4.2, 8.4]))


def test_parameter_uncertainty_adds_the_variance_of_the_estimate():
    y = np.random.default_rng(0).normal(size=10)
    fit = js.fit(js.ScoreDriven(dist.Normal), y, fixed={"scale": 2.0})
    forecast = fit.forecast(2, parameter_uncertainty=True)
    close(forecast.mean, y.mean(), atol=0.003)
    close(forecast.variance - 4, 4 / 10, rtol=0.15)
    close(forecast.parameter("scale").paths, 2)
    assert fit.append([0.1]).fixed == {"scale": 2.0}


def test_a_panel_equals_its_series_alone():
    y = returns(800)
    series = {"long": y, "flat": 0 * y, "short": y.iloc[-300:], "other": -y.iloc[-500:]}
    with pytest.warns(js.DataWarning):
        fits = js.fit_many(BETA_T.model, series)
    with pytest.warns(js.DataWarning, match="1 of 4 series have no forecast.*constant"):
        forecasts = fits.forecast(3, paths=700)
    assert forecasts.paths.shape == (4, 700, 3)
    assert forecasts.mean["flat"].isna().all()
    for name in ("long", "short", "other"):
        alone = fits[name].forecast(3, paths=700)
        assert forecasts.index.equals(alone.index)
        close(forecasts.variance[name], alone.variance, rtol=1e-12)
        close(forecasts.interval(0.8)["lower"][name], alone.quantile(0.1), rtol=1e-10)
        close(forecasts.cumulative()[name].paths, alone.paths.cumsum(1), rtol=1e-12)
    with pytest.raises(js.DataError, match="constant"):
        forecasts["flat"]


def test_append_equals_evaluating_all_the_data(fit):
    y = returns()
    early = js.evaluate(BETA_T.model, BETA_T.params, y.iloc[:-30])
    longer = early.append(y.iloc[-30:-1]).append(y.iloc[-1:])
    assert isinstance(longer, js.Fit) and early.nobs == 370
    assert longer.loglik == fit.loglik
    pd.testing.assert_frame_equal(longer.filtered, fit.filtered)
    assert fit.append([np.nan]).loglik == fit.loglik


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (returns(5), "come in order after 2014-12-31"),
        (pd.Series([1.0], ["a"]), "labels of type"),
        ([], "at least one row"),
        (np.ones((2, 2)), r"shape \(2, 2\)"),
        ([0.1, np.inf], "2015-01-02.*infinite"),
    ],
)
def test_append_refuses(fit, new, message):
    with pytest.raises(js.DataError, match=message):
        fit.append(new)


def test_append_refuses_degrees_after_radians():
    with pytest.raises(js.DataError, match="in radians"):
        js.evaluate(CIRCULAR.model, CIRCULAR.params, [0.1, 2.0]).append([270.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon must be a whole number from 1"),
        (lambda fit: fit.forecast(2.5), "horizon"),
        (lambda fit: fit.forecast(10**9), "horizon"),
        (lambda fit: fit.forecast(2, paths=0), "paths"),
        (lambda fit: fit.forecast(10**5, paths=10**6), "limit"),
        (lambda fit: fit.forecast(2, seed=-1), "seed"),
        (lambda fit: fit.forecast(2, x=[1, 2]), "no regressors"),
        (lambda fit: fit.forecast(2, index=[1]), "2 different labels"),
        (lambda fit: fit.forecast(2).quantile(1), "between 0 and 1"),
        (lambda fit: fit.forecast(2).interval(90), "between 0 and 1"),
        (lambda fit: fit.forecast(2).expected_shortfall(0), "between 0 and 1"),
        (lambda fit: fit.forecast(2).interval(0.9, side="left"), "both, lower, upper"),
        (lambda fit: fit.forecast(2).value_at_risk(0.1, tail="left"), "lower, upper"),
        (lambda fit: fit.forecast(2).parameter("sigma"), "loc, scale, df"),
    ],
)
def test_bad_requests_name_their_cause(fit, call, message):
    with pytest.raises((js.SpecificationError, js.DataError), match=message):
        call(fit)
