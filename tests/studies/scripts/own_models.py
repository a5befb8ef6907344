"""A user's script, whose models must give the same results on a cluster as here.

Run it with a scheduler's address, beside a module `tuning` that the workers cannot import.
"""

import functools
import sys
import threading
import warnings
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import tuning
from distributed import Client

import jaxscore as js
from jaxscore import distributions as dist

WEIGHTS = np.array([0.5, 0.0])


class State(NamedTuple):
    level: jax.Array


@functools.cache
def memoised():
    return 1.0


class Base(js.Model):
    df: float
    memory: ClassVar[float] = 0.5
    parameters = {"share": js.between(-1, 1), "scale": js.positive}

    def __post_init__(self):
        self.df = float(self.df)

    def initial(self, params):
        return State(0.0)

    def update(self, params, state, y):
        return State(params["share"] * tuning.damped(y) * WEIGHTS[0] * Base.memory * memoised())


class Heavy(Base):
    label: str = eqx.field(static=True, default="heavy")

    def predict(self, params, state):
        return dist.StudentT(state.level, params["scale"], self.df)

    def update(self, params, state, y):
        return super().update(params, state, y)


class Gumbel(dist.Distribution):
    loc: jax.Array = dist.parameter(js.real)
    scale: jax.Array = dist.parameter(js.positive)
    support = js.real

    def logpdf(self, y):
        z = (y - self.loc) / self.scale
        return -z - jnp.exp(-z) - jnp.log(self.scale)

    def sample(self, key, shape=()):
        return self.loc + self.scale * jax.random.gumbel(key, self.batch_shape(shape))


def highest(params, y):
    return WEIGHTS[0] * y.max() - params["loc"]


def fitted(model, client):
    remote, local = (js.fit_many(model, PANEL, client=one) for one in (client, None))
    pd.testing.assert_frame_equal(remote.params, local.params, check_exact=True)
    return remote.loglik.iloc[0]


class Slow(Heavy):
    def update(self, params, state, y):
        return State(params["share"] * jnp.fft.rfft(y[None])[0].real)


class Locked(Heavy):
    guard = threading.Lock()


PANEL = np.random.default_rng(0).standard_t(4, (2, 100))

with Client(sys.argv[1]) as client:
    with pytest.raises(js.SpecificationError, match=r"cannot be sent.*lock.*put the code in a mod"):
        js.fit_many(Locked(3), PANEL, client=client)
    assert not client.run(lambda: "jaxscore" in sys.modules).popitem()[1]

    logliks = [fitted(Heavy(df=3), client), fitted(Heavy(df=30), client)]
    tuning.LIMIT, WEIGHTS[0] = 0.1, 5
    logliks.append(fitted(Heavy(df=30), client))
    assert len(set(logliks)) == 3

    design = js.ScoreDriven(Gumbel), {"loc": 1.0, "scale": 2.0}, 50, 8
    remote, local = (js.monte_carlo(*design, statistic=highest, client=c) for c in (client, None))
    for name in ("estimates", "std_errors", "statistics"):
        pd.testing.assert_frame_equal(getattr(remote, name), getattr(local, name), check_exact=True)

    with warnings.catch_warnings(record=True) as caught:
        js.fit_many(Slow(3), PANEL, client=client)
    assert [warning.category for warning in caught] == [js.PerformanceWarning]
print("the same")
