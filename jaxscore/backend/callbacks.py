"""Kernels that call back into Python, to print or to run a function that is not JAX."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxscore.backend.programs import equations
from jaxscore.backend.settings import settings
from jaxscore.errors import SpecificationError

_lock = threading.Lock()
_needing_double = 0


def calls_back(program: Any) -> bool:
    """Tells whether a traced program runs Python code."""
    names = (equation.primitive.name for equation in equations(program))
    return bool(program.effects) or any("callback" in name for name in names)


def _is_double_everywhere() -> bool:
    with ThreadPoolExecutor(1) as fresh:
        return fresh.submit(settings).result()[0]


@contextlib.contextmanager
def sharing_precision() -> Iterator[None]:
    """Lends this thread's float64 to all threads, for as long as a kernel calls back.

    XLA makes the calls from threads of its own, where JAX would round their values to float32.
    """
    global _needing_double
    with _lock:
        if lent := settings()[0] and (_needing_double > 0 or not _is_double_everywhere()):
            _needing_double += 1
            jax.config.update("jax_enable_x64", True)
    try:
        yield
    finally:
        with _lock:
            _needing_double -= lent
            if lent and not _needing_double:
                jax.config.update("jax_enable_x64", False)


@contextlib.contextmanager
def explaining_derivatives() -> Iterator[None]:
    """Gives the remedy if a trace asks for a derivative that a callback lacks."""
    try:
        yield
    except ValueError as error:
        if "callbacks do not support JVP" not in str(error):
            raise
        raise SpecificationError(
            "The model passes values that depend on its parameters to a callback, which JAX cannot "
            "differentiate. Give that function a jax.custom_jvp. The 'hessian' and 'sandwich' "
            "covariances differentiate its rule again, so write the rule in jax.numpy, or use "
            "the 'opg' covariance, as in fit.cov('opg')."
        ) from error
