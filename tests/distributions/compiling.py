import jax

from jaxscore.backend.elementary import natively


def quickly(function, *examples):
    """`function` compiled with the least effort, for code that runs only a few times."""
    with natively():
        lowered = jax.jit(function).lower(*examples)
    return lowered.compile({"xla_backend_optimization_level": 0})
