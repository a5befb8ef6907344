"""The link on which a parameter moves, when it is not that of its own domain."""

import math
import numbers
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxscore.errors import SpecificationError, unknown
from jaxscore.parameters.domains import Domain, between, greater_than, positive, real, unit

Link = str | tuple[float, ...] | None
"""As plain data: a name, the finite ends of a domain, or None for the parameter's own."""


class _Square(Domain):
    """Positive numbers whose link is their square, so that a scale moves as a variance."""

    def from_link(self, f: Array) -> Array:
        return jnp.sqrt(f)

    def to_link(self, value: Array) -> Array:
        return value**2

    def link_slope(self, value: Any) -> Any:
        return 0.5 / value


_NAMED = {"identity": real, "log": positive, "logit": unit, "square": _Square(0.0)}


def link_domain(link: str | tuple[float, ...]) -> Domain:
    """The domain that carries this link."""
    if isinstance(link, str):
        return _NAMED[link]
    return between(*link) if len(link) == 2 else greater_than(*link)


def checked_link(link: Any) -> Link:
    """A user's `link=` as plain data."""
    if link is None or isinstance(link, str):
        if link is not None and link not in _NAMED:
            raise unknown("link", link, _NAMED)
        return link
    if type(link) is Domain:
        link = [end for end in (link.low, link.high) if math.isfinite(end)]
        if not link:
            return "identity"
    listed = isinstance(link, list | tuple) and len(link) in (1, 2)
    if not (listed and all(isinstance(end, numbers.Real) for end in link)):
        raise SpecificationError(
            f"link must be one of {', '.join(_NAMED)}, or js.greater_than(a) or js.between(a, b), "
            f"not {link!r}."
        )
    ends = tuple(map(float, link))
    return next((name for name, named in _NAMED.items() if named == link_domain(ends)), ends)
