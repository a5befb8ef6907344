"""Which numbers of a model's state the data moves. The others are a curve, not a filter."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxscore.models import methods
from jaxscore.models.base import Model, Params


def moved_by_data(model: Model, params: Params) -> np.ndarray:
    """Whether an observation ever reaches each real number of the state. Call it while tracing."""
    state = jax.tree.map(jnp.asarray, methods.initial(model, params))
    leaves, structure = jax.tree.flatten(state)
    y = jnp.asarray(model.support.interior, float)
    x = [jnp.zeros(len(model.regressors))] * bool(model.regressors)
    moved = [False] * len(leaves)

    @custom_vmap
    def spy(y: Array, *following: Array) -> Array:
        return y

    # vmap batches whatever depends on a batched value, and tells a custom rule which those are.
    @spy.def_vmap
    def note(size: int, batched: list[bool], y: Array, *following: Array) -> tuple[Array, bool]:
        moved[:] = [old or new for old, new in zip(moved, batched[1:], strict=True)]
        return y, True

    def step(y: Array, leaves: list[Any]) -> Array:
        following = methods.update(model, params, jax.tree.unflatten(structure, leaves), y, *x)
        return spy(y, *map(jnp.asarray, jax.tree.leaves(following)))

    known = None
    while known != moved and not all(moved):
        known = moved.copy()
        axes = [0 if one else None for one in known]
        batch = [leaf[None] if one else leaf for leaf, one in zip(leaves, known, strict=True)]
        jax.vmap(step, (0, axes))(y[None], batch)
    sizes = [leaf.size * eqx.is_inexact_array(leaf) for leaf in leaves]
    return np.repeat(np.array(moved, bool), np.array(sizes, int))
