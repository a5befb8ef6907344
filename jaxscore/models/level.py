"""What a model's state moves in its law, which tells what kind of data the model is for."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore.backend.caches import cached
from jaxscore.distributions.base import Distribution
from jaxscore.models import methods
from jaxscore.models.base import Model, example_params


def _declared(part: Any, unbounded: bool) -> Iterator[Any]:
    """The parameters of a law and of the laws inside it: those with no bound, or the others."""
    for law in jax.tree.leaves(part, is_leaf=lambda node: isinstance(node, Distribution)):
        if isinstance(law, Distribution):
            domains = law.domains()
            yield from (getattr(law, n) for n, d in domains.items() if (d.ends == 0) == unbounded)
            yield from _declared(list(vars(law).values()), unbounded)


def _moves(model: Model, unbounded: bool) -> bool:
    def predicted(params: Any) -> Any:
        x = [jnp.zeros(len(model.regressors))] * bool(model.regressors)
        inputs = jax.tree.map(lambda v: jnp.asarray(v)[None], (methods.initial(model, params), *x))

        def chosen(_: Any, inputs: Any) -> list[Any]:
            return list(_declared(methods.predict(model, params, *inputs), unbounded))

        return jax.vmap(chosen, out_axes=None)(jnp.zeros(1), inputs)

    try:
        jax.eval_shape(predicted, example_params(model))
    except (ValueError, NotImplementedError):  # vmap refuses a result that depends on its inputs
        return True
    return False


@cached
def has_state(model: Model) -> bool:
    """Whether anything is carried from one observation to the next."""
    state = jax.eval_shape(lambda params: methods.initial(model, params), example_params(model))
    return bool(jax.tree.leaves(state))


@cached
def moves_only_spread(model: Model) -> bool:
    """Whether the state moves a bounded parameter, such as a scale, and nothing like a location."""
    return not _moves(model, unbounded=True) and _moves(model, unbounded=False)
