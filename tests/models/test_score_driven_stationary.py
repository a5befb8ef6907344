"""Unconditional moments and autocorrelations, against closed forms and SciPy's quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.tsa.arima_process import arma_acf, arma_acovf

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import BETA_T, CIRCULAR
from tests.models.test_score_driven import named

LAGS = np.arange(3000)


def test_a_gaussian_location_is_an_arma_process():
    model = js.ScoreDriven(dist.Normal, loc=js.Dynamics(2, 2))
    params = named(model, 3.0, 1.1, -0.3, 0.4, 0.2, 1.5)
    ar, ma = [1, -1.1, 0.3], [1, 0.4 - 1.1, 0.2 + 0.3]
    np.testing.assert_allclose(model.acf(params, 8), arma_acf(ar, ma, 9), atol=1e-12)
    expected = [3, arma_acovf(ar, ma, 1, 1.5**2)[0], 0, 3]
    np.testing.assert_allclose(model.stationary_moments(params), expected, atol=1e-10)


def test_a_student_location_has_harveys_autocorrelations_while_its_variance_is_finite():
    model, phi, kappa = js.ScoreDriven(dist.StudentT, loc=js.Dynamics()), 0.8, 0.5
    for df in (6.0, 2.1):
        score, joint = df**2 / (df + 3) / (df + 1), df / (df + 1)
        signal = kappa**2 * score / (1 - phi**2)
        first = (phi * signal + kappa * joint) / (signal + df / (df - 2))
        found = model.acf(named(model, 1.0, phi, kappa, 0.01, df), 3)
        np.testing.assert_allclose(found, [1, first, first * phi, first * phi**2], rtol=1e-7)
    assert np.isnan(model.acf(named(model, 1.0, phi, kappa, 0.01, 2.0), 3)).all()


def test_beta_t_egarch_has_the_moments_of_kummers_function_up_to_its_degrees_of_freedom():
    def raised(power):
        k = power * 0.1 * 0.95**LAGS
        return np.exp(-0.1 * power) * (np.exp(-k) * special.hyp1f1(0.5, 3.5, 7 * k)).prod()

    expected = [0.05, 1.5 * raised(2), 0, 6 * raised(4) / raised(2) ** 2]
    np.testing.assert_allclose(BETA_T.model.stationary_moments(BETA_T.params), expected, atol=1e-9)
    four, two = (BETA_T.model.stationary_moments(BETA_T.params | {"df": df}) for df in (4, 2))
    assert four.variance < four.kurtosis == two.variance == np.inf
    assert np.isnan(two.skewness)


def test_gaussian_egarch_with_leverage_has_a_moment_only_while_its_gain_is_small():
    model = js.ScoreDriven(dist.Normal, scale=js.Dynamics(leverage=True))

    def raised(power, kappa, leverage):
        k, lean = (power * gain * 0.7**LAGS for gain in (kappa, leverage))
        sides = (1 - 2 * (k + lean)) ** -0.5 + (1 - 2 * (k - lean)) ** -0.5
        return (np.exp(-k) * sides / 2).prod()

    found = model.stationary_moments(named(model, 0.0, 0.0, 0.7, 0.1, 0.024))
    variance = raised(2, 0.1, 0.024)
    expected = [variance, 3 * raised(4, 0.1, 0.024) / variance**2]
    assert [found.variance, found.kurtosis] == pytest.approx(expected, rel=1e-9)
    found = model.stationary_moments(named(model, 0.0, 0.0, 0.7, 0.1, 0.026))
    assert (found.variance, found.kurtosis) == (pytest.approx(raised(2, 0.1, 0.026)), np.inf)


@pytest.mark.long
def test_egb2_egarch_has_the_mth_moment_if_m_kappa_is_below_one():
    model, law = js.ScoreDriven(dist.EGB2, scale=js.Dynamics()), stats.genlogistic(0.8)

    def generating(k):
        def tilted(e):
            return np.exp(law.logpdf(e) + k * (e * (1.8 * special.expit(e) - 0.8) - 1))

        return integrate.quad(tilted, -np.inf, np.inf)[0]

    raw = [
        law.moment(m) * np.prod([generating(m * 0.45 * 0.3**j) for j in range(12)]) for m in (1, 2)
    ]
    found = model.stationary_moments(named(model, 0.2, 0.0, 0.3, 0.45, 0.8, 1.0))
    assert found[:2] == pytest.approx((0.2 + raw[0], raw[1] - raw[0] ** 2), rel=1e-7)
    assert np.isnan(found.skewness)
    assert found.kurtosis == np.inf


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (CIRCULAR.model, "real line"),
        (js.ScoreDriven(dist.Normal, loc=js.Dynamics(), scale=js.Dynamics()), "alone moves"),
        (js.ScoreDriven(dist.Normal, loc=js.Dynamics(regressors="a")), "no regressors"),
        *(
            pytest.param(js.ScoreDriven(dist.Normal, **motion), reason, marks=pytest.mark.long)
            for motion, reason in [
                ({"loc": js.RandomWalk()}, "stationary"),
                ({"scale": js.Dynamics(link="square")}, "log link"),
            ]
        ),
    ],
)
def test_other_models_are_refused(model, reason):
    with pytest.raises(js.SpecificationError, match=f"{reason}.*js.simulate"):
        model.stationary_moments(dict.fromkeys(model.parameters, 0.5))
