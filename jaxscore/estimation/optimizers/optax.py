"""Any optax optimiser in place of the default one, on the same lanes and the same scaled cost."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxscore.errors import SpecificationError
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.optimizers.bfgs import tolerances
from jaxscore.estimation.runs import Run, Status


@dataclass(frozen=True)
class Optax:
    """Its memory is the next point, the distance moved from the start, and optax's own state."""

    transformation: Any

    def __post_init__(self) -> None:
        if not all(
            callable(getattr(self.transformation, name, None)) for name in ("init", "update")
        ):
            raise SpecificationError(
                "optimizer must be an optax optimiser, such as optax.lbfgs() or optax.adam(0.01), "
                f"or None for the built-in one, not {self.transformation!r}."
            )

    def _empty(self, size: int) -> tuple[Array, Callable]:
        return ravel_pytree(self.transformation.init(jnp.zeros(size)))

    def memory_size(self, size: int) -> int:
        return 2 * size + len(jax.eval_shape(lambda: self._empty(size)[0]))

    def transient_size(self, size: int) -> int:
        """How much of the memory, from its start, must be cleared when the objective changes."""
        return self.memory_size(size)

    def trial(self, run: Run) -> Array:
        return jnp.where(run.steps == 0, run.point, run.memory[: len(run.point)])

    def tick(
        self,
        coordinates: Coordinates,
        run: Run,
        loglik: Array,
        gradient: Array,
        objective: Callable,
    ) -> Run:
        """`objective(lane, point)` is the log-likelihood, for optimisers with a line search."""
        one = functools.partial(self._tick_lane, objective)
        lanes = jnp.arange(len(loglik))
        return jax.vmap(one, -1, -1)(lanes, run, self.trial(run), loglik, gradient)

    def _tick_lane(
        self,
        objective: Callable,
        lane: Array,
        run: Run,
        point: Array,
        loglik: Array,
        gradient: Array,
    ) -> Run:
        import optax  # slow to import, and rarely needed

        size = len(point)
        empty, unravel = self._empty(size)
        offset = run.memory[size : 2 * size]
        state = unravel(
            jnp.where(run.steps == 0, empty, run.memory[2 * size :]).astype(empty.dtype)
        )
        slope = -gradient * run.scale / run.nobs

        def cost(moved: Array) -> Array:
            return -objective(lane, point + run.scale * (moved - offset)) / run.nobs

        move, state = optax.with_extra_args_support(self.transformation).update(
            slope, state, offset, value=-loglik / run.nobs, grad=slope, value_fn=cost
        )
        finite = jnp.isfinite(loglik) & jnp.isfinite(slope).all()
        # With no curvature to check the gain against, the gradient must be smaller.
        converged = finite & (abs(slope).max() < tolerances(loglik.dtype).gradient / 10)
        keep = converged | (finite & (loglik > run.loglik))
        following = [point + run.scale * move, offset + move, ravel_pytree(state)[0]]
        return run._replace(
            status=jnp.where(
                converged, Status.CONVERGED, jnp.where(finite, Status.RUNNING, Status.FAILED)
            ),
            loglik=jnp.where(keep, loglik, run.loglik),
            point=jnp.where(keep, point, run.point),
            gradient=jnp.where(keep, gradient, run.gradient),
            variance=jnp.full_like(point, jnp.inf),
            memory=jnp.concatenate(following),
        )
