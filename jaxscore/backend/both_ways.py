"""Gives both modes of differentiation to operations for which JAX has only one.

A fit takes gradients in reverse, and standard errors go forward. JAX cannot reverse a `while_loop`,
nor go forward through a `custom_vjp`. A product with their Jacobian can do both.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxscore.backend.programs import equations

_OWN_RULES = ("custom_jvp_call", "custom_linear_solve")


class _Alone:
    """A program of one equation."""

    def __init__(self, equation: Any) -> None:
        self.eqns = [equation]


def both_ways(equation: Any, apply: Callable[..., Sequence[Array]]) -> Callable:
    """Returns `apply`, which runs `equation`, in a form that either mode can differentiate."""
    within = equations(_Alone(equation), lambda inner: inner.primitive.name in _OWN_RULES)
    names = {inner.primitive.name for inner in within}
    if "custom_vjp_call" in names:
        return _by_jacobian(apply, jax.jacrev)
    return _by_jacobian(apply, jax.jacfwd) if "while" in names else apply


def _is_real(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _by_jacobian(apply: Callable[..., Sequence[Array]], jacobian: Callable) -> Callable:
    def rule(inputs: tuple, tangents: tuple) -> tuple[list[Array], list[Any]]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        outputs = wrapped(*inputs)
        if any(map(jnp.iscomplexobj, (*inputs, *outputs))):
            raise TypeError(
                "A while_loop or a custom_vjp on complex numbers cannot be differentiated here. "
                "Carry the real and imaginary parts, or use lax.scan or jax.custom_jvp."
            )

        def reals(*values: Array) -> list[Array]:
            return [output for output in apply(*values) if _is_real(output)]

        def pushed(blocks: Sequence[Array]) -> Array:
            terms = [
                (block * jnp.expand_dims(t, range(block.ndim - t.ndim))).sum(range(-t.ndim, 0))
                for block, t in zip(blocks, (tangents[i] for i in moving), strict=True)
            ]
            return sum(terms[1:], terms[0])

        rows = iter(jacobian(reals, moving)(*inputs))
        return outputs, [
            pushed(next(rows)).astype(output.dtype)
            if _is_real(output)
            else np.zeros(output.shape, jax.dtypes.float0)
            for output in outputs
        ]

    wrapped = jax.custom_jvp(lambda *values: list(apply(*values)))
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
