"""Models as plain data."""

import contextlib
import functools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxscore as js
from tests import catalogue
from tests.plain_data import PLAIN, replaced

EXAMPLE = {"type": "ScoreDriven", "distribution": "StudentT", "scale": {"type": "Dynamics"}}
_TEXTS = [json.dumps(case.model.to_config()) for case in catalogue.cases()]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({**EXAMPLE, "type": "ScoreDrivn"}, "Did you mean 'ScoreDriven'"),
        ({"typ": "ScoreDriven"}, "Did you mean 'type'"),
        ({**EXAMPLE, "distribution": "studentT"}, "Did you mean 'StudentT'"),
        ({"type": "ScoreDriven", "loc": {}, "distrbution": "Normal"}, "mean 'distribution'"),
        ({"type": "ScoreDriven", "loc": {}}, "needs the key 'distribution'"),
        ({**EXAMPLE, "scael": "Dynamics"}, "Did you mean 'scale'"),
        ({**EXAMPLE, "loc": {"type": "Dynamics", "levrage": True}}, "Did you mean 'leverage'"),
        ({**EXAMPLE, "loc": {"type": "Dynamics", "p": 10**9}}, "p must be a whole number from"),
        ({"type": "GSMAR", "p": 1, "gaussian": 10**9}, "number of regimes"),
        ({"type": "GSMAR", "p": 1, "constraints": [0] * 10**6}, "limit of 250,000 items"),
        (functools.reduce(lambda inner, _: {"loc": inner}, range(5000), {}), "limit of 16 levels"),
    ],
    ids=range(11),
)
def test_a_mistake_is_refused_with_the_nearest_valid_choice(config, message):
    with pytest.raises(js.SpecificationError, match=message):
        js.from_config(config)


def test_own_classes_are_not_read_back_as_built_in_ones_of_the_same_name():
    class Normal(js.distributions.Normal):
        pass

    class Poisson(js.distributions.Poisson):
        pass

    class RandomWalk(js.RandomWalk):
        pass

    for model in (
        js.ScoreDriven(Normal),
        js.ScoreDriven(js.distributions.ZeroInflated(Poisson)),
        js.ScoreDriven(Normal.__base__, loc=RandomWalk()),
    ):
        with pytest.raises(js.SpecificationError, match="your own code"):
            js.from_config(model.to_config())


@settings(max_examples=400)
@given(st.sampled_from(_TEXTS), st.randoms(use_true_random=False), PLAIN)
def test_arbitrary_configs_raise_only_the_librarys_errors(text, random, value):
    for config in (value, replaced(json.loads(text), random, value)):
        with contextlib.suppress(js.SpecificationError):
            model = js.from_config(config)
            assert js.from_config(model.to_config()) == model
