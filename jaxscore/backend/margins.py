"""Reads conditions such as `alpha + beta < 1` as numbers that are positive where they hold.

A model states its requirements as true or false, which shows an optimiser where a wall is but not
which way it runs. The comparisons in the traced conditions give that.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.staging import STAGING

_ORDERS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}
_RESHAPES = ("broadcast_in_dim", "reshape", "squeeze", "convert_element_type", "copy", "transpose")
_JOINS = ("concatenate", "stack")


def margins(conditions: Callable[[Any], Sequence[Any]], argument: Any) -> Array:
    """One number for each comparison that must hold. A condition of any other kind has none."""
    if STAGING.why_off():  # both replay a traced program
        return jnp.zeros(0)
    closed = jax.make_jaxpr(lambda a: [jnp.asarray(c) for c in conditions(a)])(argument)
    _, found = _evaluate(closed, jax.tree.leaves(argument), [None] * len(closed.jaxpr.invars))
    return jnp.concatenate([jnp.zeros(0), *(one for one in found if one is not None)])


def _evaluate(closed: Any, inputs: Sequence[Any], known: Sequence[Any]) -> tuple[list, list]:
    """The results of a traced program, and the margins of those that are conditions."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))
    slack = dict(zip(jaxpr.invars, known, strict=True))

    def read(atoms: Sequence[Any]) -> tuple[list, list]:
        pairs = [(a.val, None) if hasattr(a, "val") else (values[a], slack.get(a)) for a in atoms]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    for equation in jaxpr.eqns:
        primitive, (arguments, parts) = equation.primitive, read(equation.invars)
        if primitive.name == "jit":
            results, found = _evaluate(equation.params["jaxpr"], arguments, parts)
        else:
            result = primitive.bind(*arguments, **primitive.get_bind_params(equation.params))
            results = result if primitive.multiple_results else [result]
            found = [_margin(primitive.name, arguments, parts, one) for one in results]
        values |= dict(zip(equation.outvars, results, strict=True))
        slack |= dict(zip(equation.outvars, found, strict=True))
    return read(jaxpr.outvars)


def _margin(name: str, arguments: Sequence[Any], parts: Sequence[Any], result: Any) -> Any:
    """The margins that are all positive where all of `result` is true, or None."""
    if jnp.result_type(result) != np.bool_:
        return None
    if name in _ORDERS and jnp.issubdtype(jnp.result_type(arguments[0]), jnp.floating):
        return jnp.ravel(_ORDERS[name] * (arguments[0] - arguments[1]))
    known = [part for part in parts if part is not None]
    if known and name in ("and", "reduce_and", *_JOINS, *_RESHAPES):
        return jnp.concatenate(known)
    if known and name in ("or", "not") and jnp.size(result) == 1:
        least = jnp.stack([part.min() for part in known]).max(keepdims=True)
        return -least if name == "not" else least
    return None
