"""What a worker gets. A parcel that nobody holds is opened as in another process."""

import importlib
import pickle
import sys

import jax
import pytest

import jaxscore as js
from jaxscore.backend import pickling
from jaxscore.backend.parcels import Parcel
from tests.backend.notebook import LAW, MODEL, Notebook

COUNT = """
class Count(dist.Poisson):
    def mean(self): return 2 * super().mean()
"""
SETTINGS = """
import dataclasses
class Set(js.Model):
    order: int
    _: dataclasses.KW_ONLY
    names: tuple = dataclasses.field(default_factory=tuple)
class Built(Set):
    def __init__(self, half): self.order, self.names = 2 * half, ()
    @property
    def lags(self): return Set(self.order).order
"""


def posted(value):
    data = pickle.dumps(Parcel(value))
    pickling._classes.clear()
    return pickle.loads(data)


def test_a_scripts_class_arrives_with_its_fields_and_its_constructor():
    notebook = Notebook(LAW, SETTINGS, COUNT)
    law, model, inflated = posted(
        eval("Waiting(2.0), Built(3), dist.ZeroInflated(Count)", notebook)
    ).opened()
    assert type(law) is not notebook["Waiting"]
    assert jax.tree.leaves(law) == [2.0]
    assert type(law)(4).domains() == {"scale": js.positive}
    assert (jax.tree.leaves(model), type(model)(5).lags) == ([6], 10)
    assert type(model).__base__(1, names=("a",)).keywords() == {"order": 1, "names": ("a",)}
    assert inflated(3.0, 0.5).mean() == 3


def test_a_class_that_returns_is_itself_again():
    model = Notebook(MODEL % 1)["model"]
    assert pickling.loads(pickling.dumps(model)[0]) == model


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text("RATE = 1\ndef rate(): return RATE\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("tuned")
    del sys.modules["tuned"]


def test_a_module_travels_whole_only_if_the_worker_has_it_in_another_state(module):
    parcel = posted(module.rate)
    assert parcel.opened() is module.rate
    module.RATE = 2
    assert parcel.opened()() == 1


def test_a_module_that_differs_and_cannot_travel_is_refused(module):
    exec(
        "import threading\nLOCK = threading.Lock()\ndef rate(): return LOCK and RATE", vars(module)
    )
    parcel = posted(module.rate)
    assert parcel.opened() is module.rate
    module.RATE = 2
    with pytest.raises(js.SpecificationError, match="worker's copy of your module differs"):
        parcel.opened()


def test_a_class_that_is_a_pytree_only_here_is_refused():
    notebook = Notebook("class Box: pass\njax.tree_util.register_static(Box)", MODEL % "Box()")
    with pytest.raises(js.SpecificationError, match=r"Box is registered.*NamedTuple"):
        Parcel(notebook["model"])


def test_a_patched_built_in_class_is_refused(monkeypatch):
    monkeypatch.setattr(js.GARCH, "skip", lambda self, params, state: state)
    with pytest.raises(js.SpecificationError, match=r"GARCH was changed.*subclass"):
        Parcel(js.GARCH())
