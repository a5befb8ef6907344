"""The optional parts of JAX and XLA. Each is tried once, on its own, and can be switched off."""

import contextvars
import functools
import os
import threading
from collections.abc import Callable

import jax

from jaxscore.errors import unknown

SWITCH = "JAXSCORE_DISABLE"
TINY = jax.ShapeDtypeStruct((2,), "float32")
"""An argument for a probe."""
NAMES = (
    "fused_call",
    "staging",
    "elementary",
    "wide_vectors",
    "whole_sums",
    "own_sums",
    "classic_emitters",
    "split_codegen",
    "optimisation_level",
)


@functools.cache
def _parsed(text: str) -> frozenset[str]:
    names = frozenset(text.replace(",", " ").split())
    if strays := sorted(names - {"all", *NAMES}):
        raise unknown(f"feature in {SWITCH}", strays[0], ["all", *NAMES])
    return frozenset(NAMES) if "all" in names else names


def switched_off() -> frozenset[str]:
    """Names the features that the user has switched off."""
    return _parsed(os.environ.get(SWITCH, ""))


class Feature:
    """Something that makes kernels faster, and that a release of JAX may lack.

    `probe` raises if it does not work. `glance` is the part of that which compiles nothing.
    `loss` says what is slower without it, and is None if no kernel is.
    """

    def __init__(
        self,
        name: str,
        loss: str | None,
        probe: Callable[[], object],
        glance: Callable[[], object] | None = None,
    ) -> None:
        self.name, self.loss = name, loss
        self._probe, self._glance = probe, glance or probe
        self._faults: dict[Callable, str | None] = {}
        self._lock = threading.RLock()

    def _fault_of(self, trial: Callable[[], object]) -> str | None:
        if trial not in self._faults:
            with self._lock:
                if trial not in self._faults:
                    # In a context of its own, whatever is being traced at the moment.
                    self._faults[trial] = contextvars.Context().run(_attempted, trial)
        return self._faults[trial]

    def fault(self) -> str | None:
        """Says why this JAX cannot do it, or returns None if it can."""
        return self._fault_of(self._glance) or self._fault_of(self._probe)

    def why_off(self) -> str | None:
        """Says why it is not in use, or returns None if it is."""
        return f"switched off by {SWITCH}" if self.name in switched_off() else self.fault()

    def seems_on(self) -> bool:
        """Tells whether it is in use, as far as is known without compiling."""
        if self.name in switched_off():
            return False
        return not (self._fault_of(self._glance) or self._faults.get(self._probe))

    def slowdown(self) -> str | None:
        """Returns the warning that its loss calls for, if any."""
        if not (self.loss and (reason := self.why_off())):
            return None
        remedy = (
            f"Unset {SWITCH} to use it."
            if SWITCH in reason
            else "Upgrade jaxscore, or install an earlier JAX."
        )
        return f"The feature {self.name} is {reason}, so {self.loss}. {remedy}"


def _attempted(trial: Callable[[], object]) -> str | None:
    try:
        with jax.disable_jit(False):
            trial()
    except Exception as error:  # a changed internal can fail in any way
        detail = str(error).partition("\n")[0][:160]
        return f"not available in JAX {jax.__version__} ({type(error).__name__}: {detail})"
    return None
