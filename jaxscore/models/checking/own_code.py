"""Which parts of a model are the user's own code."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxscore.models.config import OWN_CODE, Specification


def is_own(code: Any) -> bool:
    """Tells whether a class or a function was written outside the library."""
    return not str(getattr(code, "__module__", "")).startswith("jaxscore.")


def defines(owner: Any, method: str) -> bool:
    """Tells whether the user, rather than the library, wrote this method of an object."""
    return is_own(next(base for base in type(owner).__mro__ if method in vars(base)))


def own_parts(model: Specification) -> list[str]:
    """Names the user's model, or else the user's classes and functions inside a built-in one."""
    if is_own(type(model)):
        return [type(model).__name__]
    return list(dict.fromkeys(_marked(model.to_config())))


def _marked(config: Any) -> Iterator[str]:
    if isinstance(config, Mapping):
        if OWN_CODE in config:
            yield config[OWN_CODE]
        config = list(config.values())
    if isinstance(config, list):
        for part in config:
            yield from _marked(part)
