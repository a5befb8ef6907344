"""Pickles the classes that a script defines. cloudpickle alone loses an equinox class's fields."""

import copyreg
import dataclasses
import functools
import inspect
import io
import pickle
import sys
import threading
import types
import uuid
import weakref
from typing import Any, ClassVar

import cloudpickle
import equinox as eqx
import jax

from jaxscore.backend.contents import Contents
from jaxscore.backend.fingerprints import Fingerprint
from jaxscore.backend.origins import LIBRARY, home_of, is_users, package_of

_MADE_WITH_THE_CLASS = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__weakref__",
    "_abc_impl",
}
_FIELD_OPTIONS = ("default", "default_factory", "init", "repr", "hash", "compare", "kw_only")
_MEMOISED = type(functools.cache(len))
_PROCESS = uuid.uuid4()

# A class keeps its token on every machine, so that it is one class there and itself on return.
_classes: "weakref.WeakValueDictionary[tuple, type]" = weakref.WeakValueDictionary()
_arrived: "weakref.WeakKeyDictionary[type, tuple]" = weakref.WeakKeyDictionary()
_unfinished: "weakref.WeakSet[type]" = weakref.WeakSet()
_lock = threading.RLock()


def _own_fields(kind: Any) -> dict[str, tuple[Any, dict | None]]:
    """Returns the annotation of each field that the class itself declares, and its options."""
    inherited = [
        f for b in kind.__mro__[1:] for f in vars(b).get("__dataclass_fields__", {}).values()
    ]
    real, arguments = dataclasses.fields(kind), inspect.signature(kind.__init__).parameters
    found: dict[str, tuple[Any, dict | None]] = {}
    for name, field in kind.__dataclass_fields__.items():
        if field in inherited:
            continue
        if field in real or name in arguments:
            options = {key: getattr(field, key) for key in _FIELD_OPTIONS}
            options = {key: one for key, one in options.items() if one is not dataclasses.MISSING}
            options["metadata"] = dict(field.metadata)
            found[name] = object if field in real else dataclasses.InitVar, options
        else:
            found[name] = ClassVar, None
    return found


def _declared(
    token: tuple, meta: type, name: str, bases: tuple, outline: dict, fields: dict
) -> type:
    """Declares a class with its fields. Its methods come later, since they may refer to it."""
    if (kind := _classes.get(token)) is None:
        body = {key: (lambda self: None) if one is None else one for key, one in outline.items()}
        body["__annotations__"] = {key: annotation for key, (annotation, _) in fields.items()}
        body |= {key: dataclasses.field(**one) for key, (_, one) in fields.items() if one}
        kind = types.new_class(name, bases, {"metaclass": meta}, lambda space: space.update(body))
        _classes[token], _arrived[kind] = kind, token
        _unfinished.add(kind)
    return kind


def _finish(kind: type, members: dict[str, Any]) -> None:
    if kind in _unfinished:
        for name, member in members.items():
            setattr(kind, name, member)
        _unfinished.discard(kind)


def _recipe(kind: Any) -> tuple:
    token = _arrived.get(kind) or (_PROCESS, id(kind), Fingerprint(kind).digest)
    _classes[token] = kind
    members = {key: one for key, one in vars(kind).items() if key not in _MADE_WITH_THE_CLASS}
    if kind.__dataclass_params__.init:
        del members["__init__"]
    # These decide which constructor the class is given, so a stand-in must be there from the start.
    outline: dict[str, Any] = {key: None for key in ("__init__", "__post_init__") if key in members}
    outline |= {key: members[key] for key in ("__module__", "__orig_bases__") if key in members}
    outline["__qualname__"] = kind.__qualname__
    arguments = token, type(kind), kind.__name__, kind.__bases__, outline, _own_fields(kind)
    return _declared, arguments, members, None, None, _finish


def _memoised(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.by_name: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        if type(value) is functools.cached_property:  # which holds a lock
            return type(value), (value.func,), {"attrname": value.attrname}
        if type(value) is _MEMOISED and is_users(value):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, types.ModuleType) and is_users(value):
            self.by_name.append(value)
        if (
            not isinstance(value, type | types.FunctionType)
            or type(value) in copyreg.dispatch_table
        ):
            return NotImplemented
        recipe = super().reducer_override(value)
        if recipe is NotImplemented:
            if is_users(value):
                self.by_name.append(value)
            elif isinstance(value, type) and package_of(value.__module__) == LIBRARY:
                _refuse_if_patched(value)
        elif isinstance(value, type):
            if issubclass(value, eqx.Module):
                return _recipe(value)
            if is_users(value) and jax.tree_util.is_tree_node(value) and tuple not in value.__mro__:
                raise pickle.PicklingError(
                    f"{value.__name__} is registered as a pytree in this process only; make it a "
                    "NamedTuple or an equinox.Module"
                )
        return recipe


def _refuse_if_patched(kind: type) -> None:
    if any(map(is_users, Contents(kind).editable)):
        raise pickle.PicklingError(
            f"the built-in {kind.__name__} was changed in this process only; write a subclass"
        )


def dumps(value: Any) -> tuple[bytes, list[Any]]:
    """Pickles `value`, and lists the user's modules and code that it only names."""
    pickler = _Pickler(file := io.BytesIO())
    with _lock:
        pickler.dump(value)
    return file.getvalue(), pickler.by_name


def dumps_whole(value: Any) -> bytes:
    """Pickles `value` with the contents of the user's modules, in place of their names."""
    with _lock:
        before, added = cloudpickle.list_registry_pickle_by_value(), set[str]()
        try:
            while True:
                data, by_name = dumps(value)
                if not (homes := set(map(home_of, by_name)) - added - before):
                    return data
                for home in homes:
                    cloudpickle.register_pickle_by_value(sys.modules[home])
                    added.add(home)
        finally:
            for home in added:
                cloudpickle.unregister_pickle_by_value(sys.modules[home])


def loads(data: bytes) -> Any:
    """Unpickles, one thread at a time, so that none meets a class that is half built."""
    with _lock:
        return pickle.loads(data)
