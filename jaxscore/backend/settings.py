"""What this thread has chosen: its precision, its device, and how much to compile."""

import os
from typing import Any

import jax


def settings() -> tuple[bool, Any]:
    """Returns whether this thread works in float64, and the device that it has chosen, if any."""
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_device


def platform() -> str:
    """Names the kind of device on which this thread's kernels run."""
    device = settings()[1]
    return getattr(device, "platform", device) or jax.default_backend()


def compiling_quickly() -> bool:
    """Tells whether the user prefers a short compilation to fast code."""
    return os.environ.get("JAXSCORE_QUICK_COMPILE") == "1"
