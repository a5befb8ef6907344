"""Finding GSMAR's maxima."""

import numpy as np
import pytest

import jaxscore as js
from tests.catalogue.gsmar import SEPARATED

TWO = js.GSMAR(1, gaussian=2)
TRUTH = {
    "regime1.intercept": 0.0, "regime1.ar1": 0.6, "regime1.variance": 0.3,
    "regime2.intercept": 3.0, "regime2.ar1": 0.3, "regime2.variance": 1.0, "regime1.weight": 0.6,
}  # fmt: skip


@pytest.fixture(scope="module")
def separated():
    y = js.simulate(TWO, TRUTH, 500, seed=4)
    return y, js.fit(TWO, y)


@pytest.mark.parametrize(("shared", "best"), [(False, 182.3535), (True, 180.0188)])
@pytest.mark.optimised
@pytest.mark.long
def test_the_vignettes_maximum_for_ten_seeds(reference, shared, best):
    y = reference.table("ugmar_M10Y1Y.csv")["spread"]
    for seed in range(10):
        fit = js.fit(js.GSMAR(4, 1, 1, shared_ar=shared), y, seed=seed)
        assert (fit.status, fit.loglik) == ("converged", pytest.approx(best, abs=1e-4))


def test_seeds_and_a_swapped_start_give_one_maximum_in_one_order(separated):
    y, fit = separated
    assert fit.loglik >= js.evaluate(TWO, TRUTH, y).loglik
    assert fit.params["regime1.weight"] > 0.5
    other = {"1": "2", "2": "1"}
    swapped = {n[:6] + other[n[6]] + n[7:]: v for n, v in TRUTH.items() if "weight" not in n}
    again = [js.fit(TWO, y, start=swapped | {"regime1.weight": 0.4}, starts=17)]
    for refit in again + [js.fit(TWO, y, seed=seed) for seed in range(1, 6)]:
        np.testing.assert_allclose(refit.params, fit.params, atol=1e-3)
    assert js.fit(TWO, y).params.equals(fit.params)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_fit_does_not_depend_on_units(separated, unit):
    y, fit = separated
    scaled = js.fit(TWO, y * unit)
    assert scaled.loglik + fit.nobs * np.log(unit) == pytest.approx(fit.loglik, abs=1e-5)
    np.testing.assert_allclose(
        scaled.params / unit ** np.array([1, 0, 2, 1, 0, 2, 0]), fit.params, atol=1e-3
    )


def test_both_parametrisations_are_reported_with_standard_errors(separated):
    y, fit = separated
    means = fit.derived().loc[["regime1.mean", "regime2.mean"]]
    params = fit.params.drop(["regime1.intercept", "regime2.intercept"]).to_dict()
    other = js.evaluate(js.GSMAR(1, 2, parametrization="mean"), params | dict(means["estimate"]), y)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-9)
    np.testing.assert_allclose(other.std_errors[means.index], means["std_error"], rtol=1e-3)
    swapped = fit.swap_parametrization()
    assert (swapped.model, swapped.status) == (other.model, "converged")
    np.testing.assert_allclose(swapped.params, other.params, rtol=1e-12)
    np.testing.assert_allclose(swapped.std_errors, other.std_errors, rtol=1e-9)
    assert swapped.optima["loglik"].equals(fit.optima["loglik"])
    np.testing.assert_allclose(swapped.swap_parametrization().params, fit.params, rtol=1e-12)


def test_a_swap_is_refused_with_a_fixed_level_or_one_parametrisation(separated):
    y, fit = separated
    held = js.fit(TWO, y, fixed={"regime1.intercept": 0.0}, start=fit.params, starts=1)
    with pytest.raises(js.SpecificationError, match=r"holds regime1\.intercept fixed"):
        held.swap_parametrization()
    with pytest.raises(js.SpecificationError, match="one parametrization only"):
        js.evaluate(js.MTD(1, signs=(1,)), {"rho": 0.5}, np.sin(y)).swap_parametrization()


def test_the_summary_has_each_regimes_moments_and_root_moduli(separated):
    lines = js.evaluate(TWO, TRUTH, separated[0]).summary().splitlines()
    rows = [line.split()[1:] for line in lines if line.startswith(("regime1 ", "regime2 "))]
    expected = [[0.6, 0, 0.3 / (1 - 0.6**2), 1 / 0.6], [0.4, 3 / 0.7, 1 / (1 - 0.3**2), 1 / 0.3]]
    np.testing.assert_allclose(np.array(rows, float), expected, rtol=5e-4)


def test_a_spike_is_flagged_passed_over_and_still_available():
    y = js.simulate(TWO, TRUTH, 300, seed=4)
    y[100:112] = 1 + 1e-6 * np.random.default_rng(0).normal(size=12)
    spike = {"regime2.intercept": 1.0, "regime2.ar1": 0.0, "regime2.variance": 1e-12}
    fit = js.fit(
        TWO, y, start=spike | {"regime1.intercept": 0.1, "regime1.ar1": 0.9, "regime1.variance": 1}
    )
    top = fit.optima.iloc[0]
    assert top["flaw"].startswith("regime ")
    assert not top["selected"]
    assert top["loglik"] > fit.loglik + 10
    assert f"was passed over: {top['flaw']}" in " ".join(fit.summary().split())
    assert fit.optimum(0).loglik == top["loglik"]


def test_huge_degrees_of_freedom_warn_and_one_call_makes_the_regime_gaussian():
    y = np.random.default_rng(0).uniform(-1, 1, 500)  # lighter tails than any t
    with pytest.warns(js.ConvergenceWarning, match=r"regime1.df exceed 100.*fit.simplify\(\)"):
        fit = js.fit(js.GSMAR(1, student=1), y)
    simpler = fit.simplify()
    assert (simpler.model, simpler.status) == (js.GSMAR(1, gaussian=1), "converged")
    np.testing.assert_allclose(simpler.params[:2], np.polyfit(y[:-1], y[1:], 1)[::-1], atol=1e-4)


def test_a_regime_that_becomes_gaussian_moves_to_the_front():
    params = TRUTH | {"regime1.df": 5.0, "regime2.df": 1e4}
    model, start, _ = js.GSMAR(1, student=2).limit(params)
    assert model == js.GSMAR(1, 1, 1)
    assert list(start.values()) == [3.0, 0.3, 1.0, 0.0, 0.6, 0.3, 5.0, 0.4]


def test_every_relabelling_has_the_same_likelihood(separated):
    y, fit = separated
    same, swapped = TWO.relabellings(dict(fit.params))
    assert same == dict(fit.params) != swapped
    assert js.evaluate(TWO, swapped, y).loglik == pytest.approx(fit.loglik, abs=1e-9)


@pytest.mark.long
def test_a_panel_equals_its_single_fits():
    model = SEPARATED.model
    ys = js.simulate(model, SEPARATED.params, 600, paths=3, seed=2)
    fits = js.fit_many(model, [ys[0], ys[1, :450], ys[2]])
    assert fits.converged.all()
    assert fits.loglik[1] == pytest.approx(js.fit(model, ys[1, :450]).loglik, abs=1e-6)
