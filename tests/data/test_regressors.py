import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.dynamics import REGRESSION

MODEL, DATES = REGRESSION.model, pd.date_range("2020-01-01", periods=305)
PARAMS = REGRESSION.params | {"rate.omega": -18.0, "rate.traffic": 0.002}
NOISE = np.random.default_rng(0).normal(size=(2, 305))
WHOLE = pd.DataFrame({"price": 1 + 0.3 * NOISE[0], "traffic": 10_000 + 100 * NOISE[1]}, DATES)
X, FUTURE = WHOLE.iloc[:300], WHOLE.iloc[300:]


@pytest.fixture(scope="module")
def y():
    return pd.Series(js.simulate(MODEL, PARAMS, 300, x=X), X.index)


@pytest.fixture(scope="module")
def fit(y):
    return js.fit(MODEL, y, x=X)


def test_regressors_near_1_and_near_10_000_give_the_fit_of_standardised_ones(y, fit):
    plain = js.fit(MODEL, y, x=(X - X.mean()) / X.std())
    effects = ["rate.price", "rate.traffic"]
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    for scaled, standard in ((fit.params, plain.params), (fit.std_errors, plain.std_errors)):
        np.testing.assert_allclose(scaled[effects].to_numpy() * X.std(), standard[effects], 1e-3)
    assert abs((fit.params - pd.Series(PARAMS)) / fit.std_errors).max() < 3.5
    assert js.fit(MODEL, y, x=X).params.equals(fit.params)


@pytest.mark.parametrize(
    "x",
    [
        WHOLE.iloc[::-1, ::-1].assign(unused="text"),
        X.to_numpy(),
        {name: WHOLE[name].iloc[::-1] for name in WHOLE},
        {name: list(X[name]) for name in X},
    ],
    ids=["frame", "array", "dict of series", "dict of lists"],
)
def test_columns_match_by_name_and_rows_by_label(y, fit, x):
    assert js.evaluate(MODEL, fit.params, y, x=x).loglik == pytest.approx(fit.loglik, abs=1e-9)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (None, r"x is missing.*\(300, 2\).*price, traffic"),
        (X.assign(traffic=X["price"]), "'price', 'traffic' are collinear"),
        (
            X.assign(traffic=3 - 2 * X["price"]),
            r"'price', 'traffic' are collinear with rate\.omega",
        ),
        (X.assign(price=1.0), "'price' is constant"),
        (X.assign(price=0.0), "'price' is constant"),
        (X.assign(price=X["price"].mask(X.index == "2020-01-09")), "'price' has a gap.*2020-01-09"),
        (X.shift(1, freq="D"), "price, traffic.* does not align.*no row for 2020-01-01"),
        (X.reset_index(drop=True), "does not align"),
        (pd.concat([X, X.iloc[:1]]), "repeats a label"),
        (X.rename(columns={"price": "cost"}), "no column price; it has cost, traffic"),
        (pd.concat([X, X["price"]], axis=1), "more than one column called 'price'"),
        (X.to_numpy()[1:], r"shape \(300, 2\).*not \(299, 2\)"),
    ],
)
def test_bad_regressors_are_refused_by_name_before_compiling(y, x, message, compilations):
    with pytest.raises(js.DataError, match=message):
        js.fit(MODEL, y, x=x)
    assert not compilations


@pytest.mark.parametrize(
    ("motion", "column", "partner"),
    [
        (js.RandomWalk(True, regressors="a"), np.arange(300), "rate.drift"),
        (
            js.Dynamics(regressors="a") + js.Seasonal(2),
            np.arange(300) % 2,
            "rate.seasonal.initial1",
        ),
    ],
)
def test_a_regressor_that_repeats_a_drift_or_a_season_is_refused(y, motion, column, partner):
    with pytest.raises(js.DataError, match=f"'a' .*collinear with {partner}"):
        js.fit(js.ScoreDriven(dist.Poisson, rate=motion), y, x=column)


def test_x_needs_a_model_that_names_its_columns(y):
    with pytest.raises(js.SpecificationError, match="regressors="):
        js.fit(js.ScoreDriven(dist.Poisson, rate=js.Dynamics()), y, x=X)


def test_a_panel_shares_regressors_or_has_its_own_and_bad_ones_harm_no_other_series(y, fit):
    ys = {"whole": y, "late": y.iloc[50:]}
    shared = js.fit_many(MODEL, ys, x=WHOLE)
    late = js.fit(MODEL, ys["late"], x=X)
    np.testing.assert_allclose(shared.loglik, [fit.loglik, late.loglik], atol=1e-7)
    with pytest.warns(js.DataWarning, match="'price' is constant"):
        own = js.fit_many(MODEL, ys, x={"whole": X, "late": X.assign(price=2.0)})
    assert list(own.status) == ["converged", "bad_data"]
    assert own.loglik["whole"] == pytest.approx(fit.loglik, abs=1e-7)
    with pytest.raises(js.DataError, match="no regressors for series 'late'"):
        js.fit_many(MODEL, ys, x={"whole": X})
    with pytest.raises(js.DataError, match="for 3 series, but there are 2"):
        js.fit_many(MODEL, ys, x=[X, X, X])


def test_a_forecast_needs_future_rows_and_aligns_them_as_the_filter_does(y, fit):
    for x in (None, FUTURE.to_numpy()[:4], FUTURE.iloc[:4]):
        with pytest.raises(js.DataError, match=r"\(5, 2\)"):
            fit.forecast(5, x=x)
    mean = fit.forecast(5, x=FUTURE).mean
    extended = js.evaluate(MODEL, fit.params, y.reindex(DATES), x=WHOLE).filtered["rate"]
    assert mean.index.equals(FUTURE.index)
    np.testing.assert_allclose(mean, extended.iloc[300:], rtol=0.03)
