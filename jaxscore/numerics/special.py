"""Gamma and Bessel functions that vectorise and keep their digits, with all derivatives."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.backend.elementary import (
    Elementwise,
    elementwise_primitive,
    floating,
    log,
    log1p,
    polynomial,
)

LOG_2PI = math.log(2 * math.pi)

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_STIRLING = tuple(b / ((2 * k + 1) * (2 * k + 2)) for k, b in enumerate(_BERNOULLI))
_STIRLING_FROM = 10


def _stirling_series(x: Array, order: int) -> Array:
    """A derivative of the asymptotic series for the error of Stirling's formula."""
    terms = tuple(c * math.perm(2 * k + order, order) for k, c in enumerate(_STIRLING))
    inverse = 1 / x
    return (-1) ** order * inverse ** (order + 1) * polynomial(inverse**2, coefficients=terms)


def _stirling_formula(x: Array, order: int) -> Array:
    """A derivative of (x - 1/2) log x - x + log(2 pi)/2."""
    if order == 0:
        return (x - 0.5) * log(x) - x + LOG_2PI / 2
    if order == 1:
        return log(x) - 0.5 / x
    return (-1) ** order * math.factorial(order - 2) * (1 + (order - 1) / 2 / x) / x ** (order - 1)


def _log_gamma(x: Array, order: int) -> Array:
    small = x < _STIRLING_FROM
    large = jnp.where(small, x + _STIRLING_FROM, x)
    steps = [x + k for k in range(_STIRLING_FROM)]
    if order == 0:
        climb = log(math.prod(steps))
    else:
        climb = -((-1) ** order) * math.factorial(order - 1) * sum(1 / s**order for s in steps)
    value = _stirling_formula(large, order) + _stirling_series(large, order)
    return (value - jnp.where(small, climb, 0)) / jnp.where(x >= 0, 1.0, jnp.nan)


def _stirling_error(x: Array, order: int) -> Array:
    direct = _log_gamma(x, order) - _stirling_formula(x, order)
    return jnp.where(x < _STIRLING_FROM, direct, _stirling_series(x, order))


_log_gamma_derivative: Elementwise = elementwise_primitive(
    "log_gamma", _log_gamma, lambda x, _, order: _log_gamma_derivative(x, order=order + 1)
)
_stirling_derivative: Elementwise = elementwise_primitive(
    "stirling_error", _stirling_error, lambda x, _, order: _stirling_derivative(x, order=order + 1)
)


def log_gamma(x: ArrayLike) -> Array:
    """log Gamma(x) for x > 0."""
    return _log_gamma_derivative(x, order=0)


def polygamma(n: int, x: ArrayLike) -> Array:
    """The digamma function (n = 0) and its derivatives, for x > 0."""
    return _log_gamma_derivative(x, order=n + 1)


def stirling_error(x: ArrayLike, order: int = 0) -> Array:
    """log Gamma(x) minus Stirling's formula, or a derivative of that.

    Differences of these do not cancel when x is large.
    """
    return _stirling_derivative(x, order=order)


def log_quotient(top: ArrayLike, bottom: ArrayLike, gap: Array) -> Array:
    """log(top / bottom), to full relative precision if `gap` = top - bottom has it."""
    sign = jnp.where(gap > 0, 1.0, -1.0)
    return sign * log1p(sign * gap / jnp.where(gap > 0, bottom, top))


def log_gamma_excess(a: ArrayLike, b: ArrayLike) -> Array:
    """log(Gamma(a + b) / (Gamma(a) * a^b)), which tends to 0 as `a` grows."""
    a = floating(a)
    return (a + b - 0.5) * log1p(b / a) - b + stirling_error(a + b) - stirling_error(a)


def log_beta(a: ArrayLike, b: ArrayLike) -> Array:
    """log Beta(a, b), accurate when either argument is huge."""
    # minimum and maximum would share the derivative at a tie, and spoil the second one.
    ordered = floating(a) < b
    small, large = jnp.where(ordered, a, b), jnp.where(ordered, b, a)
    return log_gamma(small) - small * log(large) - log_gamma_excess(large, small)


_BESSEL_SWITCH = 20.0
_I0_SERIES = tuple(100.0**k / math.factorial(k) ** 2 for k in range(36))  # in (x / 20)^2
_I1_SERIES = tuple(c / (k + 1) for k, c in enumerate(_I0_SERIES))


def _hankel(order: int) -> tuple[float, ...]:
    """Coefficients in 20/x of I(x) * sqrt(2 pi x) * exp(-x)."""
    factors = [((2 * k - 1) ** 2 - 4 * order**2) / (8 * _BESSEL_SWITCH * k) for k in range(1, 24)]
    return tuple(math.prod(factors[:k]) * 1.0 for k in range(24))


def _bessel_ranges(x: ArrayLike) -> tuple[Array, Array, Array]:
    """Where the power series applies, and an argument that is safe for each of the two series."""
    x = floating(x)
    small = x < _BESSEL_SWITCH
    return small, jnp.where(small, x, 0), jnp.where(small, _BESSEL_SWITCH, x)


_HANKEL_GAP = tuple(a - b for a, b in zip(_hankel(1), _hankel(0), strict=True))


def _log_i0e(x: Array) -> Array:
    small, low, high = _bessel_ranges(x)
    near = polynomial((low / _BESSEL_SWITCH) ** 2, coefficients=_I0_SERIES)
    far = polynomial(_BESSEL_SWITCH / high, coefficients=_hankel(0)) / jnp.sqrt(2 * math.pi * high)
    return (log(jnp.where(small, near, far)) - low) / jnp.where(x == x, 1.0, jnp.nan)


def _ratio_gap(x: Array) -> Array:
    """I1(x) / I0(x) - 1."""
    small, low, high = _bessel_ranges(x)
    square, inverse = (low / _BESSEL_SWITCH) ** 2, _BESSEL_SWITCH / high
    near = polynomial(square, coefficients=_I0_SERIES)
    top = low / 2 * polynomial(square, coefficients=_I1_SERIES) - near
    top = jnp.where(small, top, polynomial(inverse, coefficients=_HANKEL_GAP))
    return top / jnp.where(small, near, polynomial(inverse, coefficients=_hankel(0)))


def _ratio_slope(x: Array, gap: Array) -> Array:
    """1 - A/x - A^2, with a series at each end, where that cancels."""
    tiny, huge = x < 1e-3, x > 1e4
    inverse, square = 1 / jnp.where(tiny, 1, x), jnp.where(tiny, x, 0) ** 2
    ends = jnp.where(
        tiny,
        0.5 - square * (3 / 16 - 5 / 96 * square),
        inverse**2 * (0.5 + inverse * (0.25 + 0.375 * inverse)),
    )
    return jnp.where(tiny | huge, ends, -gap * (2 + gap) - (1 + gap) * inverse)


# As primitives, their derivatives cost two more polynomials in all, not two for each order.
_bessel_gap = elementwise_primitive("bessel_gap", _ratio_gap, _ratio_slope)
_scaled_bessel = elementwise_primitive("log_i0e", _log_i0e, lambda x, _: _bessel_gap(x))


def log_i0e(x: ArrayLike) -> Array:
    """log(I0(x)) - x for x >= 0."""
    return _scaled_bessel(x)


def bessel_ratio(x: ArrayLike) -> Array:
    """I1(x) / I0(x) for x >= 0: the resultant length of a von Mises law."""
    small, low, high = _bessel_ranges(x)
    square, inverse = (low / _BESSEL_SWITCH) ** 2, _BESSEL_SWITCH / high

    def series(near: tuple[float, ...], factor: ArrayLike, order: int) -> Array:
        far = polynomial(inverse, coefficients=_hankel(order))
        return jnp.where(small, factor * polynomial(square, coefficients=near), far)

    return series(_I1_SERIES, low / 2, 1) / series(_I0_SERIES, 1.0, 0)
