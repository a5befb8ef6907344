"""Any JAX in a user's step gives right answers, through every call that compiles it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist

pytestmark = pytest.mark.usefixtures("unwarned")

RANDOM = np.random.default_rng(0)
SHIFT = 0.9 * np.linalg.qr(RANDOM.normal(size=(40, 40)))[0]
LAYERS = RANDOM.normal(size=(2, 64, 64)) / 8
TRUTH = {"share": 0.5, "scale": 1.0}
Y = np.convolve(RANDOM.normal(size=120), [1, 0.4], "valid")


class Reacting(js.Model):
    """The next mean is `news(share * error)`."""

    news: Callable
    parameters = {"share": js.between(-1, 1), "scale": js.positive}

    def initial(self, params):
        return 0.0

    def predict(self, params, mean):
        return dist.Normal(mean, params["scale"])

    def update(self, params, mean, y):
        return self.news(params["share"] * (y - mean))


class Wide(js.Model):
    """A state of 40, a network of width 64, a solve, a Cholesky factor and a sort."""

    parameters = Reacting.parameters

    def initial(self, params):
        return jnp.zeros(40)

    def predict(self, params, state):
        return dist.Normal(state[0], params["scale"])

    def update(self, params, state, y):
        return wide_step(jnp, params["share"], state, y)


def wide_step(xp, share, state, y):
    hidden = xp.tanh(LAYERS[1] @ xp.tanh(LAYERS[0, :, :40] @ state))
    matrix = np.eye(3) + xp.outer(hidden[:3], hidden[:3])
    news = xp.linalg.solve(matrix, xp.linalg.cholesky(matrix)[:, 0] + xp.sort(hidden[3:6]) / 9)[0]
    return SHIFT @ state / 2 + share * (y - state[0]) * news * np.eye(40)[0]


def in_numpy(step, first, params):
    """The log-likelihood, and the next mean."""
    state, means = first, []
    for y in Y:
        means.append(np.ravel(state)[0])
        state = step(params[0], state, y)
    return stats.norm.logpdf(Y, means, params[1]).sum(), np.ravel(state)[0]


def assert_fits_as_in_numpy(model, step, first=0.0):
    fit = js.fit(model, Y)
    best, h = fit.params.to_numpy(), 1e-4 * np.eye(2)

    def loglik(shift):
        return in_numpy(step, first, best + shift)[0]

    assert fit.loglik == pytest.approx(loglik(0), abs=1e-8)
    assert all(loglik(10 * shift) < fit.loglik for shift in (*h, *-h))
    hessian = [
        [(loglik(a + b) - loglik(a - b) - loglik(b - a) + loglik(-a - b)) / 4e-8 for a in h]
        for b in h
    ]
    np.testing.assert_allclose(fit.std_errors, np.diag(-np.linalg.inv(hessian)) ** 0.5, rtol=1e-3)
    return fit


def tanh_step(share, mean, y):
    return np.tanh(share * (y - mean))


@pytest.mark.optimised
def test_matrices_stay_on_the_fast_path(capfd):
    def step(*arguments):
        return wide_step(np, *arguments)

    fit = assert_fits_as_in_numpy(Wide(), step, np.zeros(40))
    following = in_numpy(step, np.zeros(40), fit.params.to_numpy())[1]
    assert fit.forecast(2, paths=100).mean.iloc[0] == pytest.approx(following)
    paths = np.asarray(js.simulate(Wide(), TRUTH, 8, paths=2000))
    assert np.corrcoef(paths[:, 0], paths[:, 1])[0, 1] == pytest.approx(0.5 / 1.25**0.5, abs=0.06)
    assert capfd.readouterr().err == ""


@jax.custom_vjp
def reversed_only(x):
    return jnp.tanh(x)


reversed_only.defvjp(lambda x: (reversed_only(x), x), lambda x, pull: (pull / jnp.cosh(x) ** 2,))


@jax.custom_jvp
def with_a_rule(x):
    return x


with_a_rule.defjvps(lambda tangent, *_: tangent)


def by_every_construct(x):
    """Gives tanh(x)."""
    halved, count = lax.while_loop(
        lambda c: abs(c[0]) > 0.5, lambda c: (c[0] / 2, c[1] + 1), (x, 0)
    )
    x = lax.cond(x > 0, lambda: halved * 2.0**count, lambda: with_a_rule(x))
    x = lax.scan(lambda total, share: (total + share * x, None), 0 * x, np.array([0.25, 0.75]))[0]
    return reversed_only(jax.checkpoint(lambda x: x)(x))


def test_loops_branches_and_custom_derivatives_stay_on_the_fast_path(capfd):
    fit = assert_fits_as_in_numpy(Reacting(by_every_construct), tanh_step)
    plain = js.evaluate(Reacting(jnp.tanh), fit.params, Y)
    np.testing.assert_allclose(fit.cov("opg"), plain.cov("opg"), rtol=1e-8)
    assert capfd.readouterr().err == ""


def test_an_operation_off_the_list_warns_once_for_all_calls(capfd):
    model = Reacting(lambda x: jnp.tanh(jnp.fft.rfft(x * np.ones(2))[0].real / 2))
    with pytest.warns(js.PerformanceWarning, match="`fft`") as caught:
        assert_fits_as_in_numpy(model, tanh_step)
        js.simulate(model, TRUTH, 8)
    assert len(caught) == 1
    assert capfd.readouterr().err == ""


def printing(x):
    jax.debug.print("news {:.2f}", x)
    return x


@pytest.mark.parametrize("disabled", [False, True])
def test_a_print_in_update_prints(disabled, capfd):
    with jax.disable_jit(disabled):
        Reacting(printing).loglik(TRUTH, np.array([1.0, 2.5])).block_until_ready()
        jax.effects_barrier()
        assert capfd.readouterr().out == "news 0.50\nnews 1.00\n"
        js.evaluate(Reacting(printing), TRUTH, [1.0, 2.5, 0.0]).filtered  # noqa: B018
        assert "news 0.50\nnews 1.00\n" in capfd.readouterr().out


def test_a_fit_prints_and_says_that_this_is_slow(capfd):
    with pytest.warns(js.PerformanceWarning, match="debug") as caught:
        fit = js.fit(Reacting(printing), Y[:12], start=TRUTH, starts=1)
    assert len(caught) == 1
    assert f"news {fit.params['share'] * Y[0]:.2f}\n" in capfd.readouterr().out


def on_the_host(function, x):
    shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
    return jax.pure_callback(function, shape, x, vmap_method="expand_dims")


@pytest.mark.filterwarnings("ignore:The model uses `pure_callback`")
def test_a_callback_gives_standard_errors_or_the_remedy():
    smooth, rough = (jax.custom_jvp(lambda x: on_the_host(np.tanh, x)) for _ in range(2))
    smooth.defjvps(lambda tangent, y, x: tangent * (1 - y * y))
    rough.defjvps(lambda tangent, y, x: tangent * on_the_host(lambda x: np.cosh(x) ** -2, x))
    plain, ours, limited = (js.evaluate(Reacting(f), TRUTH, Y) for f in (jnp.tanh, smooth, rough))
    np.testing.assert_allclose(ours.std_errors, plain.std_errors, rtol=1e-8)
    with pytest.raises(js.SpecificationError, match=r"callback.*fit\.cov\('opg'\)"):
        limited.std_errors  # noqa: B018
    np.testing.assert_allclose(limited.cov("opg"), plain.cov("opg"), rtol=1e-8)
    assert jnp.zeros(()).dtype == np.float32
