"""Trends, seasonals, and motions added together."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.dynamics import STRUCTURAL
from tests.models.test_score_driven import GAPPED, LONGER, filtered, named


def location(motion):
    return js.ScoreDriven(dist.Normal, loc=motion)


def test_trend_plus_seasonal_is_holt_winters_with_effects_that_sum_to_zero(x64):
    model = STRUCTURAL.model
    level, slope, effects, expected = 1.0, 0.1, np.array([0.5, -1.0, 0.2, 0.3]), []
    params = named(model, level, 0.4, slope, 0.05, 0.2, *effects[:3], 2.0)
    for t, y in enumerate([*GAPPED, np.nan]):
        expected.append(level + effects[t % 4])
        error = np.nan_to_num(y - expected[-1])
        level, slope = level + slope + 0.4 * error, slope + 0.05 * error
        effects += 0.2 * error * np.where(np.arange(4) == t % 4, 1, -1 / 3)
    np.testing.assert_allclose(filtered(model, params, GAPPED)["loc"], expected, atol=1e-12)


@pytest.mark.parametrize("period", [2, 6, 7])
def test_all_the_harmonics_together_are_the_dummy_form(x64, period):
    waves, dummy = location(js.Seasonal(period, period // 2)), location(js.Seasonal(period))
    coefficients = np.random.default_rng(period).normal(size=period - 1)
    angles = 2 * np.pi * np.outer(np.arange(period - 1), np.arange(1, period // 2 + 1)) / period
    basis = np.stack([np.cos(angles), np.sin(angles)], 2).reshape(period - 1, -1)
    effects = basis[:, : period - 1] @ coefficients
    np.testing.assert_allclose(
        filtered(waves, named(waves, 0.3, 0.25, *coefficients, 1.0), GAPPED)["loc"],
        filtered(dummy, named(dummy, 0.3, 0.25, *effects, 1.0), GAPPED)["loc"],
        atol=1e-12,
    )


def test_a_fixed_pattern_may_have_a_period_that_is_not_whole(x64):
    model = location(js.Seasonal(5.25, 1, evolving=False))
    angle = 2 * np.pi * np.arange(41) / 5.25
    path = filtered(model, named(model, 0.3, 2.0, -1.0, 1.0), LONGER)["loc"]
    np.testing.assert_allclose(path, 0.3 + 2 * np.cos(angle) - np.sin(angle), atol=1e-12)


def test_two_first_order_components_are_one_second_order_recursion(x64):
    two = js.ScoreDriven(dist.StudentT, scale=js.Dynamics() + js.Dynamics())
    one = js.ScoreDriven(dist.StudentT, scale=js.Dynamics(2, 2))
    (a, k), (b, m) = (0.98, 0.04), (0.6, 0.1)
    np.testing.assert_allclose(
        filtered(two, named(two, 0, 0.2, a, k, b, m, 6), GAPPED)["scale"],
        filtered(one, named(one, 0, 0.2, a + b, -a * b, k + m, -k * b - m * a, 6), GAPPED)["scale"],
        rtol=1e-11,
    )


@pytest.mark.parametrize(
    ("motion", "names"),
    [
        (js.Dynamics() + js.Dynamics(), "omega phi kappa dynamics2.phi dynamics2.kappa"),
        (js.Seasonal(2) + js.RandomWalk(), "seasonal.kappa seasonal.initial1 initial kappa"),
        (
            js.RandomWalk() + js.Dynamics(2, 0, regressors="price"),
            "initial kappa dynamics.phi dynamics.phi2 price",
        ),
        (
            js.Seasonal(24, 1) + (js.Seasonal(168, 1, evolving=False) + js.Dynamics(0, 0)),
            "seasonal.kappa seasonal.cos1 seasonal.sin1 seasonal2.cos1 seasonal2.sin1 omega",
        ),
    ],
    ids=repr,
)
def test_a_sum_has_one_level_distinct_names_and_a_description(motion, names):
    model = location(motion)
    assert list(model.parameters) == [*(f"loc.{name}" for name in names.split()), "scale"]
    assert all({*c.names} <= {*model.parameters} for c in model.joint_constraints)
    assert js.from_config(model.to_config()) == model


def test_a_scaling_given_to_one_part_holds_for_all():
    assert (js.Seasonal(7) + js.RandomWalk(scaling="inverse")).scaling == "inverse"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.Seasonal(1), "at least 2"),
        (lambda: js.Seasonal("week"), "number of rows"),
        (lambda: js.Seasonal(365.25), "harmonics=1"),
        (lambda: js.Seasonal(10**9), "too long.*harmonics=1"),
        (lambda: sum([js.Dynamics()] * 20, js.RandomWalk()), "at most 20 motions"),
        (lambda: js.Seasonal(12, 7), "from 1 to 6"),
        (lambda: js.Dynamics() + 1, "Only motions add up"),
        (lambda: js.RandomWalk() + js.LocalLinearTrend(), "Two trends"),
        (lambda: js.Dynamics(scaling="unit") + js.Dynamics(scaling="inverse"), "one scaling"),
        (lambda: js.Dynamics(link="log") + js.Seasonal(4, link="square"), "one link"),
        (lambda: js.Dynamics(regressors="a") + js.Dynamics(regressors="a"), "'a' occurs twice"),
    ],
)
def test_a_bad_motion_is_refused(build, message):
    with pytest.raises(js.SpecificationError, match=message):
        build()


@pytest.mark.parametrize(
    ("motion", "y", "message"),
    [
        (js.RandomWalk() + js.Seasonal(52), LONGER, "52 rows, is longer than the data.* 40"),
        (js.Seasonal(365.25, 1), LONGER, "365.25 rows, is longer than the data"),
        (js.Seasonal(4), np.where(np.arange(40) % 4, LONGER, np.nan), "never observed"),
        (js.Seasonal(4) + js.Seasonal(8), LONGER, "share a frequency"),
    ],
)
def test_data_that_cannot_show_the_seasons_is_refused_at_once(motion, y, message, compilations):
    with pytest.raises(js.DataError, match=message):
        js.fit(location(motion), y)
    assert not compilations


def test_a_steep_trend_with_a_strong_seasonal_is_fitted_alike_in_any_units():
    model = STRUCTURAL.model
    y = js.simulate(model, STRUCTURAL.params, 600, seed=2)
    fit = js.fit(model, y)
    assert fit.loglik > js.evaluate(model, STRUCTURAL.params, y).loglik
    pure = fit.params.index.str.endswith("kappa")
    for unit in (1e-6, 1e6):
        other = js.fit(model, unit * y)
        assert other.loglik + 600 * np.log(unit) == pytest.approx(fit.loglik, abs=1e-5)
        np.testing.assert_allclose(other.params / np.where(pure, 1, unit), fit.params, rtol=1e-3)


def test_a_seasonal_gain_may_be_held_at_zero_but_not_below():
    y = js.simulate(STRUCTURAL.model, STRUCTURAL.params, 600)
    js.evaluate(STRUCTURAL.model, STRUCTURAL.params | {"loc.seasonal.kappa": 0}, y)
    with pytest.raises(js.SpecificationError, match="at least 0"):
        js.fit(STRUCTURAL.model, y, fixed={"loc.seasonal.kappa": -0.1})


def test_a_daily_cycle_added_to_hourly_wind_is_found():
    wind = js.datasets.newark_wind().iloc[:600]
    direction, angle = wind["direction"].where(wind["speed"] > 0), np.pi * np.arange(600) / 12
    turned = (direction + np.rad2deg(1.5 * np.cos(angle) - 0.7 * np.sin(angle))) % 360
    model = js.ScoreDriven(dist.VonMises, loc=js.RandomWalk() + js.Seasonal(24, 1, evolving=False))
    fit, cyclic = js.fit(model, direction), js.fit(model, turned)
    assert fit.status == cyclic.status == "converged"
    np.testing.assert_allclose((cyclic.params - fit.params)[1:], [0, 1.5, -0.7, 0], atol=1e-3)


def test_the_summary_has_what_the_law_derives_unless_it_moves():
    class Spread(dist.Normal):
        def derived(self):
            return {"variance": self.scale**2, "ratio": self.loc / self.scale}

    model = js.ScoreDriven(Spread, loc=js.RandomWalk() + js.Seasonal(2))
    derived = jax.jit(model.derived)(named(model, 1.0, 0.5, 0.1, 0.2, 3.0))
    assert pd.Series(derived).to_dict() == {"variance": 9.0}
