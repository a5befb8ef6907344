"""Many simulated series at once. Path `r` depends on the seed and `r` alone."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.distributions.mixture import draw_index
from jaxscore.models import scan
from jaxscore.models.base import Model, Params
from jaxscore.models.scan import Rows
from jaxscore.numerics.kernels import Kernel, fused
from jaxscore.numerics.threads import in_threads

_BLOCK = 64


@dataclass(frozen=True)
class Design:
    """What is fixed when the kernel compiles."""

    model: Model
    length: int
    regimes: bool = False


@Kernel
def last_state(model: Model, params: Params, rows: Rows, length: Array) -> Any:
    """The state after the first `length` of padded rows."""
    _, states, last = scan.run(model, params, rows)
    return jax.tree.map(lambda a, b: jnp.where(length < len(a), a[length], b), states, last)


@Kernel
def block_of_paths(
    design: Design, params: Params, seed: Array, numbers: Array, state: Any, x: Array | None
) -> tuple[Array, Array | None]:
    """The paths `numbers`, from `state` or else from the model's own start, and their regimes."""
    model = design.model

    def path(params: Params, key: Array, state: Any, x: Array | None) -> tuple[Array, Array | None]:
        first = model.draw_initial(params, jax.random.fold_in(key, 0)) if state is None else state
        keys, latent = (jax.random.split(jax.random.fold_in(key, i), design.length) for i in (1, 2))
        y, states = scan.simulate(model, params, first, keys, x)

        def regime(key: Array, state: Any, row: Rows) -> Array:
            # Drawn given the observation, which leaves the pair with the right joint law.
            return 1 + draw_index(key, model.predict(params, state, *row.extra).posterior(row.y))

        return y, jax.vmap(regime)(latent, states, Rows(y, x)) if design.regimes else None

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), numbers)
    return fused(jax.vmap(path, (None, 0, None, None)))(params, keys, state, x)


def paths(
    model: Model,
    params: Params,
    n: int,
    count: int,
    seed: int,
    state: Any = None,
    x: np.ndarray | None = None,
    regimes: bool = False,
) -> list[np.ndarray]:
    """`count` series of length `n`, and their regimes if asked for."""
    # Lengths are rounded up to a few sizes, so that they share compiled code.
    grain = 1 << max((n - 1).bit_length() - 3, 3)
    design = Design(model, -(-n // grain) * grain, regimes)
    block = 1 if count == 1 else int(np.clip(2**22 // design.length, 1, _BLOCK))
    if x is not None:
        x = np.pad(x, ((0, design.length - n), (0, 0)), "edge")

    def draw(first: int) -> list[np.ndarray]:
        numbers = np.arange(first, first + block, dtype=np.uint32)
        results = block_of_paths(design, params, np.int64(seed), numbers, state, x)
        return [np.asarray(part)[: count - first, :n] for part in results if part is not None]

    return [
        np.concatenate(parts)
        for parts in zip(*in_threads(draw, range(0, count, block)), strict=True)
    ]
