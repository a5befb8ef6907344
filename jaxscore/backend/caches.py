"""Caches whose keys follow what code computes, so that an edit takes effect at the next call."""

import functools
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxscore.backend import fingerprints, slowdowns
from jaxscore.backend.disk import empty_own_folder
from jaxscore.backend.fingerprints import Fingerprint, nodes_of

Result = TypeVar("Result")

_stores: "weakref.WeakSet[Store]" = weakref.WeakSet()


class Store:
    """The `most` entries that were last used. `clear_memory` empties it."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()
        _stores.add(self)

    def get(self, key: Hashable) -> Any:
        """Returns the entry, or None."""
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
            return entry

    def put(self, key: Hashable, entry: Any) -> None:
        """Adds an entry."""
        with self._lock:
            self._entries[key] = entry
            if len(self._entries) > self._most:
                self._entries.popitem(last=False)

    def clear(self) -> None:
        """Drops every entry."""
        with self._lock:
            self._entries.clear()


def cached(function: Callable[..., Result]) -> Callable[..., Result]:
    """Remembers the results of a function of models, until their code or data is edited."""
    store = Store(512)

    @functools.wraps(function)
    def remembering(*arguments: Any) -> Result:
        if (entry := store.get(Fingerprint(arguments).key)) is None:
            with fingerprints.one_call():
                fingerprint = Fingerprint(arguments, afresh=True)
                with fingerprint.tracing():
                    entry = (function(*arguments),)
            store.put(fingerprint.key, entry)
        return entry[0]

    return remembering


def jit_following_edits(function: Callable) -> Callable:
    """Works as `eqx.filter_jit`, but traces again once a class among the arguments is edited."""

    def classes(arguments: tuple) -> tuple:
        return nodes_of(jax.tree.structure(arguments))

    @eqx.filter_jit
    @functools.wraps(function)
    def keyed(_: "_Static", *arguments: Any) -> Any:
        with fingerprints.tracing(classes(arguments)):
            return function(*arguments)

    return lambda *arguments: keyed(_Static(Fingerprint(classes(arguments)).key), *arguments)


class _Static(eqx.Module):
    key: Hashable = eqx.field(static=True)


def clear_memory() -> None:
    """Drops all the compiled and traced code in this process."""
    for store in list(_stores):
        store.clear()
    fingerprints.forget()
    slowdowns.forget()
    jax.clear_caches()


def clear_cache() -> None:
    """Drops all compiled code: that in memory, and the command line's folder on disk.

    A folder chosen with JAX_COMPILATION_CACHE_DIR is left alone. Edits to a model need no call.
    """
    clear_memory()
    empty_own_folder()
