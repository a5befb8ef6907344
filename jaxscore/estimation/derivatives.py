"""Exact derivatives of the log-likelihood at given parameters, in natural units."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel, fused
from jaxscore.backend.threads import in_threads
from jaxscore.estimation.batch.likelihood import LaneLikelihood
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import lane_count
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.models.base import Model
from jaxscore.models.scan import Rows


def _along(
    model: Model,
    method: Callable,
    vectors: Array,
    directions: Array,
    slots: Array,
    block: Rows,
    length: Array,
) -> tuple:
    """A method of `LaneLikelihood`, and its derivative along each lane's direction."""
    columns = jax.tree.map(lambda part: jax.numpy.moveaxis(part[slots], 0, -1), block)
    likelihood = LaneLikelihood(model, Coordinates(model).as_dict, vectors, columns)

    def differentiate(vectors: Array, directions: Array, columns: Rows, length: Array) -> tuple:
        return jax.jvp(lambda v: method(likelihood, v, columns, length), (vectors,), (directions,))

    with natively(len(block.y) == 1):
        return fused(differentiate)(vectors, directions, columns, length)


@Kernel
def _curvature(model: Model, *lanes: Any) -> tuple[Array, Array, Array]:
    (loglik, gradient), (_, bend) = _along(model, LaneLikelihood.value_and_gradient, *lanes)
    return loglik, gradient, bend


@Kernel
def _scores(model: Model, *lanes: Any) -> tuple[Array]:
    return (_along(model, LaneLikelihood.terms, *lanes)[1],)


def _each_direction(
    kernel: Kernel, model: Model, panel: Panel, params: np.ndarray
) -> list[np.ndarray]:
    """The kernel's results by series and then direction. Each pair of those is one lane."""
    count, size = params.shape
    lanes = lane_count(count * size, panel.capacity, size)
    identity, most = np.eye(size, dtype=panel.rows.y.dtype), min(lanes, -(-lanes // size) + 1)

    def call(first: int) -> list[np.ndarray]:
        series, direction = np.divmod(np.minimum(first + np.arange(lanes), count * size - 1), size)
        block = panel.take(np.arange(series[0], series[-1] + 1), most if count > 1 else 1)
        vectors, length = params[series].T.astype(identity.dtype), panel.lengths[series].max()
        results = kernel(model, vectors, identity[:, direction], series - series[0], block, length)
        return [np.moveaxis(np.asarray(result), -1, 0) for result in results]

    parts = zip(*in_threads(call, range(0, count * size, lanes)), strict=True)
    joined = [np.concatenate(part)[: count * size] for part in parts]
    return [whole.reshape(count, size, *whole.shape[1:]) for whole in joined]


def hessians(
    model: Model, panel: Panel, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, gradient and Hessian of each series, at its row of `params`."""
    loglik, gradient, hessian = _each_direction(_curvature, model, panel, params)
    return loglik[:, 0], gradient[:, 0], (hessian + hessian.swapaxes(1, 2)) / 2


def scores(model: Model, panel: Panel, params: np.ndarray) -> np.ndarray:
    """The gradient of each term, by series, then time (padded), then parameter."""
    return _each_direction(_scores, model, panel, params)[0].swapaxes(1, 2)


def outer_products(model: Model, panel: Panel, params: np.ndarray) -> np.ndarray:
    """The sum of the outer products of each series' scores."""
    size = max(2**24 // (panel.capacity * params.shape[1]), 2)
    parts = [np.s_[first : first + size] for first in range(0, len(panel), size)]
    blocks = (scores(model, panel.part(part), params[part]) for part in parts)
    return np.concatenate([block.swapaxes(1, 2) @ block for block in blocks])
