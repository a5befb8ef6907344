"""The gamma and Poisson samplers, on which the others are built, across their ranges."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxscore import distributions as dist
from jaxscore.distributions.sampling import log_gamma_draws

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 100_000


def test_gamma_draws_follow_the_law_and_move_with_the_shape():
    @jax.jit
    def draw(shape):
        logs = lambda shape: log_gamma_draws(jax.random.key(0), shape, (DRAWS,))  # noqa: E731
        return jax.jvp(logs, (shape,), (jnp.ones(()),))

    for shape in (1e-4, 0.4, 1.0, 6.0):
        logs, slopes = map(np.array, draw(shape))
        assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-3
        error = slopes.std() / np.sqrt(DRAWS)
        assert slopes.mean() == pytest.approx(special.polygamma(1, shape), abs=4 * error)


def test_poisson_draws_follow_the_law_on_both_sides_of_the_switch():
    draw = jax.jit(lambda rate: dist.Poisson(rate).sample(jax.random.key(0), (DRAWS,)))
    for rate in (0.01, 3.0, 9.99, 10.0, 300.0, 1e13):
        counts, peer = np.array(draw(rate)), stats.poisson(rate)
        if rate > 1e9:
            levels = stats.norm(rate, rate**0.5).cdf(counts)
        else:
            levels = peer.cdf(counts) - np.random.default_rng(0).random(DRAWS) * peer.pmf(counts)
        assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_samplers_end_on_bad_parameters_and_work_in_single_precision():
    with jax.enable_x64(False):
        rate = jnp.array([[np.nan], [np.inf], [1e30], [40.0]])
        draws = jax.jit(lambda r: dist.NegativeBinomial(r, 1e-12).sample(jax.random.key(0), 4000))(
            rate
        )
    assert draws.dtype == np.float32
    draws = np.array(draws)
    np.testing.assert_allclose(draws[:3, 0], [np.nan, np.inf, 1e30], rtol=1e-4)
    assert (draws[3].mean(), draws[3].var()) == pytest.approx((40, 40), rel=0.08)
