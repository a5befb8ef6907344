"""Maxima whose filter is not invertible, or whose density has collapsed, are passed over."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from experiments.papers import real_panels
from jaxscore import distributions as dist
from jaxscore.backend.kernels import precision
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.search.soundness import NOT_INVERTIBLE, soundness
from jaxscore.models.feedback import moved_by_data
from jaxscore.models.scan import Rows
from tests.catalogue.core import BETA_T


class Linear(js.Model):
    """A filter whose state is multiplied by one matrix at every step."""

    parameters = dict.fromkeys("abcd", js.real)

    def initial(self, params):
        return jnp.zeros(2)

    def predict(self, params, state):
        return dist.Normal(state[0], 1.0)

    def update(self, params, state, y):
        a, b, c, d = (params[name] for name in "abcd")
        return jnp.stack([a * state[0] + b * state[1] + 0.1 * y, c * state[0] + d * state[1]])


@precision()
def test_invertibility_is_the_spectral_radius_whatever_the_units_of_the_state():
    generator = np.random.default_rng(0)
    matrices = generator.normal(0, 0.7, (60, 2, 2)) * [[1, 1e6], [1e-6, 1]]
    turn = [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]
    imposed = [np.eye(2), [[1, 1], [0, 1]], turn]
    matrices = np.concatenate([matrices, imposed, np.multiply(imposed, 1.001)])
    scheduler = Scheduler(
        Coordinates(Linear()), Panel.of(Linear(), [Rows(generator.normal(size=40))]), 1
    )
    points = matrices.reshape(-1, 4)
    flaws = soundness(scheduler, scheduler.evaluate(np.zeros(len(points), int), points, 1.0))[0]
    explosive = abs(np.linalg.eigvals(matrices)).max(1) > 1 + 1e-9
    assert 10 < explosive.sum() < 50
    np.testing.assert_array_equal(flaws == NOT_INVERTIBLE, explosive)


def growth(params, y):
    """The mean log of the derivative of Beta-t-EGARCH's next state in its present one."""
    loc, omega, phi, kappa, df = params
    state, logs = omega, []
    for value in y:
        share = 1 / (1 + df * (np.exp(state) / (value - loc)) ** 2)
        logs.append(np.log(abs(phi - 2 * kappa * (df + 1) * share * (1 - share))))
        state = omega + phi * (state - omega) + kappa * ((df + 1) * share - 1)
    return np.mean(logs)


@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
def test_white_noise_is_never_given_an_unstable_filter_in_silence():
    ys = np.random.default_rng(1).standard_t(5, (20, 500))
    fits, passed_over = js.fit_many(BETA_T.model, ys), 0
    for y, fit in zip(ys, map(fits.__getitem__, fits), strict=True):
        for _, row in fit.optima.iterrows():
            unstable = growth(row[fit.params.index].to_numpy(float), y) > 1e-6
            assert unstable == (row["flaw"] == NOT_INVERTIBLE)
            passed_over += unstable and row["loglik"] > fit.loglik
        assert growth(fit.params, y) < 1e-6 or "invertible" in fit.summary()
    assert passed_over


@pytest.mark.optimised
@pytest.mark.parametrize("unit", [1, 1e-5])
def test_a_collapse_names_the_tied_value_and_the_remedy(unit):
    y = unit * js.simulate(BETA_T.model, BETA_T.params, 600)
    y[np.random.default_rng(0).random(600) < 0.7] = 0
    words = f"No sound maximum.*{(y == 0).sum()} observations equal 0. Mark those values as missing"
    with (
        pytest.warns(js.ConvergenceWarning, match=words),
        pytest.warns(js.DataWarning, match="tied"),
    ):
        js.fit(BETA_T.model, y)


def test_a_density_with_a_pole_beside_tied_values_is_no_collapse():
    y = np.random.default_rng(0).gamma(0.2, 1, 500)
    y[:2] = np.sort(y)[0]
    fit = js.fit(js.ScoreDriven(dist.Gamma), y)
    assert dist.Gamma(*fit.params).logpdf(y[0]) > 10
    assert (fit.status, *fit.optima["flaw"]) == ("converged", "")


def test_a_unit_root_that_the_model_imposes_is_no_flaw():
    model = js.ScoreDriven(dist.Normal, loc=js.LocalLinearTrend())
    y = 0.3 * np.arange(200) + np.random.default_rng(0).normal(size=200)
    fit = js.fit(model, y, fixed={"loc.kappa": 0, "loc.slope.kappa": 0})
    assert (fit.status, *fit.optima["flaw"]) == ("converged", "")
    slope, intercept = np.polyfit(np.arange(200), y, 1)
    np.testing.assert_allclose(fit.params.filter(like="initial"), [intercept, slope], atol=1e-4)


@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxscore.errors.ConvergenceWarning")
def test_resuming_never_lowers_the_likelihood_even_on_a_spike(reference):
    y = real_panels.panel("returns_liquid.csv.gz")["RRC"]
    model = js.ScoreDriven(dist.StudentT, scale=js.Dynamics(leverage=True))
    fit = js.fit(model, y, starts=1)
    assert "not invertible" in fit.optima["flaw"][0]
    for _ in range(3):
        fit, before = fit.resume(max_steps=5), fit.loglik
        assert fit.loglik >= before
    on_bound = js.evaluate(model, {**fit.params, "scale.phi": 1.0}, y)
    assert on_bound.resume(max_steps=1).loglik >= on_bound.loglik


class Logistic(js.Model):
    """A growth curve: an error in its first state grows, but no data enters it."""

    parameters = {"first": js.positive, "rate": js.positive, "ceiling": js.positive}

    def initial(self, params):
        return params["first"]

    def predict(self, params, mean):
        return dist.Poisson(mean)

    def update(self, params, mean, y):
        return mean * jnp.exp(params["rate"] * (1 - mean / params["ceiling"]))


def test_a_curve_that_no_data_moves_need_not_forget_its_first_state():
    y = np.random.default_rng(0).poisson(500 / (1 + 99 * np.exp(-0.06 * np.arange(100))))
    fit = js.fit(Logistic(), y)
    np.testing.assert_allclose(fit.params, [5, 0.06, 500], rtol=0.1)


class Relay(js.Model):
    """The data reaches `second` through `first`, and never reaches `clock`."""

    parameters = {"gain": js.real}

    def initial(self, params):
        return {"clock": 1.0, "count": 0, "first": jnp.zeros(2), "second": 0.0}

    def predict(self, params, state):
        return dist.Normal(state["second"], state["clock"])

    def update(self, params, state, y):
        moved = {"first": state["first"] + (y > 0), "second": params["gain"] * state["first"][0]}
        return moved | {"clock": 2 * state["clock"], "count": state["count"] + 1}


def test_the_data_moves_what_it_reaches_in_any_number_of_steps():
    assert moved_by_data(Relay(), {"gain": 0.5}).tolist() == [False, True, True, True]


@pytest.mark.long
@pytest.mark.optimised
def test_a_fit_falls_back_on_a_nested_model_when_all_higher_points_are_flawed(reference, tmp_path):
    y = reference.table("dow30.csv")["GE"].to_numpy()[4000:5000]
    leverage = js.ScoreDriven(dist.StudentT, scale=js.Dynamics(leverage=True))
    plain = js.fit(BETA_T.model, y)
    with pytest.warns(js.ConvergenceWarning, match="simpler model.*leverage.*not invertible"):
        fit = js.fit(leverage, y)
    assert (fit.status, fit.params["scale.leverage"]) == ("boundary", 0)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-5)
    assert np.isnan(fit.std_errors["scale.leverage"])
    fit.save(tmp_path / "fit.json")
    assert "simpler" in str(js.load(tmp_path / "fit.json").summary())
    with pytest.warns(js.ConvergenceWarning, match="2 of 2 series.*simpler model"):
        js.fit_many(leverage, [y, y])
