"""Spreads work over the workers of a Dask cluster. Dask is imported only when one is given."""

import functools
import pickle
from collections.abc import Callable, Generator, Sequence
from typing import Any

from jaxscore.backend.kernels import precision
from jaxscore.backend.threads import one_thread
from jaxscore.errors import SpecificationError


def check_client(client: Any) -> None:
    """Raises unless `client` is None or an open Dask client."""
    if client is None:
        return
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise SpecificationError(
            f"client must be a dask.distributed.Client, not {client!r}. For a scheduler's address "
            "pass Client(address); `pip install jaxscore[dask]` installs it."
        )
    if client.status in ("closing", "closed"):
        raise SpecificationError("The Dask client is closed. Start another, or leave client out.")


def slot_count(client: Any) -> int:
    """How many tasks the cluster runs at once. At least 1, as workers may still be queued."""
    return max(sum(client.nthreads().values()), 1)


# A class or function from a user's script is rebuilt by each unpickling, and would compile again.
_unpickled = functools.lru_cache(maxsize=8)(pickle.loads)


def _task(function: bytes, item: Any) -> Any:
    with precision(), one_thread():
        return _unpickled(function)(item)


def on_cluster(
    client: Any, function: Callable, items: Sequence
) -> Generator[tuple[int, Any], None, None]:
    """The position and the result of each item, as they finish. Close it to cancel the rest."""
    import cloudpickle
    from distributed import as_completed

    task = functools.partial(_task, cloudpickle.dumps(function))
    futures = client.map(task, items, pure=False) if len(items) else []
    pending = {future: position for position, future in enumerate(futures)}
    finished = as_completed(futures, loop=client.loop)
    del futures  # so that the workers may drop each result once it is here
    try:
        for future in finished:
            result = future.result()
            yield pending.pop(future), result
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
