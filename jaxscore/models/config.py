"""One description of a model as plain data, for TOML files, saved fits and study directories."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
from collections.abc import Hashable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxscore import distributions
from jaxscore.distributions.base import Distribution
from jaxscore.errors import SpecificationError, unknown


class Specification(eqx.Module):
    """An immutable part of a model, which compares by value and can be written as plain data."""

    def keywords(self) -> dict[str, Any]:
        """The constructor's keywords that build this object again."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def to_config(self) -> dict[str, Any]:
        """Plain data from which `js.from_config` builds an equal object."""
        defaults = _defaults(type(self))
        # TOML has no null, so a None that is the default is left out.
        given = {
            name: _plain(value)
            for name, value in self.keywords().items()
            if not (value is None and defaults.get(name, 0) is None)
        }
        return {"type": type(self).__name__, **given}

    def __repr__(self) -> str:
        defaults = _defaults(type(self))
        shown = [
            f"{name}={getattr(value, '__name__', None) or repr(value)}"
            for name, value in self.keywords().items()
            if name not in defaults or _identity(value) != _identity(defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __hash__(self) -> int:
        return hash((type(self), _identity(self)))

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return type(self) is type(other) and _identity(self) == _identity(other)


def _identity(tree: Any) -> Hashable:
    def comparable(leaf: Any) -> Hashable:
        if isinstance(leaf, jax.core.Tracer):
            return id(leaf)
        return (leaf.shape, leaf.dtype, leaf.tobytes()) if eqx.is_array(leaf) else leaf

    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(comparable, leaves))


def _defaults(kind: type) -> dict[str, Any]:
    parameters = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _plain(value: Any) -> Any:
    if isinstance(value, Specification):
        return value.to_config()
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if eqx.is_array(value):
        return np.asarray(value).tolist()
    if isinstance(value, bool | int | float | str | None):
        return value
    # Code is only named: a description never holds anything that could be run.
    return {"code": getattr(value, "__qualname__", type(value).__qualname__)}


@functools.cache
def _built_in() -> dict[str, type[Specification]]:
    package = importlib.import_module("jaxscore.models")
    kinds = {}
    for found in pkgutil.walk_packages(package.__path__, "jaxscore.models."):
        for name, kind in vars(importlib.import_module(found.name)).items():
            if isinstance(kind, type) and issubclass(kind, Specification) and name[0] != "_":
                kinds[name] = kind
    return {name: kind for name, kind in sorted(kinds.items()) if not inspect.isabstract(kind)}


def _law(name: str) -> type[Distribution]:
    laws = [n for n in distributions.__all__ if n[0].isupper() and n != "Distribution"]
    if name not in laws:
        raise unknown("distribution", name, laws)
    return getattr(distributions, name)


def _takes_law(keyword: inspect.Parameter) -> bool:
    return keyword.annotation in (type[Distribution], "type[Distribution]")


def _value(value: Any) -> Any:
    if isinstance(value, Mapping):
        if set(value) == {"code"}:
            raise SpecificationError(
                f"The model uses your own code ({value['code']}), which a description cannot "
                "hold. Build the model in Python and pass it in as model=."
            )
        return from_config(value)
    return tuple(map(_value, value)) if isinstance(value, list | tuple) else value


def from_config(config: Mapping[str, Any]) -> Any:
    """The built-in model that `model.to_config()` describes. Nothing that it names is imported."""
    kinds = {n: k for n, k in _built_in().items() if n not in ("Model", "Specification")}
    if not isinstance(config, Mapping) or not isinstance(config.get("type"), str):
        raise SpecificationError(f"A model is a table with a 'type', one of: {', '.join(kinds)}.")
    if config["type"] not in kinds:
        raise unknown("type", config["type"], kinds)
    kind = kinds[config["type"]]
    signature = list(inspect.signature(kind.__init__).parameters.values())[1:]
    named = {p.name: p for p in signature if p.kind is not p.VAR_KEYWORD}
    keywords = {}
    for name, value in config.items():
        if name in named and isinstance(value, str) and _takes_law(named[name]):
            keywords[name] = _law(value)
        elif name in named or (name != "type" and len(named) < len(signature)):
            keywords[name] = _value(value)
        elif name != "type":
            raise unknown(f"key of {kind.__name__}", name, named)
    for name, declared in named.items():
        if declared.default is declared.empty and name not in keywords:
            raise SpecificationError(f"{kind.__name__} needs the key {name!r}.")
    return kind(**keywords)
