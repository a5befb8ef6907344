"""GSMAR at given parameters, against uGMAR, the errata and direct linear algebra."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import jaxscore as js
from experiments.papers.gsmar import case_model
from tests.catalogue.gsmar import SEPARATED

CASES = 11
ERRATA = {
    "regime1.intercept": 0.9, "regime1.ar1": 0.4, "regime1.ar2": 0.2, "regime1.variance": 0.5,
    "regime2.intercept": 0.7, "regime2.ar1": 0.5, "regime2.ar2": -0.2, "regime2.variance": 0.7,
    "regime2.df": 5.0, "regime1.weight": 0.7,
}  # fmt: skip
EXACT = js.GSMAR(2, 1, 1, conditional=False)


@pytest.mark.parametrize("number", range(CASES))
def test_ugmar_at_fixed_parameters(reference, number):
    cases = reference.results("gsmar-cases.json")["cases"]
    case = cases[number]
    assert len(cases) == CASES
    model, params = case_model(case)
    fit = js.evaluate(model, params, reference.table(case["data"]).iloc[:, 0])
    assert (fit.nobs, fit.nparams) == (case["nobs"], case["nparams"])
    for name in ("loglik", "aic", "hqic", "bic"):
        assert getattr(fit, name) == pytest.approx(case[name], abs=1e-7)
    rows = fit.filtered.iloc[case["p"] :]
    for end, part in (("first", rows.head(5)), ("last", rows.tail(5))):
        np.testing.assert_allclose(
            part.filter(like=".weight"), case["mixing_weights"][end], atol=1e-9
        )
        np.testing.assert_allclose(part["mean"], case["conditional_means"][end], atol=1e-9)
        np.testing.assert_allclose(part["variance"], case["conditional_variances"][end], atol=1e-9)
    for name, value in model.stationary_moments(params)._asdict().items():
        np.testing.assert_allclose(value, case[name], atol=1e-9)
    if "standard_errors" in case:
        expected = case_model(case | {"regimes": case["standard_errors"]})[1]
        # uGMAR's finite differences are off by up to 0.4%.
        np.testing.assert_allclose(
            fit.std_errors[list(expected)], list(expected.values()), rtol=5e-3
        )


def test_errata_check_values():
    fit = js.evaluate(EXACT, ERRATA, [1.5, 2.1, 0.4, 1.2, 3.0])
    assert fit.loglik == pytest.approx(-9.021834201, abs=1e-8)
    assert fit.filtered[:2].isna().all(axis=None)
    weights = [0.8161307138, 0.4888125090, 0.2433740462]
    np.testing.assert_allclose(fit.filtered["regime1.weight"][2:], weights, atol=1e-9)
    third = fit.filtered.loc[2, ["regime2.variance", "mean", "variance"]]
    np.testing.assert_allclose(third, [0.61232, 1.931517121, 0.5728885617], atol=1e-9)
    moments = EXACT.stationary_moments(ERRATA)
    assert (moments.mean, moments.variance) == pytest.approx((1.875, 1.078941993), abs=1e-9)
    np.testing.assert_allclose(moments.autocorrelations, [0.6316138192, 0.4863795551], atol=1e-9)
    np.testing.assert_allclose(abs(EXACT.roots(ERRATA)), [[6**0.5 - 1, 6**0.5 + 1], [5**0.5] * 2])


def test_terms_that_need_a_missing_lag_are_left_out():
    y = np.array([1.5, 2.1, 0.4, 1.2, 3.0, np.nan, 1.5, 2.1, 0.4, 1.2, 3.0])
    fit = js.evaluate(EXACT, ERRATA, y)
    assert fit.nobs == 8
    assert fit.loglik == pytest.approx(-9.021834201 - 7.085347089, abs=1e-8)
    assert js.evaluate(EXACT, ERRATA, y[5:]).loglik == pytest.approx(-7.085347089, abs=1e-8)


@pytest.mark.parametrize("outlier", [1e3, 1e30])
def test_a_far_outlier_leaves_everything_finite(outlier):
    fit = js.evaluate(EXACT, ERRATA, [1.5, 2.1, 0.4, outlier, 3.0, 1.0, 2.0])
    assert np.isfinite(fit.loglik)
    np.testing.assert_allclose(fit.filtered.filter(like=".weight")[2:].sum(axis=1), 1)


def test_a_high_order_equals_the_joint_normal_density():
    ar = np.array([0.5, -0.2, 0.1, 0.15, -0.1, 0.05, 0.1, -0.2])
    params = {f"regime1.ar{lag}": value for lag, value in enumerate(ar, 1)}
    model = js.GSMAR(8, gaussian=1, conditional=False, parametrization="mean")
    y = np.random.default_rng(0).normal(2, 1, 20)
    companion = np.vstack([ar, np.eye(7, 8)])
    state = linalg.solve_discrete_lyapunov(companion, np.diag([0.7] + [0] * 7))
    lagged = [(np.linalg.matrix_power(companion, k) @ state)[0, 0] for k in range(20)]
    expected = stats.multivariate_normal(np.full(20, 2.0), linalg.toeplitz(lagged)).logpdf(y)
    fit = js.evaluate(model, params | {"regime1.mean": 2.0, "regime1.variance": 0.7}, y)
    assert fit.loglik == pytest.approx(expected, abs=1e-9)


def test_simulation_starts_from_the_stationary_law_and_returns_regimes():
    y, regimes = js.simulate(EXACT, ERRATA, 3, paths=20_000, regimes=True)
    with jax.enable_x64(True):
        levels = EXACT.stationary_density(ERRATA).cdf(y[:2000, 0])
    assert stats.kstest(levels, "uniform").pvalue > 1e-3
    np.testing.assert_allclose(np.corrcoef(y.T)[0, 1:], [0.6316138192, 0.4863795551], atol=0.02)
    assert (regimes == 1).mean() == pytest.approx(0.7, abs=0.01)
    assert y[regimes == 1].mean() == pytest.approx(2.25, abs=0.02)


def test_simulation_continues_from_given_values():
    y = js.simulate(EXACT, ERRATA, 1, paths=20_000, history=[9.0, 1.5, 2.1])
    assert (y.mean(), y.var()) == pytest.approx((1.931517121, 0.5728885617), abs=0.02)
    with pytest.raises(js.SpecificationError, match="2 observed values"):
        js.simulate(EXACT, ERRATA, 1, history=[1.5])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"p": 0}, "p must be"),
        ({"p": 2, "gaussian": 0, "student": 0}, "number of regimes"),
        ({"p": 2, "constraints": [np.eye(2)]}, "2 matrices"),
        ({"p": 2, "constraints": [np.eye(2), np.eye(3)]}, "matrix 2 has shape"),
        ({"p": 2, "constraints": [np.ones((2, 2)), np.eye(2)]}, "full column rank"),
        ({"p": 2, "parametrization": "means"}, "Did you mean 'mean'"),
    ],
)
def test_bad_specifications_name_the_cause(keywords, message):
    with pytest.raises(js.SpecificationError, match=message):
        js.GSMAR(**keywords)


def test_one_shared_constraint_may_come_without_a_list():
    model = js.GSMAR(2, 2, shared_ar=True, constraints=[[1], [-1]])
    assert model == js.GSMAR(2, 2, shared_ar=True, constraints=[np.array([[1], [-1]])])
    assert js.from_config(model.to_config()) == model
    assert [name for name in model.parameters if "." not in name] == ["ar1"]
    assert "psi1" in js.GSMAR(2, 2, shared_ar=True, constraints=[[2], [-1]]).parameters


@pytest.mark.parametrize("ar1", [0.8, 1.5])
def test_non_stationary_parameters_are_refused(ar1):
    with pytest.raises(js.SpecificationError, match="stationary"):
        js.simulate(EXACT, ERRATA | {"regime1.ar1": ar1}, 10)
    constrained = js.GSMAR(2, 1, constraints=[[1], [1]])
    params = {"regime1.intercept": 0, "regime1.ar1": ar1, "regime1.variance": 1}
    with pytest.raises(js.SpecificationError, match="regime 1 is not stationary"):
        js.evaluate(constrained, params, np.arange(9.0))


def test_an_order_too_high_for_the_data_is_refused(compilations):
    with pytest.raises(js.DataError, match="order p = 30 is too high for 40 observations"):
        js.fit(js.GSMAR(30), np.random.default_rng(0).normal(size=40))
    with pytest.raises(js.DataError, match="too few observations"):
        js.fit(SEPARATED.model, np.tile([1.0, np.nan], 60) * np.sin(np.arange(120)))
    assert not compilations
