import math

import numpy as np
import pytest
from scipy import signal, special, stats
from statsmodels.tsa.arima.model import ARIMA

import jaxscore as js
from tests.catalogue.circular import CAR, SCARMA

Y = np.array([-2.2, -3.0, 2.8, 0.5, 1.0])


def wrap(angle):
    return np.angle(np.exp(1j * angle))


@pytest.fixture(scope="module")
def centred():
    y = np.deg2rad(js.datasets.black_mountain().to_numpy())
    return wrap(y - stats.circmean(y))


def test_scar_has_the_check_values():
    params, y = {"loc": 3, "ar1": 0.8, "concentration": 2}, [*Y, np.nan]
    whole, conditional = (js.evaluate(js.SCARMA(conditional=c), params, y) for c in (False, True))
    means = [3, 3.706763725, 3.223532399, 2.841064535, 2.521222285, 2.272562059]
    np.testing.assert_allclose(whole.filtered["loc"], wrap(np.array(means)), atol=1e-9)
    assert (conditional.loglik, conditional.nobs) == (pytest.approx(-8.294496811, abs=1e-9), 4)
    assert (whole.loglik, whole.nobs) == (pytest.approx(-8.294496811 - 1.724837265, abs=1e-9), 5)


def test_scarma_is_its_recursion_also_across_a_gap(centred):
    y = np.where(np.arange(72) == 20, np.nan, centred)
    params = {"loc": 0.2, "ar1": 0.7, "ar2": -0.2, "ma1": 0.3, "ma2": 0.1, "concentration": 2}
    sines, scores, total = [0, 0], [0, 0], 0
    for t, value in enumerate(y):
        mean = 0.2 + 0.7 * sines[-1] - 0.2 * sines[-2] + 0.3 * scores[-1] + 0.1 * scores[-2]
        total += 0 if 20 <= t <= 22 else stats.vonmises(2, mean).logpdf(value)
        sines.append(np.nan_to_num(np.sin(value - 0.2)))
        scores.append(np.nan_to_num(np.sin(value - mean)))
    fit = js.evaluate(js.SCARMA(2, 2), params, y)
    assert (fit.loglik, fit.nobs) == (pytest.approx(total, abs=1e-9), 69)


@pytest.mark.parametrize(
    ("model", "loglik", "printed"),
    [
        (js.SCARMA(), -71.486889, (-0.60, 1.24, 3.00, 0.190, 0.421, 0.263)),
        (js.IAR(), -81.129614, (-0.03, 0.68, 2.46, 0.239, 0.547, 0.071)),
        (js.IAR(link="tan"), -81.638617, (0.08, 0.67, 2.44, 0.242, 0.555, 0.060)),
    ],
    ids=["scar", "probit", "tan"],
)
def test_black_mountain_gives_the_papers_rows_from_any_origin(centred, model, loglik, printed):
    fit = js.fit(model, centred)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    measures = js.circular.goodness_of_fit(fit)
    assert (*fit.params.round(2), *measures[["D", "s2", "A"]].round(3)) == printed
    assert js.fit(model, js.datasets.black_mountain()).loglik == pytest.approx(loglik, abs=1e-6)


def test_car_is_a_gaussian_autoregression_with_a_jacobian(centred):
    x = special.ndtri(0.5 + wrap(centred - 0.1) / (2 * math.pi))
    terms = stats.norm(0.5 * np.append(0, x[:-1]), 0.4).logpdf(x) - stats.norm.logpdf(x)
    fit = js.evaluate(CAR.model, CAR.params | {"loc": 0.1}, centred)
    assert fit.loglik == pytest.approx(terms.sum() - 72 * math.log(2 * math.pi), abs=1e-9)


def test_carma_is_a_gaussian_arma_with_a_jacobian(centred):
    x = np.tan(wrap(centred - 0.1) / 2)
    terms = stats.norm(0, 0.4).logpdf(signal.lfilter([1, -0.5], [1, 1.1, 0.3], x))
    model = js.CAR(1, "tan", q=2)
    fit = js.evaluate(
        model, {"loc": 0.1, "ar1": 0.5, "ma1": 1.1, "ma2": 0.3, "scale": 0.4}, centred
    )
    assert fit.loglik == pytest.approx((terms + np.log((1 + x**2) / 2)).sum(), abs=1e-8)
    assert js.from_config(model.to_config()) == model
    assert "q" not in CAR.model.to_config()


def test_carma_conditions_on_what_a_gap_leaves(centred):
    y = np.where(np.isin(np.arange(72), [5, 20, 21, 23]), np.nan, centred)
    x, seen = np.tan(wrap(y - 0.1) / 2), ~np.isnan(y)
    effects = 0.4 * signal.lfilter([1, 1.1, 0.3], [1, -0.5], np.eye(72), axis=0)[seen]
    expected = np.linalg.solve(np.linalg.cholesky(effects @ effects.T), x[seen])
    params = {"loc": 0.1, "ar1": 0.5, "ma1": 1.1, "ma2": 0.3, "scale": 0.4}
    law = js.evaluate(js.CAR(1, "tan", q=2), params, y).filtered[seen]
    found = (x[seen] - np.tan(wrap(law["loc"] - 0.1) / 2)) / law["scale"]
    assert found.isna().sum() == 3  # the rows that lack their lag
    assert abs(found - expected).max() < 1e-8


@pytest.mark.long
def test_carma_is_fitted_as_statsmodels_fits_its_linked_series():
    model, truth = js.CAR(1, q=1), {"loc": 3.0, "ar1": 0.6, "ma1": 0.4, "scale": 0.3}
    y = js.simulate(model, truth, 600, seed=1)
    fit = js.fit(model, y)
    x = special.ndtri(0.5 + wrap(y - fit.params["loc"]) / (2 * math.pi))
    ar, ma, variance = ARIMA(x, order=(1, 0, 1), trend="n").fit().params
    assert fit.loglik >= js.evaluate(model, truth, y).loglik
    # The two differ in how they start the filter, which counts for less than the sampling error.
    assert abs((fit.params[1:] - [ar, ma, variance**0.5]) / fit.std_errors[1:]).max() < 0.5


def test_car_passes_over_a_spike_at_its_barrier(centred):
    fit = js.fit(CAR.model, centred)
    assert abs(fit.params["loc"]) < 0.3
    assert fit.params["scale"] < 1
    assert (fit.optima.loc[fit.optima["loglik"] > fit.loglik, "flaw"] != "").all()


def test_car_finds_a_barrier_that_lies_among_the_data():
    params = {"loc": 3.0, "ar1": 0.9, "scale": 0.5}
    for seed in range(4):
        y = js.simulate(CAR.model, params, 600, seed=seed)
        assert js.fit(CAR.model, y).loglik >= js.evaluate(CAR.model, params, y).loglik


def test_scar_information_has_the_check_value_and_the_linear_limit():
    def variances(**params):
        fit = js.evaluate(js.SCARMA(), {"loc": 1.0, **params}, Y)
        return 5 * np.diag(fit.cov("asymptotic"))

    generator, z, total = np.random.default_rng(0), np.zeros(20_000), np.zeros(2)
    for step in range(130):
        z = generator.vonmises(0.8 * np.sin(z), 2)
        total += (step >= 30) * np.mean([(1 - 0.8 * np.cos(z)) ** 2, np.sin(z) ** 2], 1) / 100
    found = variances(ar1=0.8, concentration=2)
    np.testing.assert_allclose(found[:2], 1 / (1.395549316 * total), rtol=0.003)
    assert found[0] == pytest.approx(1.80, rel=0.01)  # a check value that was itself simulated
    # A concentrated SCAR(1) is a Gaussian AR(1).
    found = variances(ar1=0.8, concentration=1e6)
    np.testing.assert_allclose(found, [1e-6 / 0.2**2, 1 - 0.8**2, 2e12], rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (js.SCARMA(), {"loc": -0.6, "ar1": 1.24, "concentration": 3.0}),
        (SCARMA.model, SCARMA.params),
    ],
    ids=["scar", "scarma"],
)
def test_information_is_the_average_hessian(model, params):
    fits = [
        js.evaluate(model, params, js.simulate(model, params, 20_000, seed=s)) for s in range(10)
    ]
    average = -sum(fit.hessian for fit in fits).to_numpy() / len(fits)
    information = np.linalg.inv(fits[0].cov("asymptotic"))
    size = np.sqrt(np.diag(information))
    np.testing.assert_allclose((average - information) / np.outer(size, size), 0, atol=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.SCARMA(-1), "p must be"),
        (lambda: js.SCARMA(1, 0.5), "q must be"),
        (lambda: js.SCARMA(conditional="yes"), "True or False"),
        (lambda: js.IAR(link="logit"), "probit, tan"),
        (lambda: js.CAR(0), "p must be"),
        (lambda: js.simulate(js.CAR(0, q=1), {"loc": 0, "ma1": 2, "scale": 1}, 9), "invertible"),
        (lambda: js.simulate(js.CAR(), CAR.params | {"ar1": 1.2}, 10), "be stationary"),
    ],
)
def test_bad_specifications_are_refused(call, message):
    with pytest.raises(js.SpecificationError, match=message):
        call()
