"""Functions of one array that JAX treats as single operations, or else as ordinary functions."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.features import TINY, Feature
from jaxscore.backend.settings import compiling_quickly

Elementwise = Callable[..., Array]


def floating(x: ArrayLike) -> Array:
    """`x` as an array of floats, in its own precision if it has one."""
    if not isinstance(x, Array):
        x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.floating) else x * 1.0


_natively = contextvars.ContextVar("natively", default=False)


@contextlib.contextmanager
def natively(wanted: bool = True) -> Iterator[None]:
    """Traces with the native functions, which compile far faster, for code outside hot loops."""
    token = _natively.set(wanted)
    try:
        yield
    finally:
        _natively.reset(token)


def rebind(primitive: Any, x: Array, **static: Any) -> Array:
    """Applies one of these primitives as the current scope asks."""
    return primitive.bind(x, **static | {"plain": _natively.get() or compiling_quickly()})


def elementwise_primitive(
    name: str, formula: Elementwise, derivative: Elementwise, native: Elementwise | None = None
) -> Elementwise:
    """Makes a function of one array, and of static keywords, a single operation.

    `derivative` takes the argument and the result. Where `native` is given, `formula` serves
    only float64 on a CPU.
    """
    primitive = functools.cache(lambda: _registered(name, formula, derivative, native))

    @functools.cache
    def ordinary(**static: Any) -> Elementwise:
        function = jax.custom_jvp(lambda x: formula(x, **static))
        function.defjvps(lambda tangent, y, x: tangent * derivative(x, y, **static))
        return jax.jit(function)

    def apply(x: ArrayLike, **static: Any) -> Array:
        if ELEMENTARY.seems_on():
            return rebind(primitive(), floating(x), **static)
        return native(floating(x), **static) if native else ordinary(**static)(floating(x))

    return apply


def _registered(
    name: str, formula: Elementwise, derivative: Elementwise, native: Elementwise | None
) -> Any:
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    primitive = Primitive(f"jaxscore_{name}")

    @functools.cache
    def compiled(**static: Any) -> Callable[[Array], Array]:
        return jax.jit(functools.partial(primitive.bind, **static))

    def evaluate(x: Array, **static: Any) -> Array:
        with jax.disable_jit(False):
            return compiled(**static)(x)

    def anywhere(x: Array, plain: bool, **static: Any) -> Array:
        with natively(plain):
            return (native or formula)(x, **static)

    def on_cpu(x: Array, plain: bool, **static: Any) -> Array:
        return (
            anywhere(x, plain, **static) if plain or x.dtype != "float64" else formula(x, **static)
        )

    def push(tangent: Array, y: Array, x: Array, plain: bool, **static: Any) -> Array:
        with natively(plain):
            return tangent * derivative(x, y, **static)

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(lambda x, **_: x)
    ad.defjvp2(primitive, push)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(anywhere, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), "cpu")
    return primitive


def _example() -> Any:
    """Returns a function that needs every rule of a primitive."""
    primitive = _registered("probe", lax.neg, lambda _, y: y, None)
    return jax.jit(jax.vmap(jax.grad(functools.partial(rebind, primitive))))


ELEMENTARY = Feature(
    "elementary",
    "logarithms and sines are computed one number at a time",
    probe=lambda: _example().lower(TINY),
    glance=lambda: _example().eval_shape(TINY),
)
