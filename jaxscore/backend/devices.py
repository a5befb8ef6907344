"""Spreads calls of a kernel over several devices, as one sharded program."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxscore.backend.kernels import Kernel, settings

_BY_DEVICE = PartitionSpec("devices")


def devices() -> list[Any]:
    """Every local device, or the one chosen with `jax.default_device`."""
    chosen = settings()[1]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


@Kernel
def _on_each_device(plan: tuple[Kernel, Hashable, Mesh], stacked: Any) -> Any:
    kernel, static, mesh = plan

    def local(own: Any) -> Any:
        result = kernel.function(static, *jax.tree.map(lambda part: part[0], own))
        return jax.tree.map(lambda part: part[None], result)

    # The devices exchange nothing, so each may leave its loops in its own time.
    layout: dict[str, Any] = {"in_specs": _BY_DEVICE, "out_specs": _BY_DEVICE}
    return jax.shard_map(local, mesh=mesh, check_vma=False, **layout)(stacked)


def sharded(kernel: Kernel, static: Hashable, calls: Sequence[tuple], shards: int) -> list[Any]:
    """The results, on the host, of calls whose arguments have the same shapes."""
    if shards == 1:
        # All are launched before any is awaited, so that the device never waits for Python.
        return jax.tree.map(np.asarray, [kernel(static, *arguments) for arguments in calls])
    if len(calls) > shards:
        groups = (calls[first : first + shards] for first in range(0, len(calls), shards))
        return [result for group in groups for result in sharded(kernel, static, group, shards)]
    mesh = Mesh(np.array(devices()[:shards]), ("devices",))
    filled = [*calls, *[calls[-1]] * (shards - len(calls))]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *filled)
    placed = jax.device_put(stacked, NamedSharding(mesh, _BY_DEVICE))
    results = jax.device_get(_on_each_device((kernel, static, mesh), placed))
    return [jax.tree.map(lambda part, i=i: part[i], results) for i in range(len(calls))]
