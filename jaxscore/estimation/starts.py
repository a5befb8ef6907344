"""Candidate starting points for every series of a panel."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.batches import rows_of
from jaxscore.backend.devices import sharded
from jaxscore.backend.elementary import natively
from jaxscore.backend.kernels import Kernel
from jaxscore.backend.threads import in_threads, shares_of
from jaxscore.errors import unknown
from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.models.scan import Rows
from jaxscore.models.starts import Draw, data_scale, spread_over
from jaxscore.numerics.statistics import reaches_far_side

Values = Mapping[str, Any]
"""Parameter values by name: each a number, or an array with one for each series."""

_LONGEST_LINK_UNIT = 5.0
_PER_CALL = 32
_LAUNCHED = 16  # blocks of series that a thread asks for before it collects any


class _Draws(NamedTuple):
    index: Any
    uniforms: Any
    normals: Any


def _draws(seed: int, first: int, size: int) -> _Draws:
    """The randomness of `_PER_CALL` candidates, from number `first` on."""
    generator, shape = np.random.default_rng([seed, first]), (_PER_CALL, 8 * size + 16)
    index = np.arange(first, first + _PER_CALL, dtype=np.int32)
    return _Draws(index, generator.random(shape), generator.standard_normal(shape))


def _candidate(
    coordinates: Coordinates, rows: Rows, given: Array, draws: _Draws
) -> tuple[Array, Array]:
    model, draw = coordinates.model, Draw(*draws)
    start = model.starting_point(rows.y, rows.x, draw)
    for name in {*start.values, *start.units} - {*coordinates.names}:
        raise unknown("parameter in starting_point", name, coordinates.names)
    values = {name: options[0] for name, options in model.choices.items()} | dict(start.values)
    scale = functools.cache(lambda: data_scale(model.support, rows.y))
    working = dict(model.parameters)
    for constraint in model.joint_constraints:
        if missing := [name for name in constraint.names if name not in values]:
            spread = [spread_over(domain, *scale(), draw) for domain in constraint.domains]
            drawn = dict(zip(constraint.names, constraint.from_working(spread), strict=True))
            values |= {name: drawn[name] for name in missing}
    values |= {n: spread_over(d, *scale(), draw) for n, d in working.items() if n not in values}
    params = {
        n: jnp.where(jnp.isnan(v), values[n], v) for n, v in coordinates.as_dict(given).items()
    }

    def unit(name: str, ends: int) -> Array:
        if name in start.units:
            size = abs(jnp.asarray(start.units[name]))
            size = jnp.where((size > 0) & (size < jnp.inf), size, 1)
            return jnp.minimum(size, _LONGEST_LINK_UNIT) if ends else size
        # A negative unit asks for a measurement, and gives the data's spread to guide it.
        return -jnp.ones(()) if ends or name in model.choices else -scale()[1]

    units = jnp.stack(
        [unit(n, e) for n, e in zip(coordinates.names, coordinates.ends, strict=True)]
    )
    return coordinates.encode(params).astype(given.dtype), units.astype(given.dtype)


@Kernel
def _candidates(
    coordinates: Coordinates, block: Rows, given: Array, draws: _Draws
) -> tuple[Array, Array, Array]:
    each_draw = jax.vmap(functools.partial(_candidate, coordinates), (None, None, 0))
    with natively(len(given) == 1):
        points, units = jax.vmap(each_draw, (0, 0, None))(block, given, draws)
        if coordinates.model.support.circular:
            return points, units, jax.vmap(reaches_far_side)(block.y)
    return points, units, jnp.zeros(len(given), bool)


@dataclass(frozen=True)
class Candidates:
    """Points and units, by series, then candidate, then coordinate."""

    points: np.ndarray
    units: np.ndarray
    wanders: np.ndarray
    """Whether each series of directions goes so far round that a filter may slip a turn."""

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """The series of all `parts`."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def draw(cls, engine: Engine, count: int, seed: int, given: Values) -> "Candidates":
        """`count` candidates for each series, with the parameters in `given` at those values."""
        coordinates, panel = engine.coordinates, engine.panel
        size, block = len(coordinates.names), min(engine.block, engine.lanes)
        values = np.full((len(panel), size), np.nan, panel.rows.y.dtype)
        for name, value in given.items():
            values[:, coordinates.names.index(name)] = value
        numbers = range(0, count, _PER_CALL)
        draws = [_draws(seed, number, size) for number in numbers]
        points, units = np.empty((2, len(panel), len(draws) * _PER_CALL, size), values.dtype)
        wanders = np.empty(len(panel), bool)

        def fill(firsts: range) -> None:
            calls, places = [], []
            for first in firsts:
                series = np.arange(first, min(first + block, len(panel)))
                rows, known = panel.take(series, block), np.resize(values[series], (block, size))
                calls += [(rows, known, part) for part in draws]
                places += [np.s_[first : first + block, i : i + _PER_CALL] for i in numbers]
            results = sharded(_candidates, coordinates, calls, 1)
            for place, found in zip(places, results, strict=True):
                points[place], units[place], wanders[place[0]] = rows_of(
                    found, np.s_[: len(points[place])]
                )

        in_threads(fill, shares_of(range(0, len(panel), block), _LAUNCHED))
        return cls(points[:, :count], units[:, :count], wanders)

    def screened(self, engine: Engine, series: np.ndarray, which: slice) -> Climbs:
        """The candidates `which` of each of `series`, evaluated."""
        points, units = self.points[series, which], self.units[series, which]
        each, size = points.shape[1:]
        climbs = engine.begin(
            series.repeat(each), points.reshape(-1, size), abs(units).reshape(-1, size)
        )
        return engine.run(climbs, 1)

    def measured(self, engine: Engine, climbs: Climbs) -> Climbs:
        """Screened climbs, with each unit that the model left out taken from the curvature."""
        free, ends = engine.coordinates.free, engine.coordinates.ends
        missing = np.flatnonzero((self.units[0, 0] < 0) & free)
        if not len(missing) or not len(climbs):
            return climbs
        view, count = climbs.view, len(missing)
        guide = abs(self.units[climbs.series, 0])[:, missing]
        steps = np.finfo(guide.dtype).eps ** 0.25 * np.minimum(guide, 1)
        points = view.point[:, None].repeat(count, 1)
        points[:, range(count), missing] += steps
        probes = engine.evaluate(
            climbs.series.repeat(count), points.reshape(-1, climbs.size), view.unit.repeat(count, 0)
        )
        slopes = probes.view.gradient.reshape(points.shape)[:, range(count), missing]
        with np.errstate(all="ignore"):
            sizes = np.sqrt(view.nobs[:, None] * steps / abs(slopes - view.gradient[:, missing]))
        longest = np.where(ends[missing] > 0, _LONGEST_LINK_UNIT, 10 * np.maximum(guide, 1))
        units = view.unit.copy()
        units[:, missing] = np.where(sizes > 0, np.minimum(sizes, longest), guide)
        return engine.begin(climbs.series, view.point, units)
