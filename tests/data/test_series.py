"""What `js.fit` accepts as a series, and how it refuses the rest."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR

Y = np.random.default_rng(0).standard_t(5, 200)
DATES = pd.date_range("2020-01-01", periods=200)


def having(value, base=Y, dtype=float):
    series = pd.Series(base, DATES, dtype, "wind")
    series.iloc[7] = value
    return series


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (BETA_T.model, having(np.inf), r"'wind' has inf at position 7 \(2020-01-08.*NaN"),
        (BETA_T.model, having("n/a", dtype=object), "'n/a' at position 7.*text"),
        (BETA_T.model, ["1.5", "2"] * 20, "position 0.*text"),
        (BETA_T.model, Y + 1j, "not a real number"),
        (BETA_T.model, DATES, "times"),
        (BETA_T.model, np.ones(50), "constant"),
        (BETA_T.model, [np.nan] * 50, "every value is missing"),
        (BETA_T.model, Y[:5], "too few observations: 5 usable for 5"),
        (BETA_T.model, [], "empty"),
        (BETA_T.model, 3.0, "list, an array"),
        (BETA_T.model, Y.reshape(50, 4), "fit_many"),
        (BETA_T.model, [[1, 2], [3]], "fit_many"),
        (js.ScoreDriven(dist.Poisson), having(-1, np.arange(200)), "-1 at position 7.*at least 0"),
        (js.ScoreDriven(dist.Poisson), having(2.5, np.arange(200)), "2.5 at position 7.*whole"),
        (CIRCULAR.model, having(400, 10 * Y), "400 at position 7.*angles="),
        (CIRCULAR.model, [0, 360] * 20, "constant"),
    ],
)
def test_bad_data_is_refused_before_any_compilation(model, y, message, compilations):
    with pytest.raises(js.DataError, match=message):
        js.fit(model, y)
    assert not compilations


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: js.ScoreDriven(dist.StudentT, sclae=js.Dynamics()),
            "Did you mean 'scale'.*loc, scale, df",
        ),
        (lambda: js.ScoreDriven(dist.Normal(0, 1)), "must be a class"),
        (lambda: js.ScoreDriven(dist.Normal, loc=0), "fixed="),
        (lambda: js.Dynamics(scaling="fisher"), "natural, unit, inverse, inverse_sqrt"),
        (lambda: js.Dynamics(p=-1), "p must be a whole number"),
        (lambda: js.between(2, 1), "a < b"),
        (lambda: js.fit(js.ScoreDriven, Y), "instance"),
        (lambda: js.fit(Y, BETA_T.model), "first argument must be a model"),
        (lambda: js.fit(BETA_T.model, Y, fixed={"nu": 5}), "'nu'.*scale.kappa, df"),
        (lambda: js.fit(BETA_T.model, Y, start={"df": -5}), "df in start must be a number above 0"),
        (lambda: js.fit(BETA_T.model, Y, fixed=BETA_T.params), "js.evaluate"),
        (lambda: js.fit(BETA_T.model, Y, starts=0), "starts must be"),
        (lambda: js.fit(BETA_T.model, Y, optimizer="bfgs"), "optax"),
        (lambda: js.fit(BETA_T.model, Y, x=Y), "no regressors"),
        (lambda: js.fit(CIRCULAR.model, Y, angles="deg"), "radians, degrees"),
        (lambda: js.evaluate(BETA_T.model, {"df": 5}, Y), "no value for: loc"),
        (
            lambda: js.simulate(BETA_T.model, BETA_T.params | {"scale.phi": 2}, 9),
            "between -1 and 1",
        ),
        (lambda: js.simulate(BETA_T.model, BETA_T.params, 0), "n must be"),
    ],
)
def test_bad_specifications_name_the_valid_choices(call, message):
    with pytest.raises(js.SpecificationError, match=message):
        call()


def test_every_way_of_writing_a_gap_gives_one_likelihood():
    y = having(np.nan)
    forms = [
        [None if np.isnan(value) else value for value in y],
        y.astype("Float64"),
        y.to_frame(),
        np.ma.masked_equal(having(-999).to_numpy(), -999),
    ]
    expected = js.evaluate(BETA_T.model, BETA_T.params, y)
    for form in forms:
        fit = js.evaluate(BETA_T.model, BETA_T.params, form)
        assert (fit.nobs, fit.loglik) == (199, expected.loglik)


def test_a_fit_keeps_its_own_copy_of_the_data():
    y = Y.copy()
    fit, expected = js.fit(BETA_T.model, y), js.fit(BETA_T.model, Y).filtered
    y[:] = 0
    pd.testing.assert_frame_equal(fit.filtered, expected)


def test_dates_out_of_order_get_a_warning():
    with pytest.warns(js.DataWarning, match="sort_index"):
        js.evaluate(BETA_T.model, BETA_T.params, pd.Series(Y, DATES[::-1]))


@pytest.mark.parametrize(
    ("ys", "message"),
    [
        (Y, "js.fit"),
        (pd.Series(Y), "js.fit"),
        ({}, "no series"),
        (pd.DataFrame(Y.reshape(100, 2), columns=["a", "a"]), "called 'a'"),
    ],
)
def test_what_is_not_a_panel_is_refused(ys, message):
    with pytest.raises(js.DataError, match=message):
        js.fit_many(BETA_T.model, ys)
