"""Digests all that an object can make a traced program depend on: code, and what code names."""

import dataclasses
import dis
import enum
import functools
import hashlib
import sys
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore.backend.origins import (
    LIBRARY,
    extends_library,
    home_of,
    is_importable,
    is_installed,
    package_of,
    version_of,
)

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis)})
_BEHAVIOUR = (FunctionType, property, classmethod, staticmethod)
_BY_STRING = {"globals", "eval", "exec"}
_ABSENT = "<absent>"


class _Code(NamedTuple):
    digest: bytes
    variables: tuple[str, ...]
    """The global ones that it reads."""
    imports: tuple[str, ...]
    words: frozenset[str]
    """Every name and string in it, any of which may be an attribute of a module."""


@functools.lru_cache(maxsize=4096)
def _read(code: CodeType) -> _Code:
    """Reads a function's code and that within it, but not its name or its place in a file."""
    inner = [_read(value) for value in code.co_consts if isinstance(value, CodeType)]
    literals = tuple(None if isinstance(value, CodeType) else value for value in code.co_consts)
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars
    parts = code.co_code, code.co_exceptiontable, counts, names, literals
    steps = list(dis.get_instructions(code))
    # `co_names` would also give attributes, such as the `y` of `row.y`.
    variables = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
    words = frozenset(word for word in (*code.co_names, *literals) if isinstance(word, str))
    return _Code(
        Contents((parts, tuple(one.digest for one in inner))).digest,
        tuple(sorted(variables.union(*(one.variables for one in inner)))),
        tuple(sorted(imports.union(*(one.imports for one in inner)))),
        words.union(*(one.words for one in inner)),
    )


def _is_special(name: str) -> bool:
    return name.startswith("__") or name == "_abc_impl"


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _ABSENT


def _pairs(mapping: Mapping) -> list[Any]:
    return [part for pair in list(mapping.items()) for part in pair]


class Contents:
    """A walk over `root` and all that it reaches. Installed code counts by name and version."""

    def __init__(self, root: Any) -> None:
        self.editable: list[Any] = []
        """The user's functions, classes and callable objects that were reached."""
        self.opaque: list[Any] = []
        """Objects that show no contents, such as locks. Only their types are in the digest."""
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._words: set[str] = set()
        self._modules: list[tuple[Mapping[str, Any], set[str], bool]] = []
        self._opened: set[str] = set()
        if isinstance(root, ModuleType):
            self._words.update(vars(root))
        pending = [root]
        while pending:
            while pending:
                pending.extend(self._parts(pending.pop()))
            pending = self._attributes_of_modules()
        self.digest = self._hash.digest()

    def _write(self, *words: object) -> None:
        self._hash.update(repr(words).encode(errors="backslashreplace"))

    def _is_own(self, module: object) -> bool:
        return not is_installed(module) or package_of(module) in self._opened

    def _parts(self, value: Any) -> Iterable[Any]:
        """Writes what `value` holds directly, and returns the objects that it refers to."""
        kind = type(value)
        if kind in ATOMS:
            self._write(value)
            return ()
        if kind is tuple:
            parts = value
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
            return ()
        else:
            self._seen[id(value)] = len(self._seen), value
            parts = self._opened_up(value)
        self._write(kind.__name__, len(parts))
        return parts

    def _opened_up(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is list:
            return value[:]
        if kind in (dict, MappingProxyType):
            return _pairs(value)
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            own = self._is_own(value.__name__)
            self._modules.append((vars(value), set(), own))
            return [] if own else [value.__name__, version_of(value.__name__)]
        if isinstance(value, jax.Array) or kind is np.ndarray or isinstance(value, np.generic):
            return self._array(value)
        return self._instance(value)

    def _named(self, value: Any) -> list[Any]:
        return [value.__module__, value.__qualname__, version_of(value.__module__)]

    def _function(self, function: FunctionType) -> list[Any]:
        variables = function.__globals__
        own = self._is_own(variables.get("__name__"))
        if not own and not self._is_own(function.__module__) and is_importable(function):
            return self._named(function)
        code = _read(function.__code__)
        parts: list[Any] = [code.digest, function.__defaults__, function.__kwdefaults__]
        parts += map(_held, function.__closure__ or ())
        if not own:  # such as what `jax.vmap` or `optax.adam` returns
            return [*parts, version_of(variables.get("__name__"))]
        self.editable.append(function)
        self._words |= code.words
        if _BY_STRING.intersection(code.variables):
            self._modules.append((variables, set(), True))
        parts += [variables.get(name, _ABSENT) for name in code.variables]
        package = variables.get("__package__")
        for name in code.imports:
            parts += [sys.modules.get(name), sys.modules.get(f"{package}.{name}".rstrip("."))]
        return [*parts, *_pairs(vars(function))]

    def _class(self, kind: type) -> list[Any]:
        package = package_of(home := home_of(kind))
        if package != LIBRARY and extends_library(kind):
            self._opened.add(package)  # a package of models is the user's, installed or not
        if self._is_own(home):
            self.editable.append(kind)
        elif package != LIBRARY:
            return self._named(kind)
        elif is_importable(kind):
            self.editable.append(kind)
            return [*self._named(kind), *kind.__bases__, *self._patches(kind)]
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if not _is_special(name) or (isinstance(member, _BEHAVIOUR) and "annotate" not in name)
        }
        fields = vars(kind).get("__dataclass_fields__", {}).values()
        declared = [(field.name, dict(field.metadata)) for field in fields]
        return [kind.__name__, *kind.__bases__, *_pairs(members), *declared]

    def _patches(self, kind: type) -> list[Any]:
        """Returns the members of a built-in class that a user may have put there."""
        found = []
        for name, member in list(vars(kind).items()):
            function = member.fget if type(member) is property else member
            function = getattr(function, "__func__", function)
            if _is_special(name) or (
                type(function) is FunctionType
                and function.__globals__.get("__name__") == kind.__module__
            ):
                continue
            found += [name, member]
        return found

    def _attributes_of_modules(self) -> list[Any]:
        """Returns the attributes that the code names, of the modules that it reaches."""
        found: list[Any] = []
        for variables, done, own in self._modules:
            for name in sorted(self._words.intersection(variables) - done):
                done.add(name)
                value = variables[name]
                is_data = type(value) in ATOMS or isinstance(value, np.ndarray | jax.Array)
                if not _is_special(name) and (own or is_data):
                    found += [name, value]
        return found

    def _array(self, array: Any) -> list[Any]:
        if isinstance(array, jax.Array):
            if is_traced(array) or array.is_deleted():
                self.opaque.append(array)
                return []
            if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
                return [str(array.dtype), _key_bits(array)]
            self._write(getattr(array, "weak_type", False))
        array = np.asarray(array)
        self._write(array.shape, str(array.dtype))
        if array.dtype.hasobject:
            return array.ravel().tolist()
        self._hash.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return []

    def _instance(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is MethodType:
            return [value.__func__, value.__self__]
        if kind is property:
            return [value.fget]
        if kind in (classmethod, staticmethod):
            return [value.__func__]
        if kind is functools.cached_property:
            return [value.func]
        if isinstance(value, enum.Enum):
            return [kind, value.name, value.value]
        if callable(value) and not self._is_own(home_of(value)):
            if is_importable(value):
                return self._named(value)
        elif callable(value) or self._is_own(home_of(kind)):
            self.editable.append(value)
        variables = getattr(value, "__dict__", None)
        if variables and "__wrapped__" in variables:  # such as `jax.jit` or `jax.custom_jvp`
            return [kind, *(part for name, part in variables.items() if name != "_jit_info")]
        if dataclasses.is_dataclass(value) and not self._is_own(home_of(kind)):
            return [kind, *(getattr(value, f.name, None) for f in dataclasses.fields(value))]
        return [kind, *self._pickled(value)]

    def _pickled(self, value: Any) -> list[Any]:
        """Returns the parts from which `pickle` would build an object again."""
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # each type refuses in its own way
            self.opaque.append(value)
            return _pairs(getattr(value, "__dict__", {}))
        if isinstance(recipe, str):
            return [recipe]
        return [*recipe[:3], *(items and list(items) for items in recipe[3:5])]


def is_traced(value: Any) -> bool:
    """Tells whether `value` stands for an array in a program that is being traced."""
    return any(kind.__name__ == "Tracer" for kind in type(value).__mro__)


def _key_bits(key: jax.Array) -> np.ndarray:
    with jax.ensure_compile_time_eval():
        return np.asarray(jax.random.key_data(key))
