import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.estimation.search import choices

Y = np.array([-2.2, -3.0, 2.8, 0.5, 1.0])
PARAMS = {"weight1": 0.3, "rho": 0.9}
# The CACF at lags 1 to 3, then the spectrum at 0 and 1.
CHECKS = {
    (1, 1): (0.5325054785, 0.6839737034, 0.4665259196, 0.4914809615, 0.01134671774),
    (1, -1): (0.1208754767, -0.4840391312, -0.1792128828, 0.01569556202, 0.05177910338),
    (-1, 1): (-0.5325054785, 0.6839737034, -0.4665259196, 0.04193310624, 0.01033890383),
    (-1, -1): (-0.1208754767, -0.4840391312, 0.1792128828, 0.01094246435, 0.02500323256),
}


def simulated(weights, signs, n, rho=0.9, loc=0.0, seed=0):
    """A path drawn without the library."""
    generator = np.random.default_rng(seed)
    lags = generator.choice(len(weights), n + 200, p=weights)
    errors = loc - math.log(rho) * generator.standard_cauchy(n + 200)
    y = list(generator.uniform(0, 2 * math.pi, len(weights)))
    for lag, error in zip(lags.tolist(), errors.tolist(), strict=True):
        y.append((signs[lag] * y[-1 - lag] + error) % (2 * math.pi))
    return np.array(y[-n:])


def test_likelihood_and_forecast_have_the_check_values():
    model = js.MTD(2, signs=(1, -1))
    fit = js.evaluate(model, PARAMS, [*Y, np.nan])
    assert (fit.loglik, fit.nobs) == (pytest.approx(-9.967349631, abs=1e-9), 3)
    assert fit.filtered.iloc[:2].isna().all(axis=None)
    np.testing.assert_allclose(fit.filtered.iloc[5], [-0.1066987822, 0.7027551466], atol=1e-10)


def test_terms_that_need_a_missing_lag_are_left_out():
    y = simulated([0.3, 0.7], (1, -1), 60)
    y[[10, 30, 31]] = np.nan
    law, turn = stats.wrapcauchy(0.9), 2 * math.pi
    terms = np.log(0.3 * law.pdf((y[2:] - y[1:-1]) % turn) + 0.7 * law.pdf((y[2:] + y[:-2]) % turn))
    fit = js.evaluate(js.MTD(2, signs=(1, -1)), PARAMS, y)
    assert (fit.loglik, fit.nobs) == (pytest.approx(np.nansum(terms), abs=1e-9), 51)


def test_any_circular_law_binds_and_a_weight_may_be_zero(x64):
    model = js.MTD(3, dist.VonMises, (1, -1, 1), estimate_loc=True)
    params = {"weight1": 0.4, "weight2": 0.6, "loc": 0.5, "concentration": 900.0}
    assert list(model.parameters) == list(params)
    value, gradient = jax.jit(jax.value_and_grad(model.loglik))(params, Y)
    law = stats.vonmises(900, 0.5)
    terms = np.logaddexp(
        math.log(0.4) + law.logpdf(Y[3:] - Y[2:-1]), math.log(0.6) + law.logpdf(Y[3:] + Y[1:-2])
    )
    assert value == pytest.approx(terms.sum(), rel=1e-12)
    assert np.isfinite(list(gradient.values())).all()


@pytest.mark.parametrize("signs", CHECKS)
def test_moments_have_the_check_values(signs):
    model = js.MTD(2, signs=signs)
    found = [*model.acf(PARAMS, 3)[1:], *model.spectrum(PARAMS, [0, 1])]
    np.testing.assert_allclose(found, CHECKS[signs], atol=1e-10)
    partial = [1, CHECKS[signs][0], 0.3969 * signs[1], 0, 0, 0]
    np.testing.assert_allclose(model.pacf(PARAMS, 5), partial, atol=1e-10)
    roots = model.stationarity(PARAMS)
    assert roots.stationary
    assert roots.second_order == pytest.approx(max(abs(np.roots([1, -0.3 * 0.81, -0.7 * 0.81]))))


@pytest.mark.parametrize("signs", CHECKS)
def test_moments_match_a_long_simulation(signs):
    model, y = js.MTD(2, signs=signs), simulated([0.3, 0.7], signs, 400_000)
    np.testing.assert_allclose(js.circular.acf(y, lags=8), model.acf(PARAMS, 8), atol=0.01)
    np.testing.assert_allclose(js.circular.pacf(y, lags=8), model.pacf(PARAMS, 8), atol=0.01)
    found = js.circular.periodogram(y, span=1)["raw"].iloc[1:]
    at = found.index.to_numpy()[25::50]
    expected = model.spectrum(PARAMS, at).reshape(20, -1).mean(1)
    np.testing.assert_allclose(found.to_numpy().reshape(20, -1).mean(1), expected, rtol=0.04)


def test_simulation_has_the_models_autocorrelations():
    model = js.MTD(2, signs=(1, -1))
    y = js.simulate(model, PARAMS, 600, paths=128, burn_in=40)
    assert stats.kstest(y[:, 0], stats.uniform(-math.pi, 2 * math.pi).cdf).pvalue > 1e-3
    joined = np.pad(y, ((0, 0), (0, 4)), constant_values=np.nan).ravel()
    np.testing.assert_allclose(js.circular.acf(joined, lags=4), model.acf(PARAMS, 4), atol=0.02)


def test_moments_with_a_mean_direction():
    model, params = js.MTD(2, signs=(1, 1), estimate_loc=True), PARAMS | {"loc": 0.5}
    acf = [1, 0.5015909445, 0.6630754785, 0.4368526578]
    np.testing.assert_allclose(model.acf(params, 3), acf, atol=1e-10)
    np.testing.assert_allclose(model.pacf(params, 3), [*acf[:2], 0.3969, 0], atol=1e-10)


def test_at_any_parameters_the_pacf_stops_and_the_spectrum_transforms_the_acf():
    generator, model = np.random.default_rng(0), js.MTD(4, signs=(-1, 1, -1, 1), estimate_loc=True)
    at, lags = np.linspace(-math.pi, math.pi, 9), np.arange(1, 1501)
    for _ in range(10):
        values = [*generator.dirichlet([2] * 4)[:3], *generator.uniform([-3, 0.3], [3, 0.95])]
        params = dict(zip(model.parameters, values, strict=True))
        partial, acf = model.pacf(params, 9), model.acf(params, 1500)
        assert partial[4] == pytest.approx(((1 - sum(values[:3])) * values[4]) ** 2)
        np.testing.assert_allclose(partial[5:], 0, atol=1e-13)
        summed = (1 + 2 * np.cos(at[:, None] * lags) @ acf[1:]) / (8 * math.pi)
        np.testing.assert_allclose(model.spectrum(params, at), summed, rtol=1e-9)


@pytest.mark.parametrize("signs", CHECKS)
def test_signs_are_recovered(signs):
    for seed in range(5):
        fit = js.fit(js.MTD(2), simulated([0.3, 0.7], signs, 250, seed=seed))
        assert fit.model == js.MTD(2, signs=signs)
        assert fit.optima.loc[0, ["sign1", "sign2"]].tolist() == list(signs)
        assert fit.params.to_dict() == pytest.approx(PARAMS, abs=0.13)


def test_sandwich_errors_are_those_of_numerical_scores():
    y = simulated([0.3, 0.7], (1, -1), 400)
    fit = js.fit(js.MTD(2), y)

    def terms(weight, rho):
        density = lambda e: stats.wrapcauchy(rho).pdf(e % (2 * math.pi))  # noqa: E731
        return np.log(weight * density(y[2:] - y[1:-1]) + (1 - weight) * density(y[2:] + y[:-2]))

    at = fit.params.to_numpy()
    scores = np.array([(terms(*(at + h)) - terms(*(at - h))) / 2e-6 for h in 1e-6 * np.eye(2)])
    bread = fit.cov("hessian").to_numpy()
    np.testing.assert_allclose(fit.cov("sandwich"), bread @ scores @ scores.T @ bread, rtol=1e-5)


@pytest.mark.parametrize(("used", "idle"), [(1, 2), (2, 1)])
def test_a_weight_at_zero_is_a_boundary(used, idle):
    # One lag explains every step, and leaves no outliers for the other.
    y = np.random.default_rng(0).normal(0, 0.3, 300)
    y[:2] = 1.0, 2.5
    for t in range(2, 300):
        y[t] += y[t - 1] if used == 1 else -y[t - 2]
    fit = js.fit(js.MTD(2), y % (2 * math.pi))
    optima = fit.optima
    assert len(optima) == 4
    fit = fit.optimum(np.flatnonzero((optima["sign2"] == -1) & (optima["sign1"] == 1))[0])
    assert (fit.status, fit.converged) == ("boundary", True)
    assert fit.params["weight1"] == pytest.approx(2 - used, abs=1e-6)
    assert f"The weight of lag {idle} is at its boundary of 0" in fit.summary()
    assert np.isfinite(fit.std_errors["rho"])


@pytest.mark.optimised
@pytest.mark.long
def test_every_pattern_of_order_seven_runs_in_one_kernel(compilations):
    y = js.datasets.col_de_la_roa()
    fit = js.fit(js.MTD(7), y)
    assert len(compilations) <= 5  # the starts, their screening, the runs, and two reviews
    assert (fit.loglik, fit.model.signs) == (pytest.approx(-363.010178, abs=1e-5), (1,) * 7)
    optima = fit.optima
    assert len(optima.filter(like="sign").drop_duplicates()) == len(optima) == 128
    assert optima["loglik"].is_monotonic_decreasing

    # The likelihood is concave in the weights, so at a maximum no lag's slope exceeds n.
    y = y.to_numpy()
    lags = np.array([y[7 - lag : -lag] for lag in range(1, 8)])
    for _, row in optima.iterrows():
        weights = row.filter(like="weight").to_numpy(float)
        errors = y[7:] - row.filter(like="sign").to_numpy(float)[:, None] * lags
        densities = 1 / (1 + row["rho"] ** 2 - 2 * row["rho"] * np.cos(errors))
        slopes = (densities / (np.append(weights, 1 - weights.sum()) @ densities)).sum(1)
        assert slopes.max() - 303 < 0.25


@pytest.mark.long
def test_stepwise_search_finds_what_the_full_one_does(monkeypatch):
    signs = (1, -1, -1, 1, -1, 1, 1)
    y = simulated([0.25, 0.15, 0.1, 0.1, 0.1, 0.1, 0.2], signs, 600, rho=0.8)
    full = js.fit(js.MTD(7), y)
    monkeypatch.setattr(choices, "MOST_PATTERNS", 64)
    monkeypatch.setattr("jaxscore.estimation.batch.scheduler.lane_count", lambda *_: 64)
    stepwise = js.fit(js.MTD(7), y)
    assert stepwise.model.signs == full.model.signs == signs
    assert stepwise.loglik == pytest.approx(full.loglik, abs=1e-5)
    assert len(stepwise.optima) < 40


def test_a_binding_that_collapses_onto_repeats_is_reported():
    y = np.repeat(np.random.default_rng(0).uniform(-3, 3, 40), 5)
    with pytest.warns(js.ConvergenceWarning, match="directions repeat exactly"):
        js.fit(js.MTD(2), y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.MTD(0), "p must be a whole number"),
        (lambda: js.MTD(2, dist.Normal), "law on the circle"),
        (lambda: js.MTD(2, signs=(1,)), "each of the 2 lags"),
        (lambda: js.MTD(2, signs=(1, 0)), "1 or -1"),
        (lambda: js.MTD(2, signs="+-"), "1 or -1"),
        (lambda: js.MTD(2).acf(PARAMS), "to be searched"),
        (lambda: js.MTD(2).loglik(PARAMS, Y), "to be searched"),
        (lambda: js.MTD(2, signs=(1, 1)).acf(PARAMS, -1), "lags must be"),
        (lambda: js.MTD(2, signs=(1, 1)).acf(PARAMS | {"rho": 1}), "not stationary"),
        (lambda: js.MTD(2, signs=(1, 1)).spectrum(PARAMS, [np.nan]), "finite"),
        (lambda: js.MTD(3, signs=(1, 1, 1)).acf(PARAMS | {"weight2": 0.8}), "sum is at most 1"),
    ],
)
def test_bad_specifications_are_refused(call, message):
    with pytest.raises(js.SpecificationError, match=message):
        call()
