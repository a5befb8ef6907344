"""Imports a package's public names on first use, so that importing it costs and changes nothing."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def exports(package: str, homes: Mapping[str, str]) -> tuple[list[str], Callable, Callable]:
    """A package's `__all__`, `__getattr__` and `__dir__`, from the names in each of its modules.

    A module that lists its own name is exported whole.
    """
    modules = {name: module for module, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{modules[name]}")
        whole = name == modules[name].rpartition(".")[2] and not hasattr(module, name)
        value = module if whole else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return sorted(modules), load, lambda: sorted(modules)
