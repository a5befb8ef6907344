"""Splits a loop's step into the part that never changes and the part that does.

A model's methods recompute everything at every step: log-gamma terms of static shapes, the same
density in `predict` and in `update`. XLA does not move such work out of a loop on a CPU, and it
differentiates each copy. So the step is traced once, repeated operations are merged, slow
elementary functions are replaced, and whatever depends on the parameters alone is set apart.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxscore.backend.features import TINY, Feature
from jaxscore.backend.fingerprints import tracing
from jaxscore.backend.graph import FIXED, SLOW, VARYING, Graph
from jaxscore.backend.primitives import natively
from jaxscore.backend.slowdowns import Slowdown, report


def _probe() -> None:
    def example(x: Array) -> Any:
        graph, closed = Graph(), jax.make_jaxpr(lambda x: jax.nn.relu(x) * 2)(x)
        given = graph.value(VARYING)
        return graph.run(graph.inline(closed, [given]), {given: x})

    jax.eval_shape(example, TINY)


STAGING = Feature("staging", "each step of a model repeats work", _probe)


def _can_stage(closed: Any) -> bool:
    """Tells whether a program may be rearranged. One that prints or writes must run as it is."""
    if message := STAGING.slowdown():
        report([Slowdown(message)])
    return not (message or closed.effects)


class Staged:
    """`function(fixed, *varying)` as `step(prepare(fixed), *varying)`.

    The arguments given here are examples: only their shapes and types are used.
    """

    def __init__(self, function: Callable, fixed: Any, *varying: Any) -> None:
        with tracing(function):
            closed, self.result = jax.make_jaxpr(function, return_shape=True)(fixed, *varying)
        self._as_it_is = None if _can_stage(closed) else function
        self._form = jax.tree.structure(fixed)
        if self._as_it_is:
            return
        graph = self._graph = Graph()
        self._fixed = [graph.value(FIXED) for _ in jax.tree.leaves(fixed)]
        self._varying = [graph.value(VARYING) for _ in jax.tree.leaves(varying)]
        self._outputs = graph.inline(closed, self._fixed + self._varying)
        used = set(self._outputs)
        for operation in graph.needed(self._outputs):
            if graph.levels[operation.outputs[0]] == VARYING:
                used.update(operation.inputs)
        self._prepared = sorted(i for i in used if graph.levels[i] == FIXED)

    def prepare(self, fixed: Any) -> list[Array]:
        """Everything that the step needs and that depends on `fixed` alone."""
        if self._as_it_is:
            return list(map(jnp.asarray, jax.tree.leaves(fixed)))
        given = dict(zip(self._fixed, jax.tree.leaves(fixed), strict=True))
        with natively():
            return self._graph.run(self._prepared, given)

    def step(self, prepared: Sequence[Array], *varying: Any) -> Any:
        """The function's result."""
        if self._as_it_is:
            fixed = jax.tree.unflatten(self._form, prepared)
            return jax.tree.map(jnp.asarray, self._as_it_is(fixed, *varying))
        values = [*prepared, *jax.tree.leaves(varying)]
        given = dict(zip(self._prepared + self._varying, values, strict=True))
        return jax.tree.unflatten(
            jax.tree.structure(self.result), self._graph.run(self._outputs, given)
        )


def simplified(function: Callable) -> Callable:
    """`function` with the same merging and replacement, to be applied before differentiating it."""
    return lambda *values: Staged(lambda _, *v: function(*v), None, *values).step([], *values)


class TwoPasses:
    """`function(*inputs, late)`, split into a pass for each of its two results.

    The first result must not depend on `late`. Its pass hands the second up to `most` numbers
    that both need and that are slow to compute. The arguments given here are examples.
    """

    def __init__(self, function: Callable, *inputs: Any, late: Any, most: int) -> None:
        closed, results = jax.make_jaxpr(function, return_shape=True)(*inputs, late)
        self._as_it_is, self._example = None if _can_stage(closed) else function, late
        if self._as_it_is:
            return
        graph = self._graph = Graph()
        self._inputs = [graph.value(VARYING) for _ in jax.tree.leaves(inputs)]
        self._late = [graph.value(VARYING) for _ in jax.tree.leaves(late)]
        outputs = graph.inline(closed, self._inputs + self._late)
        self._forms = [jax.tree.structure(result) for result in results]
        split = len(jax.tree.leaves(results[0]))
        self._first, self._second = outputs[:split], outputs[split:]
        slow = [o.outputs[0] for o in graph.needed(self._first) if o.name in SLOW]
        used = {i for operation in graph.needed(self._second, slow) for i in operation.inputs}
        self._handed = [i for i in slow if i in used and graph.levels[i] == VARYING][:most]

    def first(self, *inputs: Any) -> tuple[Any, list[Array]]:
        """The first result, and what it hands on."""
        if self._as_it_is:  # the compiler drops the half that is not used
            return self._as_it_is(*inputs, jax.tree.map(jnp.zeros_like, self._example))[0], []
        given = dict(zip(self._inputs, jax.tree.leaves(inputs), strict=True))
        values, split = self._graph.run([*self._first, *self._handed], given), len(self._first)
        return jax.tree.unflatten(self._forms[0], values[:split]), values[split:]

    def second(self, inputs: Any, late: Any, handed: list[Array], one: Array | None) -> Any:
        """The second result. On a CPU, `one` should be a 1 that the compiler cannot foresee.

        There XLA writes a loop for each result and copies into it every cheap operation that the
        result depends on. A reverse step has dozens of results, so the copies dominate its time
        and its compilation. XLA never copies a division, so shared values are divided by `one`.
        """
        if self._as_it_is:
            return self._as_it_is(*inputs, late)[1]
        numbers = self._inputs + self._late + self._handed
        given = dict(zip(numbers, jax.tree.leaves((inputs, late, handed)), strict=True))
        return jax.tree.unflatten(self._forms[1], self._graph.run(self._second, given, one))
