"""Pytrees of arrays whose first axis is a batch, and kernels run over them in fixed blocks."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxscore.backend.threads import in_threads


def rows_of(tree: Any, rows: Any) -> Any:
    """These rows of every array."""
    return jax.tree.map(lambda a: np.asarray(a)[rows], tree)


def joined(trees: Sequence[Any]) -> Any:
    """The rows of several trees, one tree after another."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def blocks(count: int, size: int) -> list[np.ndarray]:
    """The rows up to `count` in blocks of `size`. The last row fills out the last block."""
    return [
        np.minimum(np.arange(first, first + size), count - 1) for first in range(0, count, size)
    ]


def in_blocks(function: Callable[[Any], Any], tree: Any, size: int) -> Any:
    """`function` of every row of `tree`, called on `size` rows at a time so as to compile once."""
    count = len(jax.tree.leaves(tree)[0])

    def call(rows: np.ndarray) -> Any:
        return jax.tree.map(np.asarray, function(rows_of(tree, rows)))

    return rows_of(joined(in_threads(call, blocks(count, size))), np.s_[:count])
