"""Elementary functions that vectorise on a CPU.

XLA calls the C library once an element for float64 `sin`, `cos`, `log`, `log1p` and `expm1`.
Each function here is a JAX primitive that lowers to a polynomial in that case, and to the native
operation on any other device or type. As one primitive, it also keeps traced programs short.

Each formula ends in a division on purpose. XLA copies a chain of cheap operations into every
loop that uses its result, but it computes a quotient once.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxscore.backend.primitives import Elementwise, elementwise_primitive
from jaxscore.backend.primitives import floating as floating
from jaxscore.backend.primitives import natively as natively


def _estrin(x: Array, coefficients: Sequence[Any]) -> Array:
    """A polynomial by pairs of terms, which waits on fewer products than Horner's rule."""
    terms = list(coefficients)
    if len(terms) < 2:
        return jnp.full_like(x, sum(terms))
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _polynomial_slope(x: Array, _: Array, coefficients: tuple[float, ...]) -> Array:
    return polynomial(x, coefficients=tuple(k * c for k, c in enumerate(coefficients))[1:])


polynomial = elementwise_primitive("polynomial", _estrin, _polynomial_slope)

_SINE = [(-1) ** k / math.factorial(2 * k + 3) for k in range(10)]
_COSINE = [(-1) ** k / math.factorial(2 * k + 2) for k in range(11)]
_ATANH = [2 / (2 * k + 3) for k in range(10)]
_EXPONENTIAL = [1 / math.factorial(k + 2) for k in range(12)]
# Leading parts short enough that their products with a whole number are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_LOG2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_INTEGER_SHIFT = 1.5 * 2.0**52


def _half_turns(x: Array) -> tuple[Array, Array]:
    """The distance from the nearest multiple of pi, and that multiple's cosine."""
    turns = lax.floor(x * (1 / math.pi) + 0.5)
    for part in _PI_PARTS:
        x = x - turns * part
    # Past 2^53 the remainder means nothing, but a sine must stay bounded.
    return lax.clamp(-2.0, x, 2.0), 1 - 2 * (turns - 2 * lax.floor(turns * 0.5))


def _sin(x: Array) -> Array:
    rest, sign = _half_turns(x)
    square = rest * rest
    return (rest - rest * square * _estrin(square, _SINE)) / sign


def _cos(x: Array) -> Array:
    rest, sign = _half_turns(x)
    square = rest * rest
    return (1 - square * _estrin(square, _COSINE)) / sign


def _logarithm(x: Array, excess: Array | None = None) -> Array:
    """log(x), using `excess` = x - 1 where that is known more exactly than x."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    fraction = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if excess is not None:
        fraction = lax.select(exponent == 0, excess, fraction)
    ratio = fraction / (2 + fraction)
    square = ratio * ratio
    value = fraction - ratio * (fraction - square * _estrin(square, _ATANH))
    value += exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
    at_an_end = (x == 0) | (x == jnp.inf)
    value = jnp.where(x == 0, -1, value)
    return value / jnp.where(at_an_end, 0.0, jnp.where(x > 0, 1.0, jnp.nan))


def _power_of_two(whole: Array) -> Array:
    bits = lax.bitcast_convert_type(whole + (_INTEGER_SHIFT + 1023), jnp.int64)
    return lax.bitcast_convert_type(bits << 52, jnp.float64)


def _exp(x: Array, minus_one: bool = False) -> Array:
    x = lax.clamp(-708.8, x, 710.0)
    whole = lax.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - whole * _LOG2_PARTS[0] - whole * _LOG2_PARTS[1]
    excess = rest + rest * rest * _estrin(rest, _EXPONENTIAL)
    # Near overflow 2^-whole is not a normal number, so the numerator takes part of it.
    high = whole > 1000
    share, divisor = jnp.where(high, 16.0, 1.0), _power_of_two(jnp.where(high, 4 - whole, -whole))
    return (share * excess + (share - divisor if minus_one else share)) / divisor


sin = elementwise_primitive("sin", _sin, lambda x, _: cos(x), lax.sin)
cos: Elementwise = elementwise_primitive("cos", _cos, lambda x, _: -sin(x), lax.cos)
exp = elementwise_primitive("exp", _exp, lambda _, y: y, lax.exp)
expm1 = elementwise_primitive("expm1", lambda x: _exp(x, True), lambda x, _: exp(x), lax.expm1)
log = elementwise_primitive("log", _logarithm, lambda x, _: 1 / x, lax.log)
log1p = elementwise_primitive(
    "log1p", lambda x: _logarithm(1 + x, x), lambda x, _: 1 / (1 + x), lax.log1p
)
logistic: Elementwise = elementwise_primitive(
    "logistic", lambda x: 1 / (1 + exp(-x)), lambda x, y: y * logistic(-x), lax.logistic
)
softplus = elementwise_primitive(
    "softplus", lambda x: jnp.maximum(x, 0) + log1p(exp(-abs(x))), lambda x, _: logistic(x)
)

VECTORISED = {
    "sin": sin,
    "cos": cos,
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "logistic": logistic,
}
"""The replacement for each of JAX's own operations, by its name."""


def wrap(angle: Any) -> Any:
    """An angle, or a NumPy or JAX array of them, moved into [-pi, pi)."""
    floor = jnp.floor if isinstance(angle, Array) else np.floor
    turned = angle - 2 * math.pi * floor(angle / (2 * math.pi) + 0.5)
    # Rounding can leave either end one step outside.
    return turned + 2 * math.pi * (1.0 * (turned < -math.pi) - 1.0 * (turned >= math.pi))


def log_sum_exp(terms: Sequence[Array]) -> Array:
    """The log of the sum of exponentials of separate arrays, without stacking them."""
    if len(terms) == 1:
        return terms[0]
    top = functools.reduce(jnp.maximum, [lax.stop_gradient(term) for term in terms])
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + log(sum(exp(term - top) for term in terms))


def log_one_minus_exp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    near = x > -math.log(2)
    return jnp.where(near, log(-expm1(jnp.where(near, x, -1))), log1p(-exp(jnp.where(near, -1, x))))
