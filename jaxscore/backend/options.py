"""The options of XLA's compiler for a CPU."""

import functools
from typing import Any

import jax

from jaxscore.backend.features import TINY, Feature


@functools.cache
def _empty_program() -> Any:
    return jax.jit(lambda x: x).lower(TINY)


class Option(Feature):
    """One option of the compiler, with the value that kernels want."""

    def __init__(self, name: str, key: str, value: Any, loss: str | None = None) -> None:
        super().__init__(name, loss, lambda: _empty_program().compile({key: value}))
        self.key, self.value = key, value


LEVEL = Option("optimisation_level", "xla_backend_optimization_level", 2)
# These two keep out of a fused call what cannot stand in one: calls to a library, and scatters.
FOR_FUSING = (
    Option("own_sums", "xla_cpu_experimental_ynn_fusion_type", ""),
    Option("classic_emitters", "xla_cpu_use_fusion_emitters", False),
)
OPTIONS = (
    Option("wide_vectors", "xla_cpu_prefer_vector_width", 512, "loops use narrower vectors"),
    Option(
        "whole_sums",
        "xla_disable_hlo_passes",
        "tree_reduction_rewriter",
        "sums are taken apart from what they add up",
    ),
    *FOR_FUSING,
    Option("split_codegen", "xla_cpu_parallel_codegen_split_count", 2),
    LEVEL,
)


def cpu_options(level: int) -> dict[str, Any]:
    """Returns the options that this JAX takes, with `level` as LLVM's effort."""
    return {
        option.key: level if option is LEVEL else option.value
        for option in OPTIONS
        if not option.why_off()
    }
