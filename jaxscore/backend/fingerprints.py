"""Fingerprints of what a model computes, which are the keys of every cache of traced code.

A value has a frozen frame, such as a model's fields, and *roots*: the classes, functions and
arrays in that frame, which may be edited. A frame is digested once, and a root once in each call
of the library.
"""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import operator
import weakref
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax

from jaxscore.backend.contents import ATOMS, Contents
from jaxscore.backend.origins import LIBRARY, is_installed, is_users, package_of


class _Frame(NamedTuple):
    text: str
    roots: tuple[Any, ...]


class _Root(NamedTuple):
    value: Any
    digest: bytes
    contents: Contents

    @property
    def reaches_users_code(self) -> bool:
        """Whether it is the user's, or holds something of theirs, as a `partial` may."""
        return is_users(self.value) or any(map(is_users, self.contents.editable))


class Same:
    """A key that equals only another for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value


_frames: dict[int, _Frame] = {}
_aliases: dict[bytes, bytes] = {}
_built_in: dict[type, tuple[list[Any], _Root]] = {}
_last_traced: dict[int, bytes] = {}
_this_call: contextvars.ContextVar[dict[int, _Root] | None] = contextvars.ContextVar(
    "roots", default=None
)
_within_trace = contextvars.ContextVar("within_trace", default=False)


def _remember(table: dict[int, Any], owner: Any, entry: Any) -> None:
    """Keeps an entry for as long as its owner lives."""
    with contextlib.suppress(TypeError):  # not everything takes a weak reference
        if id(owner) not in table:
            weakref.finalize(owner, table.pop, id(owner), None).atexit = False
        table[id(owner)] = entry


def _is_frozen(value: Any) -> bool:
    options = getattr(type(value), "__dataclass_params__", None)
    return isinstance(value, eqx.Module) or bool(options and options.frozen)


def _joined(opening: str, parts: Any, *roots: Any) -> _Frame:
    frames = [_frame(part) for part in parts]
    text = f"{opening}({','.join(frame.text for frame in frames)})"
    return _Frame(text, roots + tuple(root for frame in frames for root in frame.roots))


def _frame(value: Any) -> _Frame:
    kind = type(value)
    if kind in ATOMS:
        return _Frame(repr(value), ())
    if known := _frames.get(id(value)):
        return known
    if isinstance(value, tuple):
        return _joined("", value) if kind is tuple else _joined("*", value, kind)
    if kind is frozenset:
        return _joined("set", sorted(value, key=repr))
    if not _is_frozen(value):
        return _Frame("*", (value,))
    ours = package_of(kind.__module__) == LIBRARY
    fields = [field for field in dataclasses.fields(value) if field.compare or not ours]
    frame = _joined("*", [getattr(value, field.name, None) for field in fields], kind)
    _remember(_frames, value, frame)
    return frame


def _walked(value: Any) -> _Root:
    contents = Contents(value)
    return _Root(value, _aliases.get(contents.digest, contents.digest), contents)


def _current(value: Any) -> _Root:
    if not (isinstance(value, type) and package_of(value.__module__) == LIBRARY):
        return _walked(value)
    # Every call meets several built-in classes, and to see that none was patched is quick.
    members = [member for base in value.__mro__[:-1] for member in vars(base).values()]
    before, root = _built_in.get(value, ([], None))
    if not (root and len(before) == len(members) and all(map(operator.is_, before, members))):
        root = _walked(value)
        if not root.reaches_users_code:
            _built_in[value] = members, root
    return root


@contextlib.contextmanager
def one_call() -> Iterator[None]:
    """Marks one call of the library, in the course of which the user edits nothing."""
    token = _this_call.set({}) if _this_call.get() is None else None
    try:
        yield
    finally:
        if token:
            _this_call.reset(token)


class Fingerprint:
    """The state of `value`, and of all the code and data that it reaches.

    `digest` depends on contents alone, so it is the same in another process. It stands for the
    value only if `opaque` is empty. `afresh` reads again what this call has already read.
    """

    def __init__(self, value: Any, afresh: bool = False) -> None:
        frame, known = _frame(value), _this_call.get()
        afresh = afresh and not _within_trace.get()
        self._roots: dict[int, _Root] = {}
        for root in frame.roots:
            if id(root) not in self._roots:
                found = None if afresh or known is None else known.get(id(root))
                self._roots[id(root)] = found or _current(root)
        if known is not None:
            known.update(self._roots)
        digests = b"".join(self._roots[id(root)].digest for root in frame.roots)
        self.digest = hashlib.sha256(frame.text.encode() + digests).digest()
        self.opaque = tuple(Same(o) for r in self._roots.values() for o in r.contents.opaque)

    @property
    def key(self) -> Hashable:
        """What to file a result under, in this process."""
        return self.digest, self.opaque

    @property
    def users_code(self) -> dict[Same, bytes]:
        """The digest of each of the user's own roots."""
        return {Same(r.value): r.digest for r in self._roots.values() if r.reaches_users_code}

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Marks where the code is traced. JAX first forgets what it traced before an edit."""
        if _within_trace.get():  # the outer one reaches all that this does
            yield
            return
        # JAX files traces under the function alone, as for `lax.cond` and a user's `jax.jit`.
        reached = {id(v): v for root in self._roots.values() for v in root.contents.editable}
        now = {number: _current(value).digest for number, value in reached.items()}
        if any(_may_be_stale(reached[number], digest) for number, digest in now.items()):
            jax.clear_caches()
        for number, digest in now.items():
            _remember(_last_traced, reached[number], digest)
        token = _within_trace.set(True)
        try:
            with self.running() as changed:
                yield
        finally:
            _within_trace.reset(token)
        for value in reached.values() if changed else ():
            _remember(_last_traced, value, _current(value).digest)

    @contextlib.contextmanager
    def running(self) -> Iterator[list[Any]]:
        """Marks where the code runs. What it does to itself, as to a counter, is not an edit."""
        changed: list[Any] = []
        yield changed
        for root in self._roots.values():
            after = Contents(root.value).digest if root.reaches_users_code else root.digest
            if _aliases.get(after, after) != root.digest:
                _aliases.setdefault(after, root.digest)
                changed.append(root.value)


def tracing(value: Any) -> contextlib.AbstractContextManager:
    """Marks a trace of `value` that no cache of ours keeps, as `Fingerprint.tracing` does."""
    return contextlib.nullcontext() if _within_trace.get() else Fingerprint(value, True).tracing()


def _may_be_stale(value: Any, digest: bytes) -> bool:
    if id(value) in _last_traced:
        return _last_traced[id(value)] != digest
    # The user may have called a jitted function of theirs before the edit.
    return isinstance(value, jax.stages.Wrapped)


@functools.lru_cache(maxsize=1024)
def nodes_of(structure: Any) -> tuple[Any, ...]:
    """Returns the classes in the structure of a pytree, with their static data."""
    kind, static = structure.node_data() or (tuple, None)
    plain = kind in (tuple, list, dict, type(None)) or (
        issubclass(kind, tuple) and is_installed(kind.__module__)
    )
    inner = tuple(node for child in structure.children() for node in nodes_of(child))
    return inner if plain else (kind, tuple(static) if type(static) is list else static, *inner)


def forget() -> None:
    """Drops what was learnt of the code that has been traced."""
    _aliases.clear()
    _built_in.clear()
    nodes_of.cache_clear()
