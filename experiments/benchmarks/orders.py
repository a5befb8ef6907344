"""The gradient's cost beside the filter's, as three moving parameters go from order 1 to 12."""

import jax
import numpy as np

import jaxscore as js
from experiments.benchmarks.timing import in_turns, report, use_cores
from jaxscore import distributions as dist

LENGTH = 5000


def measure(order: int, y: np.ndarray) -> None:
    motion = js.Dynamics(order, order)
    model = js.ScoreDriven(dist.StudentT, loc=motion, scale=motion, df=motion)
    params = {
        name: np.float64((0.5 if "phi" in name else 0.02) / order) for name in model.parameters
    }
    params["df.omega"] = np.float64(2)
    value, gradient = jax.jit(model.loglik), jax.jit(jax.grad(model.loglik))
    filtering, slopes = in_turns(
        lambda: jax.block_until_ready(value(params, y)),
        lambda: jax.block_until_ready(gradient(params, y)),
    )
    if not np.isfinite(filtering.result):
        raise SystemExit(f"The filter of order {order} overflowed.")
    report(f"Order ({order}, {order}): microseconds a row to filter", 1e6 * filtering.warm / LENGTH)
    report(f"Order ({order}, {order}): gradient over filter", slopes.warm / filtering.warm)


if __name__ == "__main__":
    use_cores(1)
    with jax.enable_x64(True):
        for order in (1, 2, 12):
            measure(order, np.random.default_rng(0).standard_t(7, LENGTH))
