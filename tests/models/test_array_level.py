"""`loglik`, `filter` and `sample`, on their own and under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from tests.catalogue.core import CIRCULAR, USER_GARCH, Gumbel

pytestmark = pytest.mark.usefixtures("x64")
ANGLES = np.array([-2.2, -3.0, 2.8, 0.5, 1.0, np.nan])
ERRATA = {"loc.omega": 3.0, "loc.phi": 0.9, "loc.kappa": 0.5, "concentration": 2.0}
LOGLIK = jax.jit(jax.value_and_grad(CIRCULAR.model.loglik))


def test_errata_check_values_of_the_circular_filter():
    value, gradient = LOGLIK(ERRATA, ANGLES)
    assert value == pytest.approx(-10.66766748, abs=1e-8)
    expected = [-0.1618949518, -2.462294548, 2.130448837, -2.168030511]
    np.testing.assert_allclose([gradient[name] for name in ERRATA], expected, atol=1e-8)
    path = [3, 3.441727328, 3.318615255, 3.038914753, 2.751597971, 2.284588244]
    np.testing.assert_allclose(CIRCULAR.model.filter(ERRATA, ANGLES)["loc"], path, atol=1e-8)


def test_errata_check_values_of_the_von_mises_law():
    @jax.jit
    def values(law, sharp):
        opposite = law.cdf(0.3 + np.pi)
        cdfs = [(law.cdf(1.0) - opposite) % 1, law.cdf(1.0)]
        lengths = [1 - law.variance(), sharp.logpdf(0.35), 1 - sharp.variance()]
        return [
            law.logpdf(1.0),
            *law.score(1.0).values(),
            *jnp.diag(law.information()),
            *cdfs,
            *lengths,
        ]

    expected = [-1.132186233, 1.288435374, 0.06706752932, 1.395549316, 0.1642231977]
    expected += [0.8109027972, 0.8138244063, 0.6977746580, 1.285074439, 0.9994998749]
    np.testing.assert_allclose(
        values(dist.VonMises(0.3, 2), dist.VonMises(0.3, 1000)), expected, atol=1e-8
    )


@pytest.mark.parametrize("bad", [{"concentration": -1.0}, {"loc.phi": 1.5}, {"loc.kappa": np.nan}])
def test_bad_parameters_give_minus_infinity(bad):
    assert LOGLIK(ERRATA | bad, ANGLES)[0] == -np.inf


def test_data_outside_the_support_gives_minus_infinity():
    loglik = jax.jit(js.ScoreDriven(dist.Poisson).loglik)
    values = [loglik({"rate": 2}, np.array([1, y])) for y in (3.0, 2.5, -1.0, np.inf)]
    assert np.isfinite(values).tolist() == [True, False, False, False]


def test_a_gap_whose_stand_in_overflows_leaves_the_derivatives_finite():
    model = js.ScoreDriven(Gumbel, loc=js.Dynamics())
    y = 1e6 + np.array([0.3, np.nan, -0.5, 1.2, np.nan])

    def loglik(vector):
        return model.loglik(dict(zip(model.parameters, vector, strict=True)), y)

    assert np.isfinite(jax.jit(jax.hessian(loglik))(np.array([1e6, 0.8, 0.1, 1.0]))).all()


def test_a_users_model_matches_a_plain_loop_under_vmap_and_in_float32():
    model, params = USER_GARCH.model, USER_GARCH.params
    keys = jax.random.split(jax.random.key(0), 3)
    ys = np.array(jax.jit(jax.vmap(lambda key: model.sample(params, key, 50)))(keys))
    ys[1, 20] = np.nan
    variance, expected = np.ones(3), np.zeros(3)
    for y in ys.T:
        expected += np.nan_to_num(stats.t.logpdf(y, 7, 0.05, np.sqrt(variance * 5 / 7)))
        variance = np.where(np.isnan(y), variance, 0.1 + 0.15 * (y - 0.05) ** 2 + 0.75 * variance)
    loglik = jax.jit(jax.vmap(model.loglik, (None, 0)))
    np.testing.assert_allclose(loglik(params, ys), expected, rtol=1e-13)
    with jax.enable_x64(False):
        single = loglik(params, ys)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, rtol=1e-5)
