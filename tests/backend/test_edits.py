"""Compiled code follows what a model computes."""

import subprocess
import sys
import types

import jax
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore.backend.caches import cached
from jaxscore.backend.fingerprints import Fingerprint
from jaxscore.backend.kernels import Kernel
from tests.backend.notebook import IMPORTS, LAW, MODEL, Notebook

Y = np.random.default_rng(0).normal(size=30)


@Kernel
def update(model, y):
    return model.update({}, y, y)


# What `update` multiplies by, the cell that makes that 2, and the edit that makes it 3.
EDITS = {
    "helper": ("f()", "f = lambda: g()\ng = lambda: 2", "g = lambda: 3"),
    "global": ("A", "A = 2", "A = 3"),
    "class attribute": ("self.share", "", "Mine.share = 3.0"),
    "method": ("2", "", "Mine.update = lambda self, params, state, y: 3 * y"),
    "class": ("2", "", MODEL % 3),
    "default": ("f()", "f = lambda a=2: a", "f.__defaults__ = (3,)"),
    "code": ("f()", "f = lambda: 2", "f.__code__ = (lambda: 3).__code__"),
    "closure": ("f()", "f = (lambda a: lambda: a)(2)", "f.__closure__[0].cell_contents = 3"),
    "array": ("A[5000]", "A = np.full(10_000, 2.0)", "A[5000] = 3"),
    "JAX array": ("A", "A = jnp.asarray(2.0)", "A = A + 1"),
    "container": ("A['a'][0]", "A = {'a': [2]}", "A['a'][0] = 3"),
    "table": ("A.iloc[0, 0]", "A = pd.DataFrame([[2.0]])", "A.iloc[0, 0] = 3"),
    "object": ("A.a", "class Box: pass\nA = Box(); A.a = 2", "A.a = 3"),
    "object with a lock": ("A.a", "A = threading.Event(); A.a = 2", "A.a = 3"),
    "partial": ("f()", "A = 2\nf = functools.partial(lambda b: A * b, 1)", "A = 3"),
    "module": ("mine.A", "import mine", "mine.A = 3"),
    "module in a helper": ("f(mine)", "import mine\nf = lambda m: m.A", "mine.A = 3"),
    "local import": ("f()", "def f():\n from mine import A\n return A", "import mine; mine.A = 3"),
    "jitted helper": ("f(1.0)", "A = 2\nf = jax.jit(lambda x: A * x)", "A = 3"),
    "jitted and called": ("f(1.0)", "A = 1\nf = jax.jit(lambda x: A * x); f(1.0); A = 2", "A = 3"),
    "jitted by equinox": ("f(y)", "A = 2\nf = eqx.filter_jit(lambda x: A * x)", "A = 3"),
    "branch": ("jax.lax.cond(y > 0, f, f)", "A = 2\nf = lambda: A", "A = 3"),
    "custom_jvp": ("f(1.0)", "A = 2\nf = jax.custom_jvp(lambda x: A * x); f.defjvps(max)", "A = 3"),
    "set on first use": ("f()", "A = None\ndef f():\n global A\n A = A or 2\n return A", "A = 3"),
}


@pytest.mark.parametrize("kind", EDITS)
def test_an_edit_takes_effect_at_the_next_call(kind, monkeypatch, compilations):
    factor, setup, edit = EDITS[kind]
    monkeypatch.setitem(sys.modules, "mine", types.ModuleType("mine"))
    sys.modules["mine"].A = 2
    # Emptying JAX's caches would slow the tests that follow, so only those that need it do.
    if not any(word in kind for word in ("jitted", "branch")):
        monkeypatch.setattr(jax, "clear_caches", lambda: None)
    notebook = Notebook(setup, MODEL % factor)
    assert float(update(notebook["model"], 1.0)) == 2
    compilations.clear()
    assert float(update(notebook["Mine"](), 1.0)) == 2
    assert not compilations
    notebook.run(edit)
    assert float(update(notebook["model"], 1.0)) == 3


def test_code_that_belongs_to_no_module_is_the_users():
    namespace = {}
    exec(f"{IMPORTS}\nclass Box:\n def a(self): return 2\n{MODEL % 'Box().a()'}", namespace)
    assert float(update(namespace["model"], 1.0)) == 2
    namespace["Box"].a = lambda self: 3
    assert float(update(namespace["model"], 1.0)) == 3


def test_a_likelihood_and_a_forecast_follow_a_redefined_helper():
    notebook = Notebook(MODEL % "helper()")
    for share in (0.2, 0.7):
        notebook.run(f"def helper(): return {share}")
        fit = js.evaluate(notebook["model"], {"level": 0.0}, Y)
        assert fit.loglik == pytest.approx(stats.norm.logpdf(Y, share * np.r_[0, Y[:-1]]).sum())
        assert fit.forecast(1).mean.iloc[0] == pytest.approx(share * Y[-1])


def test_the_array_level_follows_an_edit_that_jax_would_miss():
    notebook = Notebook("f = jax.jit(lambda: A)", MODEL % "f()")
    for notebook["A"] in (2.0, 3.0, 2.0):
        assert notebook["model"].filter({"level": 0.0}, np.ones(2))["loc"][1] == notebook["A"]


def test_a_distributions_numerical_methods_follow_an_edit(x64):
    notebook = Notebook(LAW)
    law, mean = notebook["Waiting"](2.0), Kernel(lambda _, law: law.mean())
    for rate in (1.0, 4.0):
        notebook["RATE"] = rate
        np.testing.assert_allclose([law.mean(), mean(None, law)], 2 / rate)


def test_a_scaling_function_and_a_statistic_follow_an_edit():
    notebook = Notebook(
        "scaling = lambda score, law, y: A * y\nstatistic = lambda p, y: A + 0 * y[0]"
    )
    model = js.ScoreDriven(js.distributions.Normal, loc=js.Dynamics(scaling=notebook["scaling"]))
    params = {"loc.omega": 0.0, "loc.phi": 0.0, "loc.kappa": 1.0, "scale": 1.0}
    static, truth = js.ScoreDriven(js.distributions.Normal), {"loc": 0.0, "scale": 1.0}
    for factor in (0.5, 0.25):
        notebook["A"] = factor
        filtered = js.evaluate(model, params, Y).filtered["loc"]
        np.testing.assert_allclose(filtered[1:], factor * Y[:-1])
        study = js.monte_carlo(static, truth, 20, 4, statistic=notebook["statistic"])
        assert (study.statistics.to_numpy() == factor).all()


def test_a_patch_to_a_built_in_class_and_a_field_changed_in_place_are_edits(monkeypatch):
    notebook = Notebook(MODEL.replace("share = 2.0", "share: np.ndarray = None") % 1)
    model, garch = notebook["Mine"](np.ones(2)), js.GARCH()
    before = Fingerprint(model).key, Fingerprint(garch).key
    model.share[1] = 5
    monkeypatch.setattr(js.GARCH, "skip", lambda self, params, state: state)
    assert {Fingerprint(model).key, Fingerprint(garch).key}.isdisjoint(before)


def test_the_same_code_compiles_once_whatever_else_has_changed(compilations):
    update(Notebook("A = 2", MODEL % "A * self.share")["model"], 1.0)
    compilations.clear()
    again = Notebook("A = 2; share = y = 7", "\n\n" + MODEL % "A * self.share")
    assert float(update(again["model"], 1.0)) == 4
    assert not compilations


def test_what_a_model_records_of_its_own_calls_is_not_an_edit(unwarned):
    counting = "traces.append(1) or jax.debug.callback(seen.append, y) or 1"
    other = Kernel(lambda model, y: -model.update({}, y, y))
    for _ in range(2):  # the second must not write to the lists of the first
        notebook = Notebook("traces, seen = [], []", MODEL % counting)
        for kernel in (update, other) * 3:
            kernel(notebook["model"], 1.0)
        assert (len(notebook["traces"]), len(notebook["seen"])) == (2, 6)


def test_a_model_that_counts_its_traces_is_traced_for_the_first_fit_only():
    counting = LAW.replace("return jnp", "traces.append(1); return jnp")
    notebook = Notebook("traces = []", counting, "model = lambda: js.ScoreDriven(Waiting)")
    counts = []
    for _ in range(3):
        js.fit(notebook["model"](), abs(Y)).forecast(1).mean  # noqa: B018
        counts.append(len(notebook["traces"]))
    assert counts == [counts[0]] * 3


def test_a_kernel_returns_the_callers_own_class():
    make = Kernel(lambda kind, scale: kind(scale))
    for notebook in (Notebook(LAW), Notebook(LAW)):
        assert type(make(notebook["Waiting"], 1.0)) is notebook["Waiting"]


def test_a_cached_function_of_a_model_follows_an_edit():
    calls = []
    share = cached(lambda model: calls.append(1) or model.share)
    notebook = Notebook(MODEL % 1)
    assert [share(notebook["model"]), share(notebook["Mine"]()), len(calls)] == [2, 2, 1]
    notebook["Mine"].share = 3
    assert share(notebook["model"]) == 3


def test_a_digest_is_the_same_in_another_process():
    cells = [LAW, "A = {'a', 'b', 'c'}, np.ones(2)", MODEL % "len(A) * Waiting(1).mean()"]
    value = "(model, js.ScoreDriven(dist.ZeroInflated(dist.Poisson)))"
    last = f"from {Fingerprint.__module__} import Fingerprint\nprint(Fingerprint({value}).digest)"
    script = f"for cell in {[IMPORTS, *cells, last]}: exec(cell)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.strip() == str(Fingerprint(eval(value, Notebook(*cells))).digest)
