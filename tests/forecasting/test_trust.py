"""Closed forms, Monte Carlo errors, runaway paths, and the warnings about them."""

import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.forecasting import sampled
from jaxscore.forecasting.tally import Tally
from tests.catalogue.core import BETA_T
from tests.forecasting.examples import gaussian, returns

close = np.testing.assert_allclose
GARCH = {"mean": 0.1, "omega": 0.02, "alpha": 0.15, "beta": 0.845, "df": 4.0}
POISSON = js.ScoreDriven(dist.Poisson, rate=js.Dynamics())


def poisson(y, omega, phi, kappa, model=POISSON):
    return js.evaluate(model, {"rate.omega": omega, "rate.phi": phi, "rate.kappa": kappa}, y)


def test_garch_has_its_variance_at_every_step():
    y, level = returns(), 0.02 / 0.005
    following = level
    for value in y:
        following = 0.02 + 0.15 * (value - 0.1) ** 2 + 0.845 * following
    expected = level + (following - level) * 0.995 ** np.arange(250)
    forecast = js.evaluate(js.GARCH(), GARCH, y).forecast(250, paths=128)
    close(forecast.variance, expected, rtol=1e-10)
    close(forecast.parameter("variance").mean, expected, rtol=1e-10)
    close(forecast.mean, 0.1)
    close(forecast.cumulative().variance, expected.cumsum(), rtol=1e-10)
    close(forecast.cumulative().mean, 0.1 * np.arange(1, 251))
    errors = forecast.mc_error
    assert errors.columns.equals(forecast.table().columns)
    assert not errors[["mean", "variance"]].any(axis=None) and not errors.iloc[0].any()
    assert errors[["median", "lower", "upper"]].iloc[1:].all(axis=None)


def test_a_subclass_is_simulated_and_says_when_that_fails():
    class Changed(js.GARCH):
        def update(self, params, state, y):
            return super().update(params, state, y) + 1.0

    fit = js.evaluate(Changed(), GARCH, returns())
    first, second = fit.forecast(2).variance
    error = fit.forecast(2).mc_error["variance"].iloc[1]
    assert abs(second - (1.02 + 0.995 * first)) < 4 * error < 0.1 * second
    with pytest.warns(js.DataWarning, match="variance is unreliable: a few extreme paths.*median"):
        _ = fit.forecast(250).variance


def test_a_wrong_formula_is_named():
    class Misspelt(js.GARCH):
        def forecast_moments(self, params, state, steps, x):
            return {"varience": state}

    with pytest.raises(js.SpecificationError, match=r"forecast_moments.*Did you mean 'variance'"):
        _ = js.evaluate(Misspelt(), GARCH, returns()).forecast(2).mean


def test_sparse_counts_keep_their_median_and_disown_their_mean():
    y = np.random.default_rng(2).poisson(np.where(np.arange(156) % 52 < 8, 1.5, 0.1))
    forecast = js.fit(POISSON, y).forecast(26)
    assert (forecast.median == 0).all()
    assert forecast.interval(0.9).isin([0, 1, 2]).all(axis=None)
    with pytest.warns(js.DataWarning, match=r"From step [2-8], the mean is unreliable.*the median"):
        assert forecast.mean.iloc[0] < 1
    with pytest.warns(js.DataWarning, match="values overflowed"):
        assert 0 < (forecast.paths[:, -1] > 1e100).mean() < 0.01
    with pytest.warns(js.DataWarning, match="shortfall is unreliable"):
        assert forecast.expected_shortfall(0.05, tail="upper").iloc[-1] == np.inf
    assert (forecast.expected_shortfall(0.05) == 0).all()
    assert np.isfinite(forecast.cumulative().quantile(0.9)).all()
    assert not forecast.mc_error.isna().any(axis=None)


def test_a_rate_that_underflows_gives_zeros():
    # A sale takes the log rate below -1000, and it has not come back by step 26.
    paths = poisson([0], -12.0, 0.99, -2000.0).append([1]).forecast(26).paths
    assert (paths == 0).all()


def test_a_mean_far_above_the_data_is_reported_even_if_all_paths_agree():
    with pytest.warns(js.DataWarning, match="From step 1, the mean is over 10 times the largest"):
        close(poisson([3], 0.0, 0.0, 3.0).forecast(1).mean, np.exp(6))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_runaway_path_keeps_its_sign(sign):
    forecast = gaussian([sign, sign], ar1=1e30).forecast(14, paths=10, x=np.zeros(14))
    with pytest.warns(
        js.DataWarning, match="From step 1[01], the median.*100.00% of the paths over"
    ):
        assert (forecast.median.iloc[10:] == sign * 1e300).all()
    with pytest.warns(js.DataWarning, match="overflowed"):
        assert forecast.cumulative().value_at_risk(0.1).iloc[-1] == sign * 1e300


def test_paths_without_a_law_are_left_out_and_counted():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics(scaling="inverse", link="identity"))
    # The second rate is 2 - (y - 2) * 0.9, which is negative from y = 5 on.
    forecast, law = poisson([2], 2.0, 0.0, -0.9, model).forecast(2), stats.poisson(2)
    with pytest.warns(
        js.DataWarning, match=r"step 2, the mean leaves out up to [45]\.\d+%.*domain"
    ):
        mean = forecast.mean.iloc[1]
    assert mean == pytest.approx(3.8 - 0.9 * law.expect(ub=4, conditional=True), abs=0.04)


def test_the_errors_of_an_autoregression_have_their_closed_forms():
    # The first error e moves the second mean by 0.7 e. The variance averages (0.7 e)^2, and that
    # of the sum also twice the product 0.7 e^2.
    forecast = gaussian([1, 2], ar1=0.7).forecast(2, paths=160_000, x=np.zeros(2))
    z, root = stats.norm.ppf(0.95), 400
    for one, spread, square in (forecast, 0.7, 0.49), (forecast.cumulative(), 1.7, 1.89):
        sd, errors = np.hypot(1, spread), root * one.mc_error.iloc[1]
        close(errors[["mean", "variance"]], [0.7, 2**0.5 * square], rtol=0.02)
        close(errors["median"], sd * (np.pi / 2) ** 0.5, rtol=0.15)
        close(errors[["lower", "upper"]], sd * 0.0475**0.5 / stats.norm.pdf(z), rtol=0.15)
        first, second = (stats.norm.expect(lambda v, k=k: (v - z) ** k, lb=z) for k in (1, 2))
        error = one.mc_error_of("expected_shortfall", 0.05).iloc[1]
        close(root * error, sd * (second - first**2) ** 0.5 / 0.05, rtol=0.03)
    close(forecast.mc_error_of("value_at_risk", 0.05), forecast.mc_error["lower"])


def test_the_error_of_a_direction_is_its_spread_over_samples():
    angles = np.random.default_rng(0).vonmises(3.0, 2.0, (1000, 200))
    moments = Tally(js.circle, 200).add(angles, np.cos(angles), np.sin(angles))[1]
    values = moments[..., sampled.VALUE] % (2 * np.pi)
    close(moments[..., sampled.ERROR].mean(0), values.std(0), rtol=0.08)


def test_paths_that_share_parameters_count_as_one():
    means = np.tile(np.random.default_rng(0).normal(size=(1, 50)), 20)
    mean = Tally(js.real, 50).add(means, means, 0 * means)[1][0, 0]
    assert mean[sampled.ERROR] == pytest.approx(stats.sem(means[0, :50]))


def test_ordinary_forecasts_are_quiet():
    y = np.random.default_rng(0).poisson(0.3, 50)
    for fit in js.evaluate(BETA_T.model, BETA_T.params, returns()), poisson(y, -1.0, 0.8, 0.2):
        forecast = fit.forecast(60)
        for one in forecast, forecast.cumulative():
            assert np.isfinite(one.table()).all(axis=None)
            assert np.isfinite(one.expected_shortfall(0.01, tail="upper")).all()
        assert np.isfinite(forecast.parameters).all(axis=None)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall"])
def test_a_confidence_given_for_a_tail_is_questioned(measure):
    forecast = js.evaluate(BETA_T.model, BETA_T.params, returns()).forecast()
    with pytest.warns(js.DataWarning, match=rf"use {measure}\(0.01, tail='lower'\)") as caught:
        assert getattr(forecast, measure)(0.99).iloc[0] > getattr(forecast, measure)().iloc[0]
    assert caught[0].filename == __file__
