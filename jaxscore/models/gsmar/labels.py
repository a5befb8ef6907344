"""The order of regimes. Those of one kind, and under one constraint, can change places."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp

from jaxscore.models.base import Params
from jaxscore.models.gsmar.layout import Layout


def weights(layouts: Sequence[Layout], params: Params) -> list[Any]:
    """Every regime's weight, the last one's included."""
    given = [params[one.prefix + "weight"] for one in layouts[:-1]]
    return [*given, 1 - sum(given)]


def _alike(one: Layout, other: Layout) -> bool:
    return (one.student, one.matrix) == (other.student, other.matrix)


def reordered(layouts: Sequence[Layout], params: Params, order: Sequence[Layout]) -> dict[str, Any]:
    """The parameters once the regimes stand in `order`."""
    shares = dict(zip(layouts, weights(layouts, params), strict=True))
    moved = {name: value for name, value in params.items() if "." not in name}
    for place, one in zip(layouts, order, strict=True):
        moved |= {place.prefix + name.removeprefix(one.prefix): params[name] for name in one.own}
        if place != layouts[-1]:
            moved[place.prefix + "weight"] = shares[one]
    return moved


def orders(layouts: Sequence[Layout]) -> Iterator[tuple[Layout, ...]]:
    """Every order that leaves the model as it is, the present one first."""
    return (order for order in itertools.permutations(layouts) if all(map(_alike, layouts, order)))


def by_weight(layouts: Sequence[Layout], params: Params) -> Params:
    """The standard order: by decreasing weight."""
    shares = weights(layouts, params)
    rows = [[*(params[n] for n in one.own), w] for one, w in zip(layouts, shares, strict=True)]
    for (i, one), (j, other) in itertools.combinations(enumerate(layouts), 2):
        if _alike(one, other):
            swap, pairs = rows[j][-1] > rows[i][-1], list(zip(rows[i], rows[j], strict=True))
            rows[i] = [jnp.where(swap, b, a) for a, b in pairs]
            rows[j] = [jnp.where(swap, a, b) for a, b in pairs]
    names = [(*one.own, one.prefix + "weight") for one in layouts]
    values = dict(zip(itertools.chain(*names), itertools.chain(*rows), strict=True))
    return {name: values.get(name, value) for name, value in params.items()}
