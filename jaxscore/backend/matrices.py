"""Matrix operations and sorts as loops of elementwise ones, which may stand in a fused call.

XLA hands them to Eigen and LAPACK, which a fused call cannot reach. Each function here takes the
arguments and the parameters of JAX's primitive. Inside, the batch is the last axis, so that the
loops vectorise across lanes.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

_UNROLLED = 8  # terms of a product that are added in one pass over the result
LARGEST = 64
"""The most rows in a factorisation, or values in a sort. Past that, XLA's own is the faster."""


def _entry(array: Array, index: Any, axis: int) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, allow_negative_indices=False)


def _numbered(size: int, axis: int, rank: int = 3) -> Array:
    return lax.broadcasted_iota(jnp.int32, [size if i == axis else 1 for i in range(rank)], axis)


def _steps(count: int, step: Callable[[Array, Any], Any], first: Any) -> Any:
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), step, first)


def _batch_last(matrices: Array) -> Array:
    count = math.prod(matrices.shape[:-2])
    return jnp.moveaxis(matrices.reshape(count, *matrices.shape[-2:]), 0, -1)


def _batch_first(array: Array, batch: Sequence[int]) -> Array:
    return jnp.moveaxis(array, -1, 0).reshape(*batch, *array.shape[:-1])


def _grouped(
    array: Array, summed: Sequence[int], batch: Sequence[int]
) -> tuple[Array, tuple[int, ...]]:
    """Returns the array by summed, free and batch axes, and the shape of the free ones."""
    free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
    sizes = [math.prod(array.shape[axis] for axis in group) for group in (summed, free, batch)]
    grouped = array.transpose(*summed, *free, *batch).reshape(sizes)
    return grouped, tuple(array.shape[axis] for axis in free)


def dot_general(
    left: Array, right: Array, *, dimension_numbers: Any, preferred_element_type: Any, **_: Any
) -> Array:
    """Multiplies as a sum of outer products."""
    dtype = preferred_element_type or jnp.result_type(left, right)
    summed, batch = dimension_numbers
    a, rows = _grouped(left.astype(dtype), summed[0], batch[0])
    b, columns = _grouped(right.astype(dtype), summed[1], batch[1])
    # The longer of the two free axes is the inner one.
    flipped = a.shape[1] > b.shape[1]
    a, b = (b, a) if flipped else (a, b)

    def added(total: Array, indices: Any) -> Array:
        return sum((_entry(a, k, 0)[0, :, None] * _entry(b, k, 0) for k in indices), total)

    turns = len(a) // _UNROLLED if len(a) >= 2 * _UNROLLED else 0
    total = added(jnp.zeros((a.shape[1], *b.shape[1:]), dtype), range(turns * _UNROLLED, len(a)))
    if turns:
        total = _steps(
            turns, lambda i, t: added(t, [i * _UNROLLED + k for k in range(_UNROLLED)]), total
        )
    total = total.transpose((2, 1, 0) if flipped else (2, 0, 1))
    return total.reshape((*(left.shape[axis] for axis in batch[0]), *rows, *columns))


def cholesky(matrices: Array) -> Array:
    """Factorises from the lower triangle. A matrix that is not positive definite gives NaN."""
    size = matrices.shape[-1]
    row, column = _numbered(size, 0), _numbered(size, 1)

    def step(k: Array, a: Array) -> Array:
        pivot = _entry(_entry(a, k, 1), k, 0)
        below = _entry(a, k, 1) / jnp.sqrt(jnp.where(pivot > 0, pivot, jnp.nan))
        rest = jnp.where(column > k, a - below * below.swapaxes(0, 1), a)
        return jnp.where(column == k, below, rest)

    factor = _steps(size, step, _batch_last(matrices))
    # A NaN in any pivot reaches the last one.
    factor = jnp.where(jnp.isnan(factor[-1, -1][None, None]), jnp.nan, factor)
    return _batch_first(jnp.where(row >= column, factor, 0), matrices.shape[:-2])


def triangular_solve(
    matrices: Array,
    targets: Array,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    unit_diagonal: bool,
    **_: Any,
) -> Array:
    """Solves by substitution."""
    a, b = _batch_last(matrices), _batch_last(targets)
    if transpose_a == left_side:
        a, lower = a.swapaxes(0, 1), not lower
    b = b if left_side else b.swapaxes(0, 1)
    row = _numbered(len(a), 0)

    def step(done: Array, b: Array) -> Array:
        k = done if lower else len(a) - 1 - done
        column = _entry(a, k, 1)
        solved = _entry(b, k, 0) if unit_diagonal else _entry(b, k, 0) / _entry(column, k, 0)
        rest = jnp.where(row > k if lower else row < k, b - column * solved, b)
        return jnp.where(row == k, solved, rest)

    b = _steps(len(a), step, b)
    return _batch_first(b if left_side else b.swapaxes(0, 1), targets.shape[:-2])


def lu(matrices: Array) -> list[Array]:
    """Factorises with partial pivoting, and returns the factors, pivots and permutation."""
    first = _batch_last(matrices)
    height, width, count = first.shape
    row, column = _numbered(height, 0), _numbered(width, 1)

    def step(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, pivots, order = carry
        sizes = jnp.where(row >= k, abs(_entry(a, k, 1)), -1)
        best = lax.argmax(sizes, 0, jnp.int32)[None]

        def swapped(rows: Array) -> Array:
            chosen = jnp.where(row == best, rows, 0).sum(0, rows.dtype, keepdims=True)
            return jnp.where(row == k, chosen, jnp.where(row == best, _entry(rows, k, 0), rows))

        a = swapped(a)
        top = _entry(a, k, 0)
        pivot = _entry(top, k, 1)
        ratios = _entry(a, k, 1) / jnp.where(pivot == 0, 1, pivot)
        lowered = jnp.where(column == k, ratios, jnp.where(column > k, a - ratios * top, a))
        return jnp.where(row > k, lowered, a), jnp.where(row == k, best, pivots), swapped(order)

    order, steps = jnp.broadcast_to(row, (height, 1, count)), min(height, width)
    a, pivots, order = _steps(steps, step, (first, order, order))
    parts = (a, pivots[:steps, 0], order[:, 0])
    return [_batch_first(part, matrices.shape[:-2]) for part in parts]


def sort(*arrays: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    """Sorts stably, with NaN last, by counting the values that come before each."""
    moved = [jnp.moveaxis(array, dimension, 0) for array in arrays]
    size, rank = len(moved[0]), moved[0].ndim + 1
    one, other = _numbered(size, 0, rank), _numbered(size, 1, rank)

    def precedes(on_a_tie: Array, key: Array) -> Array:
        a, b = key[:, None], key[None]
        less, more = (a < b) | ((a == a) & (b != b)), (b < a) | ((b == b) & (a != a))
        return less | (~more & on_a_tie)

    places = functools.reduce(precedes, moved[:num_keys][::-1], one < other).sum(0, jnp.int32)
    chosen = places[:, None] == other

    def picked(array: Array) -> Array:
        values = jnp.where(chosen, array[:, None], jnp.zeros((), array.dtype))
        return jnp.moveaxis(values.sum(0).astype(array.dtype), 0, dimension)

    return list(map(picked, moved))
