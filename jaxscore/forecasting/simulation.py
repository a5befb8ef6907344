"""Many simulated series at once. Path `r` depends on the seed and `r` alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.devices import devices, sharded
from jaxscore.backend.kernels import Kernel, fused, platform
from jaxscore.backend.random import split
from jaxscore.backend.threads import in_threads, shares_of
from jaxscore.distributions.mixture import draw_index
from jaxscore.models import scan
from jaxscore.models.base import Model, Params
from jaxscore.models.scan import Rows

_BLOCK, _GPU_BLOCK = 64, 1024
_LAUNCHED_CELLS = 2**19  # the draws that a thread asks for before it collects any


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

    def path(params: Params, key: Array, keys: Array, state: Any, x: Array | None) -> tuple:
        first = model.draw_initial(params, jax.random.fold_in(key, 0)) if state is None else state
        y, states = scan.simulate(model, params, first, keys, x)

        def regime(key: Array, state: Any, row: Rows) -> Array:
            # Drawn given the observation, which leaves the pair with the right joint law.
            return 1 + draw_index(key, model.predict(params, state, *row.extra).posterior(row.y))

        latent = split(jax.random.fold_in(key, 2), design.length)
        return y, jax.vmap(regime)(latent, states, Rows(y, x)) if design.regimes else None

    def block(params: Params, own: Array, state: Any, x: Array | None) -> tuple:
        # With time first, as the loop reads them.
        keys = split(jax.vmap(jax.random.fold_in, (0, None))(own, 1), design.length)
        return jax.vmap(path, (None, 0, 1, None, None))(params, own, keys, state, x)

    own = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), numbers)
    return fused(block)(params, own, state, x)


def fill_paths(
    targets: Sequence[np.ndarray],
    design: Design,
    params: Params,
    seed: int,
    first: int = 0,
    skip: int = 0,
    state: Any = None,
    x: np.ndarray | None = None,
) -> None:
    """Writes the paths from number `first` on, less `skip` draws, into the rows of `targets[0]`.

    A second target takes their regimes.
    """
    count, n = targets[0].shape[:2]
    widest = _BLOCK if platform() == "cpu" else _GPU_BLOCK
    block = 1 if count == 1 else int(np.clip(widest * 2**16 // design.length, 1, widest))
    starts = range(0, count, block)
    shards = len(devices()) if len(starts) > 1 else 1

    def draw(group: range) -> None:
        numbers = [(first + start + np.arange(block)).astype(np.uint32) for start in group]
        calls = [(params, np.int64(seed), own, state, x) for own in numbers]
        for start, parts in zip(group, sharded(block_of_paths, design, calls, shards), strict=True):
            for target, part in zip(targets, parts, strict=False):
                target[start : start + block] = part[: count - start, skip : skip + n]

    most = max(_LAUNCHED_CELLS // (block * design.length), 1)
    in_threads(draw, shares_of(starts, most * shards, shards))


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
    if x is not None:
        x = np.pad(x, ((0, design.length - n), (0, 0)), "edge")
    targets = [np.empty((count, n, *model.support.shape), jnp.result_type(float))]
    targets += [np.empty((count, n), int)] if regimes else []
    fill_paths(targets, design, params, seed, state=state, x=x)
    return targets
