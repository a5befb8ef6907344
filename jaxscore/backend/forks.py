"""Notices a fork after JAX has started, whose child would wait for threads that it lacks."""

import os
import sys

_started = _stranded = False


def _after_fork() -> None:
    global _stranded
    bridge = sys.modules.get("jax._src.xla_bridge")
    _stranded = _started or bool(getattr(bridge, "_backends", None))


def note_start() -> None:
    """Records that JAX has started, in case its own record has moved."""
    global _started
    _started = True


def refuse_if_forked() -> None:
    """Raises in a process that was forked from one that had used JAX."""
    if _stranded:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX cannot run in it. Use "
            "js.fit_many, which fills every core, or start the processes afresh, as with "
            'multiprocessing.get_context("spawn").Pool().'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
