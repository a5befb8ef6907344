"""The fast path is on in this JAX, and each optional part of it can be lost on its own."""

import json
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore.backend import caches, features, kernels, options
from jaxscore.backend.kernels import Kernel, fused
from jaxscore.backend.staging import simplified
from tests import commands

pytestmark = pytest.mark.usefixtures("unwarned")

MODEL = js.ScoreDriven(js.distributions.StudentT, scale=js.Dynamics())
X = np.array([0.5, 1.5])
OUR_CALL = 'inlineable="false",xla_cpu_small_call="true"'


def states():
    return {name: text == "on" for name, text in js.info()["features"].items()}


def run(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def kernel(x64):
    """A new kernel that uses every feature."""

    def loop(x):
        return jax.lax.fori_loop(0, 3, lambda _, x: simplified(jnp.sin)(x), x)

    return Kernel(lambda _, x: fused(loop)(x))


def text_of(kernel):
    np.testing.assert_allclose(kernel(None, X), np.sin(np.sin(np.sin(X))), rtol=1e-14)
    return next(reversed(kernel._compiled._entries.values())).run.as_text()


@pytest.mark.optimised
def test_the_fast_path_is_on(kernel):
    assert js.info()["fast_path"], js.info()
    assert set(states()) == set(features.NAMES)
    text = text_of(kernel)
    assert OUR_CALL in text
    assert " sine(" not in text


@pytest.mark.optimised
def test_a_default_fit_is_silent(capfd, recwarn):
    returns = 100 * np.log(js.datasets.exchange_rates()["USD"]).diff()
    assert js.fit(MODEL, returns).converged
    assert (capfd.readouterr().err, list(recwarn)) == ("", [])


@pytest.mark.optimised
@pytest.mark.parametrize("name", ["fused_call", "staging", "elementary", "whole_sums"])
def test_a_switch_turns_off_one_feature_with_one_warning(name, kernel, monkeypatch):
    before = states()
    monkeypatch.setenv("JAXSCORE_DISABLE", name)
    assert (states(), js.info()["fast_path"]) == (before | {name: False}, False)
    with pytest.warns(js.PerformanceWarning, match=f"{name} is switched off") as caught:
        text = text_of(kernel)
        kernel(None, X[:1])
    assert len(caught) == 1
    assert (OUR_CALL in text) == (name != "fused_call")
    assert (" sine(" in text) == (name in ("staging", "elementary"))


@pytest.mark.optimised
@pytest.mark.parametrize("loss", [None, "it is slower"])
def test_an_option_that_jax_lacks_costs_only_itself(loss, kernel, monkeypatch, recwarn):
    recwarn.clear()
    with_it = (options.Option("novelty", "xla_no_such_option", True, loss), *options.OPTIONS)
    for module in (options, kernels):
        monkeypatch.setattr(module, "OPTIONS", with_it)
    assert OUR_CALL in text_of(kernel)
    assert js.info()["fast_path"] == (not loss)
    assert ["xla_no_such_option" in str(one.message) for one in recwarn] == [True] * bool(loss)


def test_only_the_back_end_knows_internals():
    pattern = re.compile(r"jax\.(_src|extend|core|interpreters|experimental)|xla_[a-z]+_")
    files = (commands.ROOT / "jaxscore").rglob("*.py")
    assert {file.parent.name for file in files if pattern.search(file.read_text())} == {"backend"}


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv("JAXSCORE_DISABLE", "staging, fused")
    with pytest.raises(js.SpecificationError, match=r"JAXSCORE_DISABLE 'fused'.*fused_call"):
        js.info()


def test_the_command_reports_the_same():
    assert json.loads(commands.run("info --json").out) == js.info()
    assert commands.run("info").out == f"{js.info()}\n"
    assert "JAXSCORE_QUICK_COMPILE" in js.info()["slower_because"][0]


def test_clearing_the_cache_empties_memory_and_only_the_librarys_folder(
    kernel, tmp_path, monkeypatch, compilations
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(caches, "_stores", [kernel._compiled])  # spares other tests' kernels
    js.clear_cache()
    for file in (tmp_path / "jaxscore/kernel", tmp_path / "other/kept"):
        file.parent.mkdir()
        file.touch()
    kernel(None, X)
    js.clear_cache()
    compilations.clear()
    kernel(None, X)
    assert compilations
    assert [path.name for path in tmp_path.glob("*/*")] == ["kept"]


FIT = """
import sys, warnings
import equinox, jax, numpy as np
import jaxscore as js
def loglik(_=None):
    y = np.random.default_rng(0).vonmises(1, 2, 100)
    return js.fit(js.ScoreDriven(js.distributions.VonMises), y).loglik
"""

WITHOUT_INTERNALS = """
for name in list(sys.modules):
    if name.startswith(("jax.extend", "jax.interpreters", "jax.experimental.")):
        del sys.modules[name]
for name in "extend interpreters experimental.xla_metadata experimental.scheduling_groups".split():
    sys.modules[f"jax.{name}"] = None
del jax.core.eval_jaxpr
compile = jax.stages.Lowered.compile
jax.stages.Lowered.compile = lambda self, options=None: compile(self, options and {"gone": 1})
with warnings.catch_warnings(record=True) as caught:
    print(loglik())
assert "on" not in js.info()["features"].values(), js.info()
assert [one.category for one in caught] == [js.PerformanceWarning] * 5, list(map(str, caught))
"""


@pytest.mark.long
def test_a_fit_needs_only_public_jax():
    assert float(run(FIT + WITHOUT_INTERNALS)) == pytest.approx(float(run(FIT + "print(loglik())")))


FORKS = """
import multiprocessing
def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(loglik).get(60)
first = in_a_fork()
assert first == loglik() if sys.argv[1] == "fit" else jax.numpy.ones(1)
try:
    in_a_fork()
except RuntimeError as error:
    print(error)
"""


@pytest.mark.long
@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system cannot fork.")
@pytest.mark.parametrize("between", ["fit", "plain JAX"])
def test_a_forked_fit_finishes_or_gives_the_remedy(between):
    assert 'get_context("spawn")' in run(FIT + FORKS, between)
