"""Reads and rewrites traced programs, with those that their loops and branches hold."""

from collections.abc import Callable, Iterator
from typing import Any

import jax


def _is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def _programs_in(value: Any) -> Iterator[Any]:
    if _is_program(value):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _programs_in(part)


def equations(program: Any, skipped: Callable[[Any], bool] = lambda _: False) -> Iterator[Any]:
    """Yields every equation at any depth, but for the `skipped` and what they hold."""
    seen, pending = set(), [program]
    while pending:
        for equation in pending.pop().eqns:
            if not skipped(equation):
                yield equation
                for inner in _programs_in(tuple(equation.params.values())):
                    if id(inner) not in seen:
                        seen.add(id(inner))
                        pending.append(inner)


def replaced(program: Any, replacement: Callable[[Any], Callable | None]) -> Any:
    """Returns the program with a function in place of each equation that has a `replacement`."""

    @_by_identity
    def within(value: Any) -> Any:
        if isinstance(value, tuple):
            parts = [within(part) for part in value]
            if all(new is old for new, old in zip(parts, value, strict=True)):
                return value
            return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
        if not _is_program(value):
            return value
        if (inner := getattr(value, "jaxpr", value)) is not value:
            return value if within(inner) is inner else value.replace(jaxpr=within(inner))
        changed = [rewritten(equation) for equation in value.eqns]
        same = all(new is old for new, old in zip(changed, value.eqns, strict=True))
        return value if same else value.replace(eqns=changed)

    def rewritten(equation: Any) -> Any:
        if function := replacement(equation):
            shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars]
            (call,) = jax.make_jaxpr(jax.jit(function))(*shapes).eqns
            return call.replace(invars=equation.invars, outvars=equation.outvars)
        params = {name: within(value) for name, value in equation.params.items()}
        same = all(params[name] is value for name, value in equation.params.items())
        return equation if same else equation.replace(params=params)

    return within(program)


def _by_identity(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Makes a program that is called from several places stay one program."""
    known: dict[int, tuple[Any, Any]] = {}

    def remembering(value: Any) -> Any:
        if id(value) not in known:
            known[id(value)] = value, function(value)
        return known[id(value)][1]

    return remembering
