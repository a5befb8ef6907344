"""How a kernel is compiled: once for each model and shape, and as one native loop on a CPU."""

import contextlib
import contextvars
import functools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.scheduling_groups import xla_metadata_call

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # These two halve the time to compile, and the code runs as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
    # Sums then fuse with what they add up, and may stand inside a fused call.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_KEPT = 128  # compiled versions of one kernel; each holds memory maps, which are limited
_fusing = contextvars.ContextVar("fusing", default=False)


def settings() -> tuple[bool, Any]:
    """Whether this thread works in float64, and the device that it has chosen, if any."""
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_device


def platform() -> str:
    """The kind of device on which this thread's kernels run."""
    device = settings()[1]
    return getattr(device, "platform", device) or jax.default_backend()


def compiling_quickly() -> bool:
    """Whether the user prefers a short compilation to fast code."""
    return os.environ.get("JAXSCORE_QUICK_COMPILE") == "1"


def fusing() -> bool:
    """Whether the kernel being traced is for a CPU that takes fused calls."""
    return _fusing.get()


def fused(function: Callable) -> Callable:
    """Inside a `Kernel`, makes `function` one native call in place of one call an operation.

    It must be outermost, after `grad` and `vmap`. XLA's feature is experimental and refuses some
    operations (sorts, LAPACK calls, large reductions); the kernel then compiles without it.
    """
    if not fusing():
        return function

    def call(*arguments: Any) -> Any:
        # Values that the function closes over are inputs too.
        closed, result = jax.make_jaxpr(function, return_shape=True)(*arguments)

        def explicit(constants: list[Any], leaves: list[Any]) -> tuple[Any, list[Any]]:
            # XLA aborts the process if the call leaves an input unused: return a bit of each.
            probes = [leaf[(0,) * leaf.ndim] for leaf in (*constants, *leaves) if leaf.size]
            return jax.core.eval_jaxpr(closed.jaxpr, constants, *leaves), probes

        marked = xla_metadata_call(explicit, xla_cpu_small_call="true", inlineable="false")
        outputs = marked([jax.numpy.asarray(c) for c in closed.consts], jax.tree.leaves(arguments))
        return jax.tree.unflatten(
            jax.tree.structure(result), jax.lax.optimization_barrier(outputs)[0]
        )

    return call


def _signature(array: Any) -> tuple:
    return np.shape(array), getattr(array, "dtype", type(array)), getattr(array, "sharding", None)


class Kernel:
    """A compiled function whose first argument is static. Equal first arguments share code."""

    def __init__(self, function: Callable) -> None:
        self.function = function
        self._compiled: OrderedDict[Hashable, Callable] = OrderedDict()
        self._lock = threading.RLock()
        functools.update_wrapper(self, function)

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = (static, structure, tuple(map(_signature, leaves)), settings(), self._level())
        with self._lock:
            compiled = self._compiled.pop(key, None) or self._compile(static, arguments)
            self._compiled[key] = compiled
            if len(self._compiled) > _KEPT:
                self._compiled.popitem(last=False)
        return compiled(*arguments)

    def _level(self) -> int:
        """LLVM's effort."""
        return 0 if compiling_quickly() else 2

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _compile(self, static: Hashable, arguments: tuple) -> Callable:
        def build(options: dict | None) -> Callable:
            token = _fusing.set(options is not None)
            try:
                function = jax.jit(functools.partial(self.function, static))
                return function.lower(*arguments).compile(options)
            finally:
                _fusing.reset(token)

        if platform() == "cpu":
            try:
                return build(_CPU_OPTIONS | {"xla_backend_optimization_level": self._level()})
            except jax.errors.JaxRuntimeError:
                pass
        return build(None)


class LightKernel(Kernel):
    """A kernel with so little work that optimising it would cost more than it saves."""

    def _level(self) -> int:
        return 0


@contextlib.contextmanager
def precision(double: bool = True) -> Iterator[None]:
    """The scope of a table-level call, and its decorator: float64 whatever the caller has set."""
    with (
        jax.enable_x64(double),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield
