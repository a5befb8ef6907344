"""What may stand in a fused call gives JAX's own results there, and the rest is kept out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import linalg, special

import jaxscore as js
from jaxscore.backend import matrices
from jaxscore.backend.kernels import Kernel, fused

pytestmark = pytest.mark.usefixtures("x64", "unwarned")

RANDOM = np.random.default_rng(0)
SQUARES = RANDOM.normal(size=(3, 5, 5))
SQUARES[0, 0, 0] = 0  # which needs a pivot
WIDE = RANDOM.normal(size=(3, 43, 70))
TIES = np.array([[2, np.nan, -np.inf, 2, 0, np.inf, np.nan, -1], [3, 2, 1, 1, 2, 3, 0, 0]])


def products(a):
    tall = a.swapaxes(1, 2)
    whole = (9 * a[0]).astype(int)
    return (
        a @ tall,
        a[0] @ a[1, 0],
        tall[:, :, :9] @ a[0, :9, :2],
        whole @ whole.T,
        a[0, 0] @ a[0, 1],
    )


def factors(a):
    positive = a @ a.swapaxes(1, 2) + np.eye(5)
    return [
        jnp.linalg.cholesky(positive),
        jnp.linalg.cholesky(positive - np.array([0, 50, 0])[:, None, None] * np.eye(5)),
        *(lax.linalg.lu(part) for part in (a, a[:, :3], a[:, :, :3])),
        jnp.linalg.slogdet(a),
        jnp.linalg.det(a.at[:, :, 2].set(0)),
        jnp.linalg.inv(a[0]),
        jax.grad(lambda a: jnp.linalg.solve(a, a[0, 0] + 1).sum())(a + 1),
    ]


def substitutions(a):
    a = a + 3 * np.eye(5)[None]
    return [linalg.solve_triangular(a[0], a[1, 0], unit_diagonal=True)] + [
        lax.linalg.triangular_solve(
            a, a[:, :, :2] if left else a[:, :2], left_side=left, lower=lower, transpose_a=turned
        )
        for left in (False, True)
        for lower in (False, True)
        for turned in (False, True)
    ]


def sorts(a):
    return jnp.sort(a), jnp.argsort(a), jnp.sort(a, 0), jnp.lexsort(a), jnp.sort(a > 1)


def functions(a):
    x = jax.nn.sigmoid(a[0])
    unary = """abs ceil floor round rsqrt sign sqrt square cbrt acos asin asinh atan atanh cos cosh
        exp exp2 expm1 log log1p sin sinh tan tanh bessel_i0e bessel_i1e digamma erf erf_inv erfc
        lgamma is_finite"""
    binary = "nextafter pow rem atan2 igamma igammac igamma_grad_a"
    z = lax.complex(x, a[1])
    return [
        [getattr(lax, name)(x) for name in unary.split()],
        [getattr(lax, name)(x, x.T) for name in binary.split()],
        [lax.acosh(1 + x), special.zeta(1 + x, x), special.polygamma(1, x), jnp.log2(x)],
        jnp.polyval(x[0], x),
        [special.betainc(x, x.T, x), lax.reduce_precision(x, 5, 10), jnp.exp(z).conj().imag],
    ]


def arrangements(a):
    places, whole = (abs(a[0, 0]) * 9).astype(int), (a * 99).astype(np.int32)
    at = a.at[:, places]
    return [
        [at.set(1), at.add(1), at.subtract(1), at.min(0), at.max(0), at.multiply(2), at.get()],
        [f(a, 2) for f in (jnp.argmax, jnp.argmin, lax.cummax, lax.cummin, lax.cumlogsumexp)],
        [
            f(a, 2)
            for f in (jnp.cumsum, jnp.cumprod, jnp.prod, jnp.min, jnp.flip, special.logsumexp)
        ],
        [
            jax.device_put(a),
            a.sum(),
            (a > 0).all(),
            (a > 0).any(),
            jnp.tile(a, 2),
            jnp.pad(a, 1),
            jnp.unstack(a),
        ],
        [
            jnp.interp(a, np.arange(3.0), a[0, 0, :3]),
            jnp.frexp(a),
            jnp.nonzero(a[0, 0] > 0, size=3),
        ],
        [lax.clz(whole), lax.population_count(whole), jnp.bitwise_xor.reduce(whole, 1)],
    ]


def control(a):
    def halve(x):
        return x @ x.T / (2 * abs(x).sum())

    key = jax.random.fold_in(jax.random.key(1), a[0, 0, 1].astype(int))
    return [
        lax.cond(a[0, 0, 1] > 0, halve, jnp.sort, a[0]),
        lax.scan(lambda x, b: (halve(x + b), x[0]), a[0], a),
        lax.while_loop(lambda x: x.max() > 0.01, jax.checkpoint(halve), a[1]),
        [f(key, 2.0, shape=(3,)) for f in (jax.random.gamma, jax.random.poisson, jax.random.t)],
    ]


@Kernel
def in_one_call(function, array):
    return fused(function)(array)


def assert_as_in_jax(function, array):
    found, expected = in_one_call(function, array), jax.jit(function)(array)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12, strict=True)


@pytest.mark.parametrize(
    ("function", "array"),
    [
        (products, WIDE),
        (factors, SQUARES),
        (substitutions, SQUARES),
        (sorts, TIES),
        (functions, SQUARES),
        (arrangements, WIDE),
        (control, SQUARES),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_list_is_fused_in_silence(function, array, capfd):
    assert_as_in_jax(function, array)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a: jnp.linalg.eigvalsh(a[0] @ a[0].T), "`eigh`"),
        (lambda a: lax.cond(a[0, 0, 0] > 0, jnp.fft.fft, lambda a: a + 0j, a), "`fft`"),
        (lambda a: jnp.sort(a.ravel()), f"`sort` .* more than {matrices.LARGEST}"),
        (lambda a: a + jax.random.normal(jax.random.key(0, impl="rbg")), "other than threefry"),
    ],
)
def test_anything_else_runs_unfused_with_one_warning(function, cause, capfd):
    with pytest.warns(js.PerformanceWarning, match=cause) as caught:
        for array in (SQUARES, SQUARES, SQUARES[:, ::-1].repeat(2, 0)):
            assert_as_in_jax(function, array)
    assert len(caught) == 1
    assert capfd.readouterr().err == ""
