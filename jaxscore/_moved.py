"""Module paths that a released manual named, and where each now lives."""

import importlib
import sys
from types import ModuleType

_MOVED = {"jaxscore.numerics.constraints": "jaxscore.parameters.constraints"}


def keep_old_paths(package: str) -> None:
    """Makes the old paths within `package` importable. Each loads its new home on first use."""
    for old, new in _MOVED.items():
        parent, _, name = old.rpartition(".")
        if parent == package:
            sys.modules[old] = alias = _alias(old, new)
            setattr(sys.modules[package], name, alias)


def _alias(old: str, new: str) -> ModuleType:
    def forward(name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(new), name)

    alias = ModuleType(old, f"The former path of `{new}`.")
    alias.__getattr__ = forward  # type: ignore[method-assign]
    return alias
