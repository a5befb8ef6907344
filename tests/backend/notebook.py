"""A user's notebook, whose cells are strings."""

IMPORTS = """
import collections, functools, threading
import equinox as eqx, jax, jax.numpy as jnp, numpy as np, pandas as pd
import jaxscore as js
from jaxscore import distributions as dist
"""
MODEL = """
class Mine(js.Model):
    parameters = {"level": js.real}
    share = 2.0
    def initial(self, params): return params["level"]
    def predict(self, params, state): return dist.Normal(state, 1.0)
    def update(self, params, state, y): return y * (%s)
model = Mine()
"""
LAW = """
RATE = 1.0
class Waiting(dist.Distribution):
    scale: jax.Array = dist.parameter(js.positive)
    support = js.positive
    def logpdf(self, y): return jnp.log(RATE / self.scale) - y * RATE / self.scale
"""


class Notebook(dict):
    def __init__(self, *cells):
        super().__init__(__name__="__main__")
        for cell in (IMPORTS, *cells):
            self.run(cell)

    def run(self, cell):
        exec(cell, self)
