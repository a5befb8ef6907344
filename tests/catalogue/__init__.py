"""Every distribution and model with example parameters, for the contract tests.

A module in this folder adds its entries through lists called `LAWS` and `MODELS`.
"""

import importlib
import pkgutil
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Law:
    kind: type
    values: dict
    scipy: Any = None
    """The same law, frozen, if SciPy has it."""

    @property
    def id(self):
        return self.kind.__name__

    def build(self):
        return self.kind(**self.values)


@dataclass(frozen=True)
class Case:
    id: str
    model: Any
    params: dict
    n: int = 600
    options: dict = field(default_factory=dict)
    """Keywords for `js.fit`."""


def _collect(name):
    modules = [
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    ]
    return [entry for module in modules for entry in getattr(module, name, [])]


def laws():
    return _collect("LAWS")


def cases():
    return _collect("MODELS")
