import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxscore.backend import kernels
from jaxscore.backend.kernels import Kernel, fused

MATRIX = np.array([[2, 1], [1, 3]], np.float32)


def test_a_fused_call_may_ignore_inputs_and_what_it_closes_over():
    @Kernel
    def kernel(_, x, unused, slot):
        return fused(lambda x, unused, one: jnp.cumsum(x) + one[slot])(x, unused, x[:1])

    x = np.arange(1, 5, dtype=np.float32)
    np.testing.assert_array_equal(kernel(None, x, x, np.int32(0)), [2, 4, 7, 11])


def test_a_fused_call_may_take_constants_and_empty_arrays():
    @Kernel
    def kernel(_, x, empty):
        return fused(lambda x, empty, two: (MATRIX @ x * two + empty.sum(), empty))(x, empty, 2.0)

    np.testing.assert_array_equal(kernel(None, MATRIX[0], MATRIX[:0])[0], [10, 10])


def test_code_is_shared_by_equal_static_arguments_and_shapes_only():
    traced = []

    @Kernel
    def kernel(power, x):
        traced.append(power)
        return x**power

    for power, x in [(2, MATRIX), (2, MATRIX + 1), (3, MATRIX), (2, MATRIX[0])]:
        np.testing.assert_allclose(kernel(power, x), x**power)
    assert traced == [2, 3, 2]


@pytest.mark.parametrize("outside", [False, True])
def test_precision_is_scoped(outside):
    with jax.enable_x64(outside):
        with kernels.precision():
            assert jnp.zeros(()).dtype == np.float64
        assert (jnp.zeros(()).dtype == np.float64) == outside
