"""The EGB2 family: check values from quadrature and differentiation, its limits and relatives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxscore import distributions as dist
from tests.distributions.compiling import quickly

pytestmark = pytest.mark.usefixtures("x64")
Y = np.array([-30, -2.5, -0.3, 0.4, 1, 6])


def test_check_values_of_the_static_law():
    def found(theta):
        law = dist.EGB2(*theta)
        on_log_scale = jnp.array([1, law.scale, 1, 1])
        return {
            "moments": [law.mean(), law.variance(), law.skewness(), law.kurtosis()],
            "derived": [law.derived()[name] for name in ("std", "skewness", "kurtosis")],
            "logpdf": law.logpdf(jnp.array([1, 1000])),
            "cdf": [law.cdf(1), law.quantile(0.05)],
            "scores": jnp.stack(list(law.score(1).values())) * on_log_scale,
            "information": (law.information() * jnp.outer(*[on_log_scale] * 2))[np.triu_indices(4)],
        }

    expected = {
        "moments": [-0.4713245479, 1.453254037, -0.6191500536, 4.604121546],
        "derived": [1.205509866, -0.6191500536, 4.604121546],
        "logpdf": [-1.876318038, -2236.766587],
        "cdf": [0.9127764379, -2.586795391],
        "scores": [1.439500910, 0.1516007284, 1.300248267, -0.8947100321],
        "information": [
            *(0.8092876104, -0.2268469760, 0.9729291506, -0.5188955470),
            *(1.509888740, -1.087933831, -0.08643529020),
            *(1.756936679, -0.5425374587, 0.3922647419),
        ],
    }
    theta = np.array([0.2, math.exp(-0.4), 0.8, 1.5])
    for name, values in quickly(found, theta)(theta).items():
        np.testing.assert_allclose(values, expected[name], rtol=6e-10, err_msg=name)


def test_at_unit_variance_it_runs_from_the_laplace_to_the_normal():
    def found(xi):
        law = dist.SymmetricEGB2(0.0, dist.SymmetricEGB2(0.0, 1.0, xi).variance() ** -0.5, xi)
        drive = law.score(Y)["loc"] * law.natural_factor("loc", Y)
        return law.logpdf(Y), law.cdf(Y), drive, law.kurtosis()

    compiled = quickly(found, 1.0)
    limits = {
        1e-12: (stats.laplace(0, 0.5**0.5), math.sqrt(2) * np.sign(Y), 6),
        1.0: (
            stats.logistic(0, 3**0.5 / np.pi),
            np.pi / 3**0.5 * np.tanh(Y * np.pi / 12**0.5),
            4.2,
        ),
        1e18: (stats.norm(), Y, 3),
    }
    for xi, (peer, drive, kurtosis) in limits.items():
        expected = (peer.logpdf(Y), peer.cdf(Y), drive, kurtosis)
        for values, target in zip(compiled(xi), expected, strict=True):
            np.testing.assert_allclose(values, target, rtol=1e-10, err_msg=f"xi = {xi}")


def test_the_centred_score_is_that_of_the_martingale_difference_form():
    xi, zeta, scale, shift = 0.8, 1.5, 0.7, -0.9650085667 - 0.0364899740
    found = jax.jit(lambda y: dist.CenteredEGB2(0.0, scale, xi, zeta).score(y)["scale"] * scale)(Y)
    share = stats.logistic.cdf(Y / scale + shift)
    np.testing.assert_allclose(found, ((xi + zeta) * share - xi) * Y / scale - 1, atol=1e-9)


def test_gb2_holds_the_absolute_value_of_a_t():
    found = jax.jit(lambda y: dist.GB2(1.3 * math.sqrt(5), 2, 0.5, 2.5).logpdf(y))(abs(Y))
    np.testing.assert_allclose(found, math.log(2) + stats.t(5, 0, 1.3).logpdf(Y), rtol=1e-12)
