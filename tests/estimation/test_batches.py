"""A series' result depends on that series alone, and on nothing about how it was presented."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxscore as js
from jaxscore.estimation import driver
from tests.catalogue.core import BETA_T, CIRCULAR

pytestmark = pytest.mark.optimised

MODEL = CIRCULAR.model
SEEDS = st.integers(0, 99)


@pytest.fixture(scope="module")
def angles():
    return js.simulate(MODEL, CIRCULAR.params, 600, paths=100)


@pytest.fixture(scope="module")
def panel(angles):
    return js.fit_many(MODEL, angles)


def assert_same(one, other, shift=0.0):
    assert one.loglik == pytest.approx(other.loglik, abs=1e-8)
    gap = one.params - other.params
    gap["loc.omega"] = np.angle(np.exp(1j * (gap["loc.omega"] - shift)))
    np.testing.assert_allclose(gap, 0, atol=1e-7)


@given(SEEDS, st.floats(-7, 7))
def test_rotation_moves_only_the_location(angles, panel, row, turn):
    assert_same(js.fit(MODEL, angles[row] + turn, angles="radians"), panel[row], turn)


@given(SEEDS, st.floats(-360, 0))
def test_the_cut_and_degrees_change_nothing(angles, panel, row, cut):
    degrees = (np.rad2deg(angles[row]) - cut) % 360 + cut
    assert_same(js.fit(MODEL, degrees), panel[row])


@given(SEEDS)
def test_whole_turns_change_nothing(angles, panel, row):
    turns = np.random.default_rng(row).integers(-5, 6, 600)
    assert_same(js.fit(MODEL, angles[row] + 2 * np.pi * turns, angles="radians"), panel[row])


@given(SEEDS, st.floats(-6, 6))
def test_units_rescale_the_fit(seed, power):
    y, unit = js.simulate(BETA_T.model, BETA_T.params, 600, seed=seed), 10**power
    fit, scaled = js.fit(BETA_T.model, y), js.fit(BETA_T.model, y * unit)
    assert scaled.loglik == pytest.approx(fit.loglik - 600 * np.log(unit), abs=1e-6)
    expected = fit.params * [unit, 1, 1, 1, 1] + [0, np.log(unit), 0, 0, 0]
    errors = scaled.std_errors.dropna()
    np.testing.assert_allclose(((scaled.params - expected) / errors).dropna(), 0, atol=1e-3)
    np.testing.assert_allclose(errors, (fit.std_errors * [unit, 1, 1, 1, 1]).dropna(), rtol=1e-3)


@given(
    st.lists(st.tuples(SEEDS, st.integers(150, 600), st.integers(0, 70)), min_size=3, max_size=6)
)
def test_ragged_and_padded_series_equal_their_single_fits(angles, shapes):
    fits = js.fit_many(MODEL, [np.append(angles[i, :n], [np.nan] * pad) for i, n, pad in shapes])
    for number, (i, n, _) in enumerate(shapes):
        alone = js.fit(MODEL, angles[i, :n])
        assert_same(fits[number], alone)
        assert fits.nobs[number] == n


@given(st.permutations(range(100)))
def test_the_order_of_a_batch_changes_nothing(angles, panel, order):
    shuffled = js.fit_many(MODEL, angles[order])
    np.testing.assert_array_equal(shuffled.params, panel.params.iloc[order])


def test_series_of_very_different_lengths_share_a_call(angles, panel):
    long = angles[:2].ravel()
    fits = js.fit_many(MODEL, {"long": long, "a": angles[0], "b": angles[1], "c": angles[2]})
    assert list(fits.nobs) == [1200, 600, 600, 600]
    assert_same(fits["b"], panel[1])
    assert fits.loglik["long"] == pytest.approx(
        js.evaluate(MODEL, fits["long"].params, long).loglik
    )


def test_bad_series_get_a_status_and_one_warning_and_disturb_nobody(angles, panel):
    frame = pd.DataFrame(angles.T)
    frame[3], frame[50] = 1.0, np.nan
    with pytest.warns(js.DataWarning, match="2 of 100.*constant.*missing") as caught:
        fits = js.fit_many(MODEL, frame)
    assert len(caught) == 1
    assert list(fits.status[~fits.converged].items()) == [(3, "bad_data"), (50, "bad_data")]
    np.testing.assert_array_equal(fits.params.drop([3, 50]), panel.params.drop([3, 50]))
    assert fits.std_errors.isna().any(axis=1).sum() == 2
    with pytest.raises(js.DataError, match="constant"):
        fits[3]


def test_a_table_checked_whole_equals_its_rows_checked_singly(angles, panel):
    table = angles.copy()
    whole, singly = js.fit_many(MODEL, pd.DataFrame(table.T)), js.fit_many(MODEL, list(table))
    table[:] = 0  # a fit keeps a copy of its own
    for fits in (whole, singly):
        pd.testing.assert_frame_equal(fits.params, panel.params)
        pd.testing.assert_frame_equal(fits[7].filtered, panel[7].filtered)
    assert_same(js.fit_many(MODEL, np.rad2deg(angles))[7], panel[7])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([np.inf, 1], "infinite"),
        ([999, 1], "missing"),
        ([-np.pi, np.pi], "constant"),
        ([1, 2] + [np.nan] * 598, "too few"),
    ],
)
def test_one_bad_row_of_a_table_is_found(angles, row, words):
    table = angles[:5].copy()
    table[2] = np.resize(row, 600)
    with pytest.warns(js.DataWarning, match=f"1 of 5.*{words}"):
        assert list(js.fit_many(MODEL, table).problems.index) == [2]


def test_panel_tables_equal_those_of_each_fit(panel):
    for kind in ("hessian", "sandwich"):
        np.testing.assert_allclose(panel.cov(kind).loc[77], panel[77].cov(kind), rtol=1e-8)
    np.testing.assert_allclose(panel.conf_int(0.9)["upper"].loc[5], panel[5].conf_int(0.9)["upper"])
    assert panel.bic[9] == panel[9].bic


def test_threads_change_nothing(angles, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("JAXSCORE_THREADS", threads)
        results.append(js.fit_many(MODEL, angles[:, :200]).params)
    np.testing.assert_array_equal(*results)


def test_the_unfused_kernel_gives_the_same_fit(angles, panel, monkeypatch, unwarned):
    monkeypatch.setenv("JAXSCORE_DISABLE", "fused_call")
    with pytest.warns(js.PerformanceWarning, match="fused_call is switched off"):
        assert_same(js.fit(MODEL, angles[0]), panel[0])


def test_an_equal_model_on_data_of_a_similar_length_compiles_nothing(angles, panel, compilations):
    js.fit(MODEL, angles[0]).summary()
    compilations.clear()
    for row in range(20):
        model = js.ScoreDriven(js.distributions.VonMises, loc=js.Dynamics())
        js.fit(model, angles[row, : 600 - 20 * row], seed=row).summary()
    js.fit_many(model, angles[:37, :555])
    assert not compilations


def test_threads_that_each_take_shares_of_a_panel_change_nothing(angles, panel, monkeypatch):
    monkeypatch.setenv("JAXSCORE_THREADS", "2")
    monkeypatch.setattr(driver, "_LEAST_SHARE", 10)
    ys = angles.copy()
    ys[60] = 1.0
    with pytest.warns(js.DataWarning, match="Series 60 is constant"):
        fits = js.fit_many(MODEL, ys)
    np.testing.assert_array_equal(fits.params.drop(60), panel.params.drop(60))
    np.testing.assert_array_equal(fits[99].filtered, panel[99].filtered)
