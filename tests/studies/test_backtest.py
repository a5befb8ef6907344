import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR
from tests.forecasting.examples import PLAIN, Gaussian, returns

close = np.testing.assert_allclose
SCORES = "observed|pit|crps|exceedance|loss|log_score"


def run(y, **options):
    return js.backtest(BETA_T.model, y, **{"window": 300, "refit_every": 30} | options)


@pytest.mark.parametrize("expanding", [False, True])
def test_each_forecast_is_that_of_a_separate_fit(expanding):
    y = returns()
    back = run(y, expanding=expanding, levels=(0.05, 0.9))
    assert back.forecasts.index.equals(y.index[300:])
    assert list(back.fits) == list(y.index[300::30])
    for refit, date in [(300, 300), (330, 359), (390, 399)]:
        fit = js.fit(BETA_T.model, y.iloc[0 if expanding else refit - 300 : refit])
        before = fit.append(y.iloc[refit:date]) if date > refit else fit
        forecast, row = before.forecast(1), back.forecasts.iloc[date - 300]
        law = stats.t(*(getattr(forecast.distribution, name) for name in ("df", "loc", "scale")))
        error = y.iloc[date] - law.ppf(0.05)
        expected = {
            "mean": law.mean(),
            "variance": law.var(),
            "quantile_0.05": law.ppf(0.05),
            "expected_shortfall_0.9": law.expect(lb=law.ppf(0.9), conditional=True),
            "quantile_loss_0.05": max(0.05 * error, -0.95 * error),
            "pit": law.cdf(y.iloc[date]),
            "log_score": law.logpdf(y.iloc[date]),
        }
        assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-5, abs=1e-7)
        assert row["refit"] == y.index[refit]
    table = back.forecasts
    below, above = y[300:] < table["quantile_0.05"], y[300:] > table["quantile_0.9"]
    assert dict(back.tests["exceedances"]) == {0.05: below.sum(), 0.9: above.sum()}
    close(back.tests["expected"], [5, 10])
    assert back.scores["log_score"] == table["log_score"].mean()


@pytest.mark.parametrize("date", [300, 330, 345])
def test_no_forecast_sees_its_future(date):
    y = returns()
    changed = y.copy()
    changed.iloc[date:] = 3 * y.iloc[date:].to_numpy()[::-1] + 0.1
    first, second = (run(one).forecasts for one in (y, changed))
    made = first.columns.difference(first.filter(regex=SCORES).columns)
    known = date - 300 + 1
    pd.testing.assert_frame_equal(first[made][:known], second[made][:known], check_exact=True)
    assert first["variance"].iloc[known] != second["variance"].iloc[known]


def test_directions_are_read_from_the_first_window():
    radians = js.simulate(CIRCULAR.model, CIRCULAR.params | {"loc.omega": 0.0}, 260)
    y = np.degrees(radians) % 360
    options = {"window": 200, "refit_every": 30, "levels": 0.25, "starts": 1}
    back = js.backtest(CIRCULAR.model, y, **options)
    table = back.forecasts
    close(table["observed"], y[200:])
    assert (table["exceedance_0.25"] == (table["pit"] < 0.25)).all()
    assert table["mean"].max() > 300 and 1 < back.scores["crps"] < 45
    recut = js.backtest(CIRCULAR.model, np.append(y[:200], np.degrees(radians[200:])), **options)
    close(recut.forecasts["mean"], table["mean"], atol=1e-5)
    close(recut.tests, back.tests, rtol=1e-5)
    with pytest.raises(js.DataError, match="radians in the first window"):
        js.backtest(CIRCULAR.model, np.append(radians, 270), **options)


def test_gaps_lags_and_regressors():
    y, x = np.random.default_rng(0).normal(size=(2, 60))
    y[45] = np.nan
    fixed = {name: value for name, value in PLAIN.items() if name not in ("ar1", "price")}
    back = js.backtest(Gaussian(), y, x=x, window=40, refit_every=50, fixed=fixed, starts=1)
    slopes = np.linalg.lstsq(np.c_[y[1:39], x[2:40]], y[2:40])[0]
    expected = np.c_[y[39:59], x[40:]] @ slopes + 0 * y[38:58]
    close(back.forecasts["mean"], expected, atol=1e-5)
    assert list(back.forecasts.index[back.forecasts["crps"].isna()]) == [45, 46, 47]
    assert (back.tests["observations"] == 17).all()


def test_several_steps_of_an_autoregression_have_their_closed_forms():
    y, x = np.random.default_rng(1).normal(size=(2, 100))
    fixed = {name: value for name, value in PLAIN.items() if name not in ("ar1", "price")}
    for t in range(1, 100):
        y[t] += 0.7 * y[t - 1] + x[t]
    options = {"window": 40, "refit_every": 60, "levels": 0.1, "horizon": 3, "paths": 4096}
    back = js.backtest(Gaussian(), y, x=x, fixed=fixed, starts=1, **options)
    ar, price = back.fits.params.iloc[0][["ar1", "price"]]
    mean, variance, accuracy = y[39:99], 0.0, back.accuracy
    for step in (1, 2, 3):
        seen = y[39 + step :]
        mean, variance = ar * mean[: len(seen)] + price * x[39 + step :], 1 + ar**2 * variance
        table, law = back.ahead.xs(step, level="step"), stats.norm(mean, variance**0.5)
        z = (seen - mean) / law.std()
        crps = law.std() * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        assert list(table.index) == list(range(39 + step, 100))
        close(table["mean"], mean, atol=0.06)
        close(table["pit"], law.cdf(seen), atol=0.03)
        # Each date has its own random numbers, so their errors average out.
        assert abs((table["quantile_0.1"] - law.ppf(0.1)).mean()) < 0.015
        expected = [len(seen), np.mean((seen - mean) ** 2), crps.mean()]
        close(accuracy.loc[step, ["observations", "loss", "crps"]], expected, rtol=0.01)
    first = back.ahead.xs(1, level="step")
    close(first, back.forecasts[first.columns])


def test_directions_have_the_dispersion_of_harvey_hurn_and_thiele():
    y = np.degrees(js.simulate(CIRCULAR.model, CIRCULAR.params, 230)) % 360
    back = js.backtest(CIRCULAR.model, y, window=200, refit_every=30, horizon=3, starts=1)
    table = back.ahead
    cosines = np.cos(np.radians(table["observed"] - table["mean"]))
    for steps in (1, 2, 3):
        each = [
            1 - sum(cosines[t + j, j] for j in range(1, steps + 1)) / steps
            for t in range(199, 230 - steps)
        ]
        assert back.accuracy.loc[steps, "D"] == pytest.approx(np.mean(each))
    alone = js.fit(CIRCULAR.model, y[:200], starts=1).forecast(3)
    paths, row = alone.paths[:, 2], table.loc[202, 3]
    arcs = [abs((paths - other + 180) % 360 - 180).mean() for other in (y[202], paths[::-1])]
    assert row["crps"] == pytest.approx(arcs[0] - arcs[1] / 2, abs=2.5)
    assert np.cos(np.radians(row["mean"] - alone.mean.iloc[2])) > np.cos(0.05)


def test_a_filter_that_runs_away_counts_against_its_model():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics())
    y = np.r_[np.random.default_rng(0).poisson(1.0, 42), 5000, 1, 2]
    fixed = {"rate.phi": 0.5, "rate.kappa": 0.2}
    back = js.backtest(model, y, window=40, levels=0.9, horizon=2, fixed=fixed, starts=1)
    with pytest.warns(
        js.DataWarning, match="1 of 5 forecasts, the first for 43, have over"
    ) as said:
        table = back.forecasts
    assert said[0].filename == __file__
    assert not table.isna().any(axis=None) and table["quantile_0.9"][43] == 1e300
    assert back.scores["log_score"] == -np.inf and back.scores["crps"] == np.inf
    with pytest.warns(js.DataWarning, match="overflowed"):
        assert back.ahead.loc[(44, 2), "quantile_0.9"] == 1e300


def test_levels_that_look_like_confidences_are_questioned():
    with pytest.warns(js.DataWarning, match=r"only the upper tail.*levels=\(0.05, 0.01\)"):
        run(returns(), levels=(0.95, 0.99))


def test_counts_are_exceeded_at_the_nominal_rate():
    y = np.random.default_rng(0).poisson(1.0, 2500)
    back = js.backtest(js.ScoreDriven(dist.Poisson), y, refit_every=100, levels=0.1, starts=1)
    assert (back.forecasts["quantile_0.1"] == 0).all()
    assert back.tests["rate"].iloc[0] == pytest.approx(0.1, abs=0.02)


def test_a_window_that_cannot_be_fitted_leaves_a_gap():
    y = np.append(np.ones(30), np.random.default_rng(0).poisson(2.0, 600))
    with pytest.warns(js.DataWarning, match="1 of 20 series.*constant"):
        back = js.backtest(js.ScoreDriven(dist.Poisson), y, window=30, refit_every=30, starts=1)
    assert list(back.forecasts["mean"].isna()) == [True] * 30 + [False] * 570
    close(back.forecasts["mean"].iloc[30], y[30:60].mean(), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 400}, "leaves none to forecast"),
        ({"window": 4}, "No window of 4 observations.*too few"),
        ({"window": 0.5}, "window must be a whole number"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 101}, "at most horizon=100"),
        ({"refit_every": 0}, "refit_every"),
        ({"levels": (0.01, 5)}, "between 0 and 1"),
        ({"levels": ()}, "levels must be different"),
        ({"expanding": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_refused_before_compiling(options, message, compilations):
    with pytest.raises((js.DataError, js.SpecificationError), match=message):
        run(returns(), **options)
    assert not compilations


def test_too_many_windows_are_refused_at_once():
    with pytest.raises(js.SpecificationError, match="Raise refit_every"):
        run(np.arange(50_000.0), refit_every=1, expanding=True)
