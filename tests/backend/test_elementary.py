import math

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxscore.backend import elementary

pytestmark = [pytest.mark.optimised, pytest.mark.usefixtures("x64")]
EPS = np.finfo(float).eps
SIZES = np.geomspace(1e-300, 1, 150)
MIDDLE = np.random.default_rng(0).uniform(-1, 1, 300)
RANGES = {
    "exp": [SIZES, 700 * MIDDLE, MIDDLE, [709.78, -708.3]],
    "expm1": [SIZES, -SIZES, 700 * MIDDLE, MIDDLE],
    "log": [SIZES, 1 / SIZES, 1 + MIDDLE, 1 + 1e-9 * MIDDLE, [1.7e308]],
    "log1p": [SIZES, -SIZES[:-1], 1 / SIZES, MIDDLE, [-1 + EPS]],
    "logistic": [700 * MIDDLE, 5 * MIDDLE],
    "softplus": [700 * MIDDLE, 5 * MIDDLE, 1 / SIZES[100:]],
}
EXACT = {
    "logistic": mpmath.sigmoid,
    "softplus": lambda x: (
        x + mpmath.log1p(mpmath.exp(-x)) if x > 0 else mpmath.log1p(mpmath.exp(x))
    ),
}


def exactly(name, x):
    with mpmath.workdps(40):
        function = EXACT.get(name) or getattr(mpmath, name)
        return np.array([float(function(mpmath.mpf(value))) for value in x])


@pytest.mark.parametrize("name", RANGES)
def test_relative_error_over_the_whole_range(name):
    x = np.concatenate(RANGES[name])
    np.testing.assert_allclose(getattr(elementary, name)(x), exactly(name, x), rtol=4 * EPS)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_up_to_a_hundred_million(name):
    x = np.concatenate([SIZES, 7 * MIDDLE, 1e4 * MIDDLE, 1e8 * MIDDLE])
    function = getattr(elementary, name)
    np.testing.assert_allclose(function(x), exactly(name, x), rtol=0, atol=3 * EPS)
    assert (abs(function(np.geomspace(1e9, 1e300, len(x)))) <= 1 + 2 * EPS).all()


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "expm1", "log", "log1p"])
def test_ends_and_derivatives_are_the_native_functions(name):
    ours, native = getattr(elementary, name), getattr(jax.numpy, name)
    ends = np.array([0, -1, -2, np.inf, -np.inf, np.nan, 800, -800])
    np.testing.assert_allclose(ours(ends), native(ends), rtol=1e-14)
    third = [jax.jit(jax.grad(jax.jacfwd(jax.grad(f))))(0.7) for f in (ours, native)]
    np.testing.assert_allclose(*third, rtol=1e-14)
    assert ours(np.float32(0.7)).dtype == np.float32


@given(st.floats(-1e6, 1e6) | st.sampled_from([math.pi, -math.pi, math.nextafter(-math.pi, -4)]))
def test_wrapping_keeps_the_direction_and_lands_in_one_turn(angle):
    wrapped = elementary.wrap(angle)
    assert -math.pi <= wrapped < math.pi
    assert np.exp(1j * wrapped) == pytest.approx(np.exp(1j * angle), abs=1e-9)
