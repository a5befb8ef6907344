"""The optimiser's kernel: a fixed number of lanes that take climbs from a queue on the device."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel, fused, fusing
from jaxscore.estimation.batch.likelihood import LaneLikelihood
from jaxscore.estimation.climbs import Climb, Status, unpack
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.optimizers.bfgs import BFGS
from jaxscore.estimation.optimizers.optax import Optax
from jaxscore.models.scan import Rows, run


@dataclass(frozen=True)
class Program:
    """Everything about a kernel that is fixed when it compiles."""

    coordinates: Coordinates
    optimiser: BFGS | Optax
    lanes: int


class Queue(NamedTuple):
    """The climbs of one call."""

    table: Any
    series: Any
    """Each climb's row in the block of data."""
    lengths: Any
    count: Any
    """How many rows of the table are real."""
    idle: Any
    """Once the queue is empty, the call returns when this many lanes are idle."""
    ticks: Any
    """It also returns after this many ticks, so that the host can report and be interrupted."""


def _load(columns: Rows, block: Rows, wanted: Array, held: Array) -> Rows:
    """The lanes' data, with time first, after each lane's series goes from `held` to `wanted`."""
    if not fusing():
        return jax.tree.map(lambda part: jnp.moveaxis(part[wanted], 0, -1), block)

    def load(lane: Array, columns: Rows) -> Rows:
        def copy(carry: tuple[Array, Rows]) -> tuple[Array, Rows]:
            def column(old: Array, part: Array) -> Array:
                return lax.dynamic_update_index_in_dim(old, part[wanted[lane]], lane, old.ndim - 1)

            return jnp.asarray(False), jax.tree.map(column, carry[1], block)

        # A loop of at most one turn updates in place, which a conditional would not.
        return lax.while_loop(lambda carry: carry[0], copy, (wanted[lane] != held[lane], columns))[
            1
        ]

    return lax.fori_loop(0, len(wanted), load, columns)


def _tick(program: Program, climb: Climb, columns: Rows, loglik: Array, gradient: Array) -> Climb:
    """One step of the optimiser in every lane, given the evaluation at its trial point."""
    coordinates, optimiser = program.coordinates, program.optimiser

    def objective(lane: Array, point: Array) -> Array:
        params, rows = coordinates.decode(point), jax.tree.map(lambda a: a[..., lane], columns)
        total = run(coordinates.model, params, rows).terms.sum()
        return jnp.where(coordinates.model.admits(params), total, -jnp.inf)

    moved = optimiser.tick(
        coordinates, climb, loglik, jnp.where(climb.unit > 0, gradient, 0), objective
    )
    spent = (moved.status == Status.RUNNING) & (climb.steps + 1 >= climb.budget)
    return moved._replace(
        status=jnp.where(spent, Status.MAX_STEPS, moved.status), steps=climb.steps + 1
    )


@Kernel
def advance(program: Program, queue: Queue, block: Rows) -> Array:
    """The table after its climbs have run. Those that are unfinished can continue later."""
    return fused(functools.partial(_advance, program))(queue, block)


def _advance(program: Program, queue: Queue, block: Rows) -> Array:
    coordinates, lanes = program.coordinates, program.lanes
    size, nowhere = len(coordinates.names), len(queue.table)
    earlier = jnp.tri(lanes, k=-1, dtype=jnp.int32)

    def turn(carry: tuple) -> tuple:
        table, rows, taken, ticks, held, columns, room = carry
        vacant = rows == nowhere
        rows = jnp.where(vacant, taken + (earlier * vacant).sum(1, jnp.int32), rows)
        busy = rows < queue.count
        # An idle lane repeats a busy one's arithmetic, and its result is dropped.
        source = jnp.where(busy, rows, rows.min())
        wanted = jnp.where(busy | (held < 0), queue.series[source], held)
        columns = _load(columns, block, wanted, held)
        climb, length = unpack(table[source].T, size), queue.lengths[source].max()
        trial = program.optimiser.trial(climb)
        loglik, gradient, room = likelihood.evaluated_in(room, trial, columns, length)
        climb = _tick(program, climb, columns, loglik, gradient)
        packed = jnp.concatenate([field.reshape(-1, lanes).astype(table.dtype) for field in climb])
        table = table.at[jnp.where(busy, rows, nowhere)].set(packed.T, mode="drop")
        rows = jnp.where(busy & (climb.status == Status.RUNNING), rows, nowhere)
        taken = jnp.minimum(taken + vacant.sum(dtype=jnp.int32), queue.count)
        return table, rows, taken, ticks + 1, wanted, columns, room

    def unfinished(carry: tuple) -> Array:
        rows, taken, ticks = carry[1:4]
        idle = (rows == nowhere).sum() - (queue.count - taken)
        return (idle < queue.idle) & (ticks < queue.ticks)

    def begin(value: int) -> Array:
        return jnp.full(lanes, value, jnp.int32)

    columns = jax.tree.map(lambda part: lax.empty((*part.shape[1:], lanes), part.dtype), block)
    points, zero = jnp.zeros((size, lanes), queue.table.dtype), jnp.zeros((), jnp.int32)
    likelihood = LaneLikelihood(coordinates.model, coordinates.decode, points, columns)
    first = (queue.table, begin(nowhere), zero, zero, begin(-1), columns, likelihood.room())
    return _with_params(coordinates, lax.while_loop(unfinished, turn, first)[0])


@natively()
def _with_params(coordinates: Coordinates, table: Array) -> Array:
    size = len(coordinates.names)
    where = unpack(np.arange(table.shape[1]), size)
    points = lax.dynamic_slice_in_dim(table, where.point[0], size, 1)
    params = jax.vmap(lambda point: coordinates.as_vector(coordinates.decode(point)))(points)
    return lax.dynamic_update_slice_in_dim(table, params, where.params[0], 1)
