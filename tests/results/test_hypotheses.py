import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxscore as js
from experiments.papers import residual_tests
from jaxscore import distributions as dist
from tests.catalogue.core import CIRCULAR

NORMAL = js.ScoreDriven(dist.Normal)
Y = np.random.default_rng(0).normal(0.2, 2, 200)


@pytest.fixture(scope="module")
def full():
    return js.fit(NORMAL, Y)


@pytest.fixture(scope="module")
def restricted():
    return js.fit(NORMAL, Y, fixed={"loc": 0})


def test_the_vignettes_likelihood_ratio(reference):
    test = residual_tests.likelihood_ratio()
    assert (round(test.statistic, 4), test.df, round(test.pvalue, 4)) == (4.6695, 4, 0.3229)


def test_the_vignettes_wald_statistic(reference):
    test = residual_tests.wald()
    # The vignette's Hessian is numerical. Central differences with wider steps also give 15.114.
    assert (test.statistic, test.df) == (pytest.approx(15.107, rel=1e-3), 5)


def test_likelihood_ratio_of_a_normal_mean(restricted, full):
    statistic = 200 * np.log(np.mean(Y**2) / Y.var())
    test = js.lr_test(restricted, full)
    assert (test.statistic, test.df) == pytest.approx((statistic, 1))
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1))
    assert js.lr_test(restricted, full, boundary=True).pvalue == pytest.approx(test.pvalue / 2)
    mixed = js.lr_test(restricted, full, boundary=True, df=3).pvalue
    assert mixed == pytest.approx(stats.chi2.sf(statistic, [2, 3]).mean())
    assert js.lr_test(full, full, boundary=True, df=1).pvalue == 1


def test_likelihood_ratio_refuses_different_data(restricted, full):
    params, changed, gapped = full.params, Y.copy(), Y.copy()
    changed[17], gapped[3] = 0, np.nan
    for other, cause in ((changed, "position 17"), (Y[1:], "200 and 199"), (gapped, "200 and 199")):
        with pytest.raises(js.DataError, match=f"different data.*{cause}"):
            js.lr_test(restricted, js.evaluate(NORMAL, params, other))


def test_likelihood_ratio_needs_the_same_terms(full):
    params = {"regime1.intercept": 0.2, "regime1.ar1": 0, "regime1.variance": 4}
    lagged = js.evaluate(js.GSMAR(1, gaussian=1), params, Y)
    with pytest.raises(js.DataError, match="different lags"):
        js.lr_test(full, lagged)
    shorter = js.evaluate(NORMAL, {"loc": 0.2, "scale": 2}, Y[1:])
    assert js.lr_test(shorter, lagged).statistic == pytest.approx(0, abs=1e-9)


def test_likelihood_ratio_of_fits_in_the_wrong_order(restricted, full):
    with pytest.raises(js.SpecificationError, match="smaller model first"):
        js.lr_test(full, restricted)
    with pytest.warns(js.ConvergenceWarning, match="not nested"):
        assert js.lr_test(full, restricted, df=1).pvalue == 1
    with pytest.raises(js.SpecificationError, match="one fit"):
        js.lr_test(NORMAL, full)


@pytest.mark.parametrize(
    "A", [[[1, 0]], [1, 0], {"loc": 1}, [{"loc": 1}], pd.DataFrame({"loc": [1]})]
)
def test_wald_of_a_normal_mean(full, A):
    test = js.wald_test(full, A, 0.5)
    assert (test.statistic, test.df) == pytest.approx((200 * (Y.mean() - 0.5) ** 2 / Y.var(), 1))


def test_wald_of_two_restrictions_and_with_a_fixed_parameter(restricted, full):
    expected = 200 * (Y.mean() ** 2 + 2 * (Y.std() - 2) ** 2) / Y.var()
    assert js.wald_test(full, [[1, 1], [1, -1]], [2, -2]).statistic == pytest.approx(expected)
    assert js.wald_test(restricted, [[1]], 2) == js.wald_test(restricted, [[0, 1]], 2)
    with pytest.raises(js.SpecificationError, match="loc has no standard error: it is fixed"):
        js.wald_test(restricted, {"loc": 1})


def test_lm_of_a_normal_mean_and_of_normality(restricted, full):
    test = js.lm_test(restricted)
    expected = 200 * Y.mean() ** 2 / np.mean(Y**2)
    assert (test.statistic, test.df) == pytest.approx((expected, 1), rel=0.01)
    test = js.lm_test(full, "moments")
    assert (test.statistic, test.pvalue) == pytest.approx(tuple(stats.jarque_bera(Y)), rel=0.01)


def test_lm_of_symmetry_against_a_wider_model():
    """At xi = zeta = 1 the EGB2 is the logistic law, whose scores and information are known."""
    fit = js.evaluate(js.ScoreDriven(dist.SymmetricEGB2), {"loc": 0.2, "scale": 1.1, "xi": 1}, Y)
    wider, b = js.ScoreDriven(dist.EGB2), special.expit((Y - 0.2) / 1.1)
    # Only the odd scores matter: those of the location, and of xi less zeta.
    odd = np.array([(2 * b - 1).sum(), special.logit(b).sum()])
    information = 200 * np.array([[1 / 3, 1], [1, np.pi**2 / 3]])
    expected = odd @ np.linalg.solve(information, odd) - odd[0] ** 2 / information[0, 0]
    test = js.lm_test(fit, wider, at={"zeta": "xi"})
    assert (test.statistic, test.df) == pytest.approx((expected, 1), rel=0.02)
    for at, cause in (({"zeta": 2}, "not the same model"), (None, "no value for: zeta")):
        with pytest.raises(js.SpecificationError, match=cause):
            js.lm_test(fit, wider, at=at)


def test_lm_of_the_von_mises_law_is_the_score_test_of_the_wider_exponential_family():
    y = np.random.default_rng(0).vonmises(1, 2, 600) + np.r_[np.zeros(540), np.full(60, 2.0)]
    fit = js.fit(CIRCULAR.model, y, fixed={"loc.phi": 0, "loc.kappa": 0}, angles="radians")
    terms = lambda e: np.array([np.cos(e), np.sin(e), np.cos(2 * e), np.sin(2 * e)])  # noqa: E731
    grid = np.linspace(-np.pi, np.pi, 200, endpoint=False)
    weights = special.softmax(fit.params["concentration"] * np.cos(grid))
    gap = terms(y - fit.params["loc.omega"]).mean(1) - terms(grid) @ weights
    expected = 600 * gap @ np.linalg.solve(np.cov(terms(grid), aweights=weights, bias=True), gap)
    test = js.lm_test(fit, "harmonics")
    assert (test.statistic, test.df) == pytest.approx((expected, 2), rel=0.02)
    with pytest.raises(js.SpecificationError, match="not identified"):
        js.lm_test(fit)
    assert js.lm_test(fit, free="loc.kappa").df == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "no restriction"),
        ({"against": "moment"}, "Did you mean 'moments'"),
        ({"against": "harmonics"}, "for directions"),
        ({"against": 3}, "must be a model"),
        ({"against": CIRCULAR.model}, "regressors and support"),
        ({"free": "loc"}, "Unknown fixed parameter"),
        ({"at": {"loc": 0}}, "wider model"),
    ],
)
def test_bad_lm_tests(full, options, cause):
    with pytest.raises(js.SpecificationError, match=cause):
        js.lm_test(full, **options)


def test_directions_are_the_same_after_whole_turns():
    y = js.simulate(CIRCULAR.model, CIRCULAR.params, 600)
    fit = js.fit(CIRCULAR.model, y)
    one, other = (js.wald_test(fit, {"loc.omega": 1}, c).statistic for c in (0.8, 0.8 - 2 * np.pi))
    assert one == pytest.approx(other)
    truth = js.evaluate(CIRCULAR.model, CIRCULAR.params, np.rad2deg(y) % 360)
    assert js.lr_test(truth, fit, df=4).statistic == pytest.approx(2 * (fit.loglik - truth.loglik))


@pytest.mark.parametrize(
    ("A", "c", "cause"),
    [
        ([[1, 0, 0]], 0, "3 columns"),
        ([[1, 0]], [0, 1], "c has 2 values"),
        ([[1, 0], [2, 0]], 0, "linearly dependent"),
        ([[0, 0]], 0, "all 0"),
        ({"lok": 1}, 0, "Did you mean 'loc'"),
        ([[np.nan, 1]], 0, "finite"),
        ("loc", 0, "matrix"),
    ],
)
def test_bad_restrictions(full, A, c, cause):
    with pytest.raises(js.SpecificationError, match=cause):
        js.wald_test(full, A, c)
