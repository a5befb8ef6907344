"""Maxima on a model's own constraint, behind one, and at a kink."""

import jax.numpy as jnp
import numpy as np
import pytest
from arch.data import sp500
from scipy import optimize, stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.backend.margins import margins
from tests.catalogue.core import GARCH

pytestmark = pytest.mark.optimised


@pytest.fixture(scope="module")
def returns():
    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-600:]


class Walled(GARCH):
    def requirements(self, params):
        return {"alpha + beta must be below 1": params["alpha"] + params["beta"] < 1}

    def initial(self, params):
        return 0.5


def garch_cost(x, y):
    mean, omega, alpha, beta, df = x
    variances = [0.5]
    for shock in y[:-1] - mean:
        variances.append(omega + alpha * shock**2 + beta * variances[-1])
    return -stats.t.logpdf(y, df, mean, np.sqrt(np.array(variances) * (df - 2) / df)).mean()


def constrained_maximum(y):
    return optimize.minimize(
        garch_cost,
        [0.05, 0.02, 0.1, 0.85, 4],
        (y,),
        "SLSQP",
        bounds=[(None, None), (1e-6, None), (0, 1), (0, 1), (2.05, None)],
        constraints={"type": "ineq", "fun": lambda x: 1 - x[2] - x[3]},
        tol=1e-14,
        options={"maxiter": 500},
    )


def test_a_maximum_on_a_requirement_is_a_boundary_for_every_seed(returns):
    peer = constrained_maximum(returns)
    assert peer.x[2] + peer.x[3] == pytest.approx(1)
    for seed in range(8):
        fit = js.fit(Walled(), returns, seed=seed)
        assert (fit.status, fit.converged) == ("boundary", True)
        assert fit.loglik == pytest.approx(-600 * peer.fun, abs=1e-4)
    assert list(fit.std_errors.index[fit.std_errors.isna()]) == ["alpha", "beta"]
    assert fit.resume().loglik >= fit.loglik


def test_a_run_that_starts_on_a_wall_slides_to_the_maximum_inside():
    truth = {"mean": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.87, "df": 6}
    y = js.simulate(Walled(), truth, 600, seed=4)
    # From so low a variance, the likelihood rises straight into the wall.
    start = {"mean": 0, "omega": 1e-3, "alpha": 0.02, "beta": 0.98 - 1e-9, "df": 2.5}
    fit = js.fit(Walled(), y, start=start, starts=1)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(-600 * constrained_maximum(y).fun, abs=1e-5)


def test_a_fixed_parameter_turns_a_joint_constraint_into_a_wall(returns):
    fit = js.fit(js.GARCH(first=0.5), returns, fixed={"beta": 0.9})
    held = js.fit(js.GARCH(first=0.5), returns, fixed={"beta": 0.9, "alpha": 1 - 0.9})
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(held.loglik, abs=1e-4)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda v: v[0] + v[1] < 1, [0.25]),
        (lambda v: (v[0] >= 0.125) & (abs(v[1]) <= 2), [0.125, 1.5]),
        (lambda v: jnp.all(v > 0), [0.25, 0.5]),
        (lambda v: ~(v[0] > 1), [0.75]),
        (lambda v: (v[0] > 1) | (v[1] > 0), [0.5]),
        (lambda v: jnp.isfinite(v[0]), []),
    ],
)
def test_a_condition_is_read_as_its_margins(condition, expected):
    assert margins(lambda v: [condition(v)], jnp.array([0.25, 0.5])).tolist() == expected


class CAViaR(js.Model):
    """The 5% quantile of Engle and Manganelli (2004), with a symmetric absolute value."""

    parameters = {"a": js.real, "b": js.unit, "c": js.real, "scale": js.positive}

    def initial(self, params):
        return -1.0

    def predict(self, params, quantile):
        return dist.AsymmetricLaplace(quantile, params["scale"], np.sqrt(0.95 / 0.05))

    def update(self, params, quantile, y):
        return params["a"] + params["b"] * quantile + params["c"] * abs(y)


def least_check_loss(b, y):
    """Given b the quantile is linear in a and c, so the rest is a linear programme."""
    terms = [np.array([-1.0, 0, 0])]
    for value in y[:-1]:
        terms.append(b * terms[-1] + [0, 1, abs(value)])
    terms, n = np.array(terms), len(y)
    dual = optimize.linprog(terms[:, 0] - y, A_eq=terms[:, 1:].T, b_eq=[0, 0], bounds=(-0.95, 0.05))
    return -dual.fun / n


def test_a_maximum_at_a_kink_of_several_observations_is_recognised(returns):
    for seed in range(3):
        fit = js.fit(CAViaR(), returns, seed=seed)
        assert fit.status == "converged"
        error = returns - fit.filtered["loc"].to_numpy()
        loss = (error * (0.05 - (error < 0))).mean()
        least = min(least_check_loss(fit.params["b"] + d, returns) for d in (-0.01, 0, 0.01))
        assert loss == pytest.approx(least, rel=1e-6)


class Unbounded(Walled):
    parameters = {**Walled.parameters, "alpha": js.positive, "beta": js.positive}


def test_starts_outside_a_requirement_are_moved_inside_it(returns):
    fit = js.fit(Unbounded(), returns, starts=16)
    assert fit.status == "boundary"
    assert fit.optima["starts"].max() >= 12
