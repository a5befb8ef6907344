"""Carries a value to a worker so that it computes there what it computes here, or refuses to."""

import contextlib
import uuid
import weakref
from typing import Any

from jaxscore.backend.fingerprints import Fingerprint
from jaxscore.backend.pickling import dumps, dumps_whole, loads
from jaxscore.errors import SpecificationError

_packed_here: "weakref.WeakValueDictionary[uuid.UUID, Parcel]" = weakref.WeakValueDictionary()


def _refusal(cause: object) -> SpecificationError:
    return SpecificationError(
        f"The model, or a function that goes with it, cannot be sent to the workers as it is: "
        f"{cause}. Remove that from what its code refers to, or put the code in a module that "
        "every worker imports in the same state. Without client= it runs here."
    )


class Parcel:
    """A pickled value.

    A script's code travels whole. That of the user's modules travels by name, and also whole, for
    a worker that lacks a module or has it in another state.
    """

    def __init__(self, value: Any) -> None:
        self._value, self._label = value, uuid.uuid4()
        self._whole: bytes | str = b""
        try:
            self._data, by_name = dumps(value)
        except Exception as error:  # each type refuses in its own way
            raise _refusal(error) from error
        self._names, self._digest = dumps(tuple(by_name))[0], Fingerprint(tuple(by_name)).digest
        if by_name:
            try:
                self._whole = dumps_whole(value)
            except Exception as error:
                self._whole = f"a worker's copy of your module differs from this one, and {error}"
        _packed_here[self._label] = self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": None}

    def _names_the_same_code(self) -> bool:
        with contextlib.suppress(Exception):  # importing a user's module can raise anything
            return Fingerprint(loads(self._names), afresh=True).digest == self._digest
        return False

    def opened(self) -> Any:
        """Returns the value."""
        # Unpickling where it was packed would overwrite the methods of the user's plain classes.
        if original := _packed_here.get(self._label):
            return original._value
        data = self._data if self._names_the_same_code() else self._whole
        if isinstance(data, str):
            raise _refusal(data)
        try:
            return loads(data)
        except Exception as error:
            raise _refusal(f"a worker could not rebuild it ({error!r})") from error
