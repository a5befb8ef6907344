"""Where forecasts start: parameters, with the filter's state at chosen rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.batches import blocks, in_blocks, joined
from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel, fused
from jaxscore.backend.threads import in_threads
from jaxscore.distributions.base import Distribution
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.models import scan
from jaxscore.models.base import Model
from jaxscore.models.scan import Rows

_FILTER_CELLS, _FILTER_LANES, _LAWS = 2**17, 32, 512


class Origins(NamedTuple):
    """A batch of starting points."""

    vectors: np.ndarray
    """The parameters, in the order of `Coordinates.names`."""
    states: Any


@Kernel
def _states(model: Model, vectors: Array, rows: Rows) -> tuple[Any, Any]:
    def run(vector: Array, rows: Rows) -> tuple[Any, Any]:
        return scan.run(model, Coordinates(model).as_dict(vector), rows)[1:]

    # With time first, each step reads and writes one stretch of memory.
    by_time = jax.tree.map(lambda a: jnp.moveaxis(a, 0, 1), rows)
    return fused(jax.vmap(run, (0, 1), (1, 0)))(vectors, by_time)


def origins_at(
    model: Model, panel: Panel, series: np.ndarray, vectors: np.ndarray, positions: np.ndarray
) -> Origins:
    """Filters `series[i]` of the panel at `vectors[i]`, up to each of the rows `positions[i]`.

    The result has a row for each entry of `positions`, in order.
    """
    lanes = int(np.clip(_FILTER_CELLS // panel.capacity, 1, _FILTER_LANES))
    each = positions.shape[1]

    def run(chosen: np.ndarray) -> Any:
        used = chosen[-1] - chosen[0] + 1
        lane, time = np.arange(used).repeat(each), positions[chosen[:used]].ravel()

        def pick(before: Array, last: Array) -> np.ndarray:
            picked, ended = np.asarray(before)[time % panel.capacity, lane], time == panel.capacity
            picked[ended] = np.asarray(last)[lane[ended]]
            return picked

        return jax.tree.map(
            pick, *_states(model, vectors[chosen], panel.take(series[chosen], lanes))
        )

    return Origins(vectors.repeat(each, 0), joined(in_threads(run, blocks(len(series), lanes))))


@Kernel
@natively()
def _laws(model: Model, origins: Origins, rows: Rows) -> tuple[Distribution, Array]:
    def predict(origin: Origins, row: Rows) -> tuple[Distribution, Array]:
        params = Coordinates(model).as_dict(jnp.asarray(origin.vectors))
        law = model.predict(params, origin.states, *row.extra)
        return law, law.logpdf(row.y)

    return jax.vmap(predict)(origins, rows)


def laws_at(model: Model, origins: Origins, rows: Rows) -> tuple[Distribution, np.ndarray]:
    """The law that each origin gives its row, and the log density there."""
    return in_blocks(lambda block: _laws(model, *block), (origins, rows), _LAWS)
