"""Splits a loop's step into the part that never changes and the part that does.

A model's methods recompute everything at every step: log-gamma terms of static shapes, the same
density in `predict` and in `update`. XLA does not move such work out of a loop on a CPU, and it
differentiates each copy. So the step is traced once, repeated operations are merged, slow
elementary functions are replaced, and whatever depends on the parameters alone is set apart.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxscore.backend.elementary import VECTORISED, natively, rebind

_CONSTANT, _FIXED, _VARYING = range(3)
_SLOW = {*VECTORISED, "log_gamma", "stirling_error", "log_i0e", "bessel_gap", "tanh", "pow"}
_COSTLY = {*_SLOW, "reciprocal", "sqrt", "rsqrt"}
_LONG_CHAIN = 12


@dataclass(frozen=True)
class _Operation:
    name: str
    apply: Callable[..., Sequence[Array]]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


def _bound(equation: core.JaxprEqn) -> Callable[..., Sequence[Array]]:
    def apply(*values: Array) -> Sequence[Array]:
        primitive = equation.primitive
        if primitive.name.startswith("jaxscore_"):
            return [rebind(primitive, *values, **equation.params)]
        with equation.ctx.manager:
            result = primitive.bind(*values, **primitive.get_bind_params(equation.params))
        return result if primitive.multiple_results else [result]

    return apply


class _Graph:
    """A flat list of operations on numbered values, each with what it depends on."""

    def __init__(self) -> None:
        self.levels: list[int] = []
        self.constants: dict[int, Any] = {}
        self.sources: dict[int, _Operation] = {}
        self._known: dict[Any, tuple[int, ...]] = {}

    def value(self, level: int) -> int:
        self.levels.append(level)
        return len(self.levels) - 1

    def constant(self, value: Any, key: Any = None) -> int:
        key = key or id(value)
        if key not in self._known:
            self._known[key] = (self.value(_CONSTANT),)
            self.constants[self._known[key][0]] = value
        return self._known[key][0]

    def add(
        self, name: str, apply: Callable, inputs: Sequence[int], key: Any = (), count: int = 1
    ) -> tuple[int, ...]:
        signature = (name, tuple(inputs), key)
        if signature not in self._known:
            level = max((self.levels[i] for i in inputs), default=_CONSTANT)
            outputs = tuple(self.value(level) for _ in range(count))
            self.sources |= dict.fromkeys(outputs, _Operation(name, apply, tuple(inputs), outputs))
            self._known[signature] = outputs
        return self._known[signature]

    def inline(self, closed: core.ClosedJaxpr, inputs: Sequence[int]) -> Sequence[int]:
        jaxpr = closed.jaxpr
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers |= dict(zip(jaxpr.constvars, map(self.constant, closed.consts), strict=True))

        def number(atom: Any) -> int:
            if isinstance(atom, core.Literal):
                return self.constant(atom.val, (atom.aval, np.asarray(atom.val).tobytes()))
            return numbers[atom]

        for equation in jaxpr.eqns:
            outputs = self._translate(equation, [number(atom) for atom in equation.invars])
            numbers |= dict(zip(equation.outvars, outputs, strict=True))
        return [number(atom) for atom in jaxpr.outvars]

    def _translate(self, equation: core.JaxprEqn, inputs: list[int]) -> Sequence[int]:
        name = equation.primitive.name.removeprefix("jaxscore_")
        if name == "jit":
            return self.inline(equation.params["jaxpr"], inputs)
        types = [getattr(v.aval, "dtype", bool) for v in (*equation.invars, *equation.outvars)]
        if name == "convert_element_type" and types[0] == types[-1]:
            return inputs
        if name in (*VECTORISED, "div") and jnp.issubdtype(types[-1], jnp.floating):
            return self._divide(*inputs) if name == "div" else self._elementary(name, inputs[0])
        key: Any = tuple(equation.params.items())
        try:
            hash(key)
        except TypeError:
            key = object()
        return self.add(name, _bound(equation), inputs, key, len(equation.outvars))

    def _exponent(self, value: int) -> int | None:
        source = self.sources.get(value)
        return source.inputs[0] if source and source.name == "exp" else None

    def _elementary(self, name: str, argument: int) -> Sequence[int]:
        # A log link followed by a density's own log.
        if name == "log" and (exponent := self._exponent(argument)) is not None:
            return [exponent]
        return self.add(name, lambda x: [VECTORISED[name](x)], [argument])

    def _divide(self, top: int, bottom: int) -> Sequence[int]:
        """A product with a reciprocal, which is shared, and which may not change at all."""
        if self.levels[bottom] == _CONSTANT:
            return self.add("div", lambda a, b: [jax.lax.div(a, b)], [top, bottom])
        if (exponent := self._exponent(bottom)) is not None:
            inverse = self._elementary("exp", *self.add("neg", lambda x: [-x], [exponent]))
        else:
            inverse = self.add("reciprocal", lambda x: [x**-1], [bottom])
        return self.add("times", lambda a, b: [a * b], [top, *inverse])

    def needed(self, outputs: Iterable[int], given: Iterable[int] = ()) -> list[_Operation]:
        """The operations that lead from `given` to `outputs`, in order."""
        seen, pending, found = set(given), list(outputs), {}
        while pending:
            value = pending.pop()
            if value not in seen and value in self.sources:
                seen.add(value)
                found[self.sources[value].outputs] = self.sources[value]
                pending += self.sources[value].inputs
        return [found[key] for key in sorted(found)]

    def worth_keeping(self, outputs: Sequence[int], given: Iterable[int]) -> set[int]:
        """The values that several operations use, and that end a long chain of cheap ones."""
        operations = self.needed(outputs, given)
        uses = Counter([*outputs, *(i for operation in operations for i in set(operation.inputs))])
        chains: dict[int, set[int]] = {}
        kept = set()
        for operation in operations:
            value = operation.outputs[0]
            if operation.name in _COSTLY or self.levels[value] == _CONSTANT:
                continue
            chain = {value}.union(*(chains.get(i, ()) for i in operation.inputs))
            if uses[value] > 1 and len(chain) >= _LONG_CHAIN:
                kept.add(value)
            else:
                chains[value] = chain
        return kept

    def run(
        self, outputs: Sequence[int], given: dict[int, Array], one: Array | None = None
    ) -> list[Array]:
        values = self.constants | given
        kept = set() if one is None else self.worth_keeping(outputs, given)
        for operation in self.needed(outputs, given):
            results = operation.apply(*(values[i] for i in operation.inputs))
            if one is not None and operation.outputs[0] in kept and results[0].dtype == one.dtype:
                results = [results[0] / one, *results[1:]]
            values |= dict(zip(operation.outputs, results, strict=True))
        return [jnp.asarray(values[i]) for i in outputs]


class Staged:
    """`function(fixed, *varying)` as `step(prepare(fixed), *varying)`.

    The arguments given here are examples: only their shapes and types are used.
    """

    def __init__(self, function: Callable, fixed: Any, *varying: Any) -> None:
        closed, self.result = jax.make_jaxpr(function, return_shape=True)(fixed, *varying)
        graph = self._graph = _Graph()
        self._fixed = [graph.value(_FIXED) for _ in jax.tree.leaves(fixed)]
        self._varying = [graph.value(_VARYING) for _ in jax.tree.leaves(varying)]
        self._outputs = graph.inline(closed, self._fixed + self._varying)
        used = set(self._outputs)
        for operation in graph.needed(self._outputs):
            if graph.levels[operation.outputs[0]] == _VARYING:
                used.update(operation.inputs)
        self._prepared = sorted(i for i in used if graph.levels[i] == _FIXED)

    def prepare(self, fixed: Any) -> list[Array]:
        """Everything that the step needs and that depends on `fixed` alone."""
        given = dict(zip(self._fixed, jax.tree.leaves(fixed), strict=True))
        with natively():
            return self._graph.run(self._prepared, given)

    def step(self, prepared: Sequence[Array], *varying: Any) -> Any:
        """The function's result."""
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
        graph = self._graph = _Graph()
        self._inputs = [graph.value(_VARYING) for _ in jax.tree.leaves(inputs)]
        self._late = [graph.value(_VARYING) for _ in jax.tree.leaves(late)]
        outputs = graph.inline(closed, self._inputs + self._late)
        self._forms = [jax.tree.structure(result) for result in results]
        split = len(jax.tree.leaves(results[0]))
        self._first, self._second = outputs[:split], outputs[split:]
        slow = [o.outputs[0] for o in graph.needed(self._first) if o.name in _SLOW]
        used = {i for operation in graph.needed(self._second, slow) for i in operation.inputs}
        self._handed = [i for i in slow if i in used and graph.levels[i] == _VARYING][:most]

    def first(self, *inputs: Any) -> tuple[Any, list[Array]]:
        """The first result, and what it hands on."""
        given = dict(zip(self._inputs, jax.tree.leaves(inputs), strict=True))
        values, split = self._graph.run([*self._first, *self._handed], given), len(self._first)
        return jax.tree.unflatten(self._forms[0], values[:split]), values[split:]

    def second(self, inputs: Any, late: Any, handed: list[Array], one: Array | None) -> Any:
        """The second result. On a CPU, `one` should be a 1 that the compiler cannot foresee.

        There XLA writes a loop for each result and copies into it every cheap operation that the
        result depends on. A reverse step has dozens of results, so the copies dominate its time
        and its compilation. XLA never copies a division, so shared values are divided by `one`.
        """
        numbers = self._inputs + self._late + self._handed
        given = dict(zip(numbers, jax.tree.leaves((inputs, late, handed)), strict=True))
        return jax.tree.unflatten(self._forms[1], self._graph.run(self._second, given, one))
