"""The asymptotic information, against the errata's closed forms and against simulation."""

import math

import jax
import numpy as np
import pytest
from scipy import special

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.backend.kernels import Kernel, precision
from tests.catalogue.core import BETA_T, CIRCULAR
from tests.models.test_score_driven import named

LAMBDA = -0.4
UPPER = np.triu_indices(3)


@Kernel
def _information(model, params):
    return model.information(params)


@precision()
def information(model, *values):
    return np.asarray(_information(model, named(model, *map(np.float64, values))))


def test_von_mises_matches_the_errata():
    expected = np.diag([0.07359777560, 2.902237627, 0.7430942252, 0.1642231977])
    expected[1, 2] = expected[2, 1] = 0.4062795477
    found = information(CIRCULAR.model, 0.8, 0.9, 0.5, 2)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)
    constants = CIRCULAR.model.constants(CIRCULAR.params)
    assert [constants[name] for name in "abc"] == pytest.approx([0.5511126710, 0.3447809756, 0])


def test_there_is_no_information_where_the_filter_does_not_forget():
    assert CIRCULAR.model.constants(CIRCULAR.params | {"loc.kappa": 2.2})["b"] > 1
    assert np.isnan(information(CIRCULAR.model, 0.8, 0.9, 2.2, 2)).all()


def test_random_walk_with_drift_matches_the_errata():
    found = information(js.ScoreDriven(dist.VonMises, loc=js.RandomWalk(True)), 0.3, 0.5, 0.1, 2)
    ratio = special.i1(2) / special.i0(2)
    a, b = 1 - 0.5 * ratio, 1 - ratio + 0.25 * (1 - ratio / 2)
    drift = 2 * ratio * (1 + a) / ((1 - a) * (1 - b))
    expected = np.diag([0, 1 / 1.098804800, drift, 0.1642231977])
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


def test_egb2_location_matches_the_errata_with_the_terms_that_the_paper_omits():
    model, scale = js.ScoreDriven(dist.EGB2, loc=js.Dynamics()), math.exp(LAMBDA)
    values = (0.2, 0.8, 0.3, scale, 0.8, 1.5)
    found = information(model, *values)
    block = [1.798590769, 0.3756751547, -0.04740665039, 0.9505478985, -0.009901919341, 0.1101879679]
    np.testing.assert_allclose(found[2::-1, 2::-1][UPPER], block, rtol=1e-8)
    assert found[2, 3] * scale == pytest.approx(0.2642544522, rel=1e-8)
    assert found[3, 3] * scale**2 == pytest.approx(1.505732874, rel=1e-8)
    assert np.linalg.inv(found)[0, 0] ** 0.5 == pytest.approx(5.36, abs=0.005)
    constants = list(model.constants(named(model, *values)).values())
    np.testing.assert_allclose(
        constants, [0.4471698540, 0.2309465952, -0.1245244406, 1.709172780], rtol=1e-9
    )


def test_egb2_scale_matches_the_errata():
    model, values = js.ScoreDriven(dist.EGB2, scale=js.Dynamics()), (0.2, LAMBDA, 0.95, 0.1)
    found = information(model, *values, 0.8, 1.5)[1:, 1:]  # the errata take the location as known
    block = [6.679714872, 2.215148635, -0.1877204943, 5.001798866, -0.06225247705, 0.09899535543]
    np.testing.assert_allclose(found[2::-1, 2::-1][UPPER], block, rtol=1e-8)
    assert np.linalg.inv(found)[0, 0] ** 0.5 == pytest.approx(5.52, abs=0.005)
    constants = model.constants(named(model, *values, 0.8, 1.5))
    expected = [0.7990111260, 0.6587033953, -0.1705692436]
    np.testing.assert_allclose([constants[name] for name in "abc"], expected, rtol=1e-9)


def poisson_information(omega, phi, kappa):
    """The mean of rate * gg' over many simulated paths, with g = df/d(omega, phi, kappa)."""
    generator, paths = np.random.default_rng(0), 4000
    f, g, total = np.full(paths, omega), np.zeros((3, paths)), np.zeros((3, 3))
    for t in range(-100, 500):
        rate = np.exp(f)
        total += (t >= 0) * (rate * g) @ g.T
        s = generator.poisson(rate) - rate
        g = (phi - kappa * rate) * g + np.stack([np.full(paths, 1 - phi), f - omega, s])
        f = omega + phi * (f - omega) + kappa * s
    return total / (500 * paths)


def test_counts_whose_information_depends_on_the_state_match_a_simulation():
    model = js.ScoreDriven(dist.Poisson, rate=js.Dynamics())
    assert np.isnan(information(model, 1.0, 0.9, 0.12)).all()  # paths from here explode
    found = information(model, 1.5, 0.9, 0.05)
    sizes = np.sqrt(np.outer(np.diag(found), np.diag(found)))
    np.testing.assert_allclose(
        found / sizes, poisson_information(1.5, 0.9, 0.05) / sizes, atol=0.01
    )


@pytest.mark.long
def test_asymptotic_covariance_of_a_long_sample_is_that_of_its_hessian():
    y = js.simulate(BETA_T.model, BETA_T.params, 200_000, seed=3)
    fit = js.evaluate(BETA_T.model, BETA_T.params, y)
    asymptotic, hessian = (np.diag(fit.cov(kind)) for kind in ("asymptotic", "hessian"))
    np.testing.assert_allclose(np.sqrt(asymptotic), np.sqrt(hessian), rtol=0.03)


def test_a_wandering_scale_has_a_limit_only_beside_a_known_location():
    found = information(js.ScoreDriven(dist.Normal, scale=js.RandomWalk()), 0.0, 0.3, 0.05)
    b = 1 - 4 * 0.05 + 12 * 0.05**2
    assert found[2, 2] == pytest.approx(4 / (1 - b), rel=1e-9)
    assert np.isnan(found[0]).all()


def test_a_score_with_a_jump_has_no_constants():
    model = js.ScoreDriven(dist.GED, loc=js.Dynamics())
    assert model.constants(named(model, 0, 0.8, 0.3, 1, 2))["a"] == pytest.approx(0.5)
    assert np.isnan(model.constants(named(model, 0, 0.8, 0.3, 1, 1))["a"])


def test_a_ged_location_has_a_finite_b_only_above_a_shape_of_one_and_a_half():
    model = js.ScoreDriven(dist.GED, loc=js.Dynamics())

    def b(shape, omega):
        return model.constants(named(model, omega, 0.8, 0.1, 2, shape))["b"]

    for omega in (0, 300):
        assert b(1.3, omega) == b(1.5, omega) == np.inf
        for v in (1.501, 1.55, 1.8, 3):
            first, second = (
                (0.1 * (v - 1)) ** m * 2 ** (m * (v - 2) / v) * special.gamma((m * (v - 2) + 1) / v)
                for m in (1, 2)
            )
            expected = 0.64 + (second - 1.6 * first) / special.gamma(1 / v)
            assert b(v, omega) == pytest.approx(expected, rel=2e-3)


@pytest.mark.long
def test_a_ged_location_has_no_asymptotic_covariance_up_to_that_shape():
    model, y = js.ScoreDriven(dist.GED, loc=js.Dynamics()), np.arange(20.0)
    assert (
        js.evaluate(model, named(model, 0, 0.8, 0.1, 2, 1.55), y)
        .cov("asymptotic")
        .notna()
        .all()
        .all()
    )
    with pytest.raises(js.SpecificationError, match="theory does not hold"):
        js.evaluate(model, named(model, 0, 0.8, 0.1, 2, 1.5), y).cov("asymptotic")


@pytest.mark.parametrize(
    ("law", "motions", "problem"),
    [
        (dist.Normal, {"loc": js.Dynamics(), "scale": js.Dynamics()}, "2 moving parameters"),
        (dist.Normal, {"loc": js.Dynamics(2)}, r"moves with Dynamics\(p=2\)"),
        (dist.Normal, {"loc": js.RandomWalk() + js.Seasonal(4)}, "Seasonal"),
        (dist.Normal, {"loc": js.Dynamics(regressors="a")}, "has regressors"),
        (dist.Poisson, {"rate": js.RandomWalk()}, "as rate wanders"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(law, motions, problem):
    model = js.ScoreDriven(law, **motions)
    with pytest.raises(js.SpecificationError, match=f"{problem}.*'hessian'"):
        jax.eval_shape(model.information, dict.fromkeys(model.parameters, 0.5))
