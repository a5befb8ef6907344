"""The vectorised generator and arctangent, and the von Mises sampler that is made of them."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxscore import distributions as dist
from jaxscore.backend import random
from jaxscore.backend.arctangent import arctan

pytestmark = pytest.mark.usefixtures("x64")
draw = jax.jit(lambda key, v: dist.VonMises(0.0, v).sample(key, (100_000,)))


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg"])
def test_split_gives_the_keys_that_jax_gives(impl):
    key = jax.random.key(2**40 + 7, impl=impl)
    assert (jax.jit(random.split, static_argnums=1)(key, 50) == jax.random.split(key, 50)).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_fraction_is_never_0_or_1(dtype):
    words, step = np.array([0, 2**32 - 1], np.uint32), np.finfo(dtype).eps / 2
    assert random.fraction(words, words, dtype).tolist() == [step, 1 - step]


def test_arctan_is_accurate_everywhere():
    x = np.concatenate([np.linspace(0, 4, 4001), np.logspace(-300, 300, 601), [np.inf, np.nan]])
    x = np.concatenate([x, -x])
    np.testing.assert_allclose(arctan(x), np.arctan(x), rtol=5e-16, atol=0)


@pytest.mark.parametrize("concentration", [1e-9, 0.5, 2.0, 30.0, 1e12])
def test_von_mises_draws_follow_the_law_and_are_independent(concentration):
    y = np.asarray(draw(jax.random.key(1), concentration))
    assert stats.kstest(y, stats.vonmises(concentration).cdf).pvalue > 0.001
    assert abs(np.corrcoef(y[1:], y[:-1])[0, 1]) < 0.012
    assert len(np.unique(y)) == len(y)


def test_a_concentration_that_is_not_a_number_does_not_hang_the_sampler():
    assert np.isnan(draw(jax.random.key(1), np.nan)).all()
