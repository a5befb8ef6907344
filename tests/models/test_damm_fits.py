"""The search for a mixture's maximum, at the table level."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.models.starts import Draw
from tests.catalogue.damm import CYLINDER, DIRECTIONS

NORMALS = js.DAMM([js.ScoreDriven(dist.Normal)] * 2, weights=None)
SWITCHING = js.DAMM([js.ScoreDriven(dist.Normal)] * 3)
THREE = {
    **{"regime1.loc": 4.0, "regime1.scale": 1.0, "regime2.loc": -3.0, "regime2.scale": 0.6},
    **{"regime3.loc": 0.0, "regime3.scale": 0.8},
    **{"regime1.weight.omega": 0.9, "regime1.weight.phi": 0.9, "regime1.weight.kappa": 0.7},
    **{"regime2.weight.omega": -0.3, "regime2.weight.phi": 0.6, "regime2.weight.kappa": 1.5},
}


def two_groups(seed=0):
    generator = np.random.default_rng(seed)
    return np.where(generator.random(500) < 0.3, -3, 2) + generator.normal(size=500)


def test_static_mixture_is_a_fixed_point_of_em_whatever_the_seed_start_or_unit():
    y = two_groups()
    fit = js.fit(NORMALS, y)
    shares = fit.filtered["regime1.probability"]
    mean = np.average(y, weights=shares)
    expected = [shares.mean(), mean, np.average((y - mean) ** 2, weights=shares) ** 0.5]
    found = fit.params[["regime1.weight", "regime1.loc", "regime1.scale"]]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert mean == pytest.approx(2, abs=0.2)

    swapped = {"regime1.loc": -3, "regime2.loc": 2, "regime1.weight": 0.3}
    for options in [*({"seed": seed} for seed in range(1, 5)), {"start": swapped, "starts": 1}]:
        np.testing.assert_allclose(js.fit(NORMALS, y, **options).params, fit.params, atol=1e-4)
    for unit in (1e-6, 1e6):
        scaled = js.fit(NORMALS, unit * y).params / [unit, unit, unit, unit, 1]
        np.testing.assert_allclose(scaled, fit.params, atol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_spike_on_exact_zeros_is_never_a_plain_best_fit(unit):
    y = unit * two_groups()[:300]
    y[::5] = 0
    fit = js.fit(NORMALS, y, start={"regime2.loc": 0, "regime2.scale": 0.01 * unit})
    assert fit.converged
    assert fit.params[["regime1.scale", "regime2.scale"]].min() > 0.3 * unit
    highest = fit.optima.iloc[0]
    assert highest.loglik > fit.loglik
    assert highest.flaw == "regime2 has collapsed onto a few values"


def test_only_spikes_give_a_warning_that_names_the_regime():
    y = np.random.default_rng(0).normal(size=300)
    y[::5] = 0
    with pytest.warns(js.ConvergenceWarning, match="regime2 has collapsed"):
        js.fit(NORMALS, y, start={"regime2.loc": 0, "regime2.scale": 0.01}, starts=1)


def test_a_burst_does_not_hide_the_regimes_from_every_candidate():
    y = two_groups()
    y[100:110] = 10.0 ** np.arange(12, 2, -1)

    def candidate(index):
        draw = Draw(index, jnp.array([0.99]), jnp.zeros(1))
        return NORMALS.starting_point(jnp.asarray(y), None, draw).values

    found = jax.jit(jax.vmap(candidate))(jnp.arange(8))
    locs = np.sort([found["regime1.loc"], found["regime2.loc"]], axis=0).T
    assert (abs(locs - [-3, 2]) < 0.3).all(1).any()
    assert (locs > 1e6).any(), "others keep the burst, which may be a regime of its own"


@pytest.mark.long
def test_three_regimes_are_recovered_and_end_above_the_static_mixture():
    y = js.simulate(SWITCHING, THREE, 650)
    fit = js.fit(SWITCHING, y)
    assert fit.loglik >= js.evaluate(SWITCHING, THREE, y).loglik
    assert abs((fit.params - list(THREE.values())) / fit.std_errors).max() < 4


@pytest.mark.optimised
@pytest.mark.long
def test_a_panel_gives_the_single_fits_and_the_cut_does_not_matter():
    model = DIRECTIONS.model
    first, second = js.simulate(model, DIRECTIONS.params, 600, paths=2)
    turned = np.rad2deg(first + 2) % 360
    fits = js.fit_many(model, {"first": first, "short": second[:400], "turned": turned})
    for name, y in (("first", first), ("short", second[:400])):
        np.testing.assert_allclose(fits.params.loc[name], js.fit(model, y).params, atol=1e-8)
    shift = np.angle(np.exp(1j * (fits.params.loc["turned"] - fits.params.loc["first"])))
    expected = [2 * name.endswith("loc.omega") for name in model.parameters]
    np.testing.assert_allclose(shift, expected, atol=1e-3)


@pytest.mark.optimised
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Only . of .* runs reached this maximum")
def test_even_a_small_search_ends_above_the_nested_models():
    y = js.datasets.newark_wind()["direction"].iloc[:600]
    regime = DIRECTIONS.model.components[0]
    simpler = [regime, js.DAMM([js.ScoreDriven(dist.VonMises)] * 2, weights=None)]
    assert js.fit(DIRECTIONS.model, y, starts=17).loglik > max(js.fit(m, y).loglik for m in simpler)


@pytest.mark.optimised
@pytest.mark.long
def test_wind_fits_as_it_comes():
    wind = js.datasets.newark_wind().iloc[:650]
    calm, partial = wind["speed"] == 0, wind["direction"].isna() & wind["speed"].notna()
    assert min(calm.sum(), partial.sum()) > 10
    fit = js.fit(CYLINDER.model, wind)
    assert fit.converged
    assert fit.nobs == (wind["speed"] > 0).sum()
    # This wind winds round the circle, which puts the persistence of its direction on the edge.
    assert fit.params["loc.phi"] == pytest.approx(1)
    assert np.isfinite(fit.std_errors.drop("loc.phi")).all()
    assert fit.filtered["loc"].between(0, 360).all()
    # The direction recorded for a calm means nothing.
    wind.loc[calm, "direction"] = np.nan
    assert js.fit(CYLINDER.model, wind).loglik == pytest.approx(fit.loglik, abs=1e-8)
