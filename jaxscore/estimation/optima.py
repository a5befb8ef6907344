"""Turns finished climbs into ranked optima: labels, boundaries, flaws and repeats."""

import dataclasses
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.backend.elementary import wrap
from jaxscore.backend.kernels import Kernel, fused
from jaxscore.backend.threads import in_threads
from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs, Status
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.models.base import Model
from jaxscore.models.scan import Rows

_SAME_LOGLIK = 1e-4
# On the link scale: how far a coordinate must run to be on an edge, and how far if the
# likelihood is also flat in it, with a standard error above the last figure.
_FAR, _FAR_IF_FLAT, _FLAT = 16.0, 5.0, 10.0


@dataclass(frozen=True)
class Optima:
    """Where climbs ended, with a row for each. Columns of `params` follow `Coordinates.names`."""

    series: np.ndarray
    loglik: np.ndarray
    status: np.ndarray
    params: np.ndarray
    edges: np.ndarray
    """Whether each parameter is on the edge of its space."""
    flaw: np.ndarray
    """Why the optimum is passed over, or ""."""
    starts: np.ndarray
    """How many climbs ended here."""
    steps: np.ndarray
    """The evaluations that they spent."""

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))

    @classmethod
    def at(cls, series: np.ndarray, params: np.ndarray, loglik: np.ndarray, status: Status) -> Self:
        """Rows that no search found."""
        none, flaw = np.zeros(len(series), int), np.full(len(series), "", object)
        return cls(
            series, loglik, none + status, params, np.zeros(params.shape, bool), flaw, none, none
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All rows, by series and otherwise in the order given."""
        fields = [[getattr(part, f.name) for part in parts] for f in dataclasses.fields(cls)]
        joined = cls(*map(np.concatenate, fields))
        return joined[np.argsort(joined.series, kind="stable")]

    def renumbered(self, numbers: np.ndarray) -> Self:
        """The same optima, with series `i` now called `numbers[i]`."""
        return dataclasses.replace(self, series=numbers[self.series])

    def of_series(self, index: int) -> Self:
        """The optima of one series."""
        return self[slice(*np.searchsorted(self.series, [index, index + 1]))]

    @property
    def converged(self) -> np.ndarray:
        return (self.status == Status.CONVERGED) | (self.status == Status.BOUNDARY)

    @property
    def standing(self) -> np.ndarray:
        """0 for a sound maximum; more for a flawed one, an unfinished climb, or no likelihood."""
        return (self.flaw != "") + 2 * ~self.converged + 4 * ~np.isfinite(self.loglik)

    def distinct(self, choices: int = 0) -> Self:
        """One row for each optimum. Within a series the one to report is first, then the rest.

        Optima that differ in the last `choices` columns stay apart, even if they are equally high.
        """
        standing, height = self.standing, np.nan_to_num(self.loglik, neginf=-1e300)
        order = np.lexsort((-height, standing, self.series))
        apart = (np.diff(self.series[order]) != 0) | (np.diff(standing[order]) != 0)
        apart |= abs(np.diff(height[order])) > _SAME_LOGLIK
        if choices:
            settings = np.nan_to_num(self.params[order, -choices:])
            pattern = np.unique(settings, axis=0, return_inverse=True)[1].ravel()
            within = np.lexsort((-pattern, np.cumsum(np.concatenate([[True], apart]))))
            order, apart = order[within], apart | (np.diff(pattern[within]) != 0)
        heads = np.flatnonzero(np.concatenate([[True], apart]))
        # The earliest climb stands for its repeats, so that more starts do not move an estimate.
        kept = self[np.minimum.reduceat(order, heads)]
        starts, steps = (
            np.add.reduceat(count[order], heads) for count in (self.starts, self.steps)
        )
        return dataclasses.replace(kept, starts=starts, steps=steps)

    def best(self) -> Self:
        """The optimum to report for each series, after `distinct`."""
        return self[np.diff(self.series, prepend=-1) != 0]


@Kernel
def _inspect(
    coordinates: Coordinates, vectors: Array, slots: Array, block: Rows
) -> tuple[Array, Array, dict[str, Array]]:
    model = coordinates.model

    def one(vector: Array, slot: Array, block: Rows) -> tuple[Array, Array, dict[str, Array]]:
        params = coordinates.as_dict(vector)
        relabelled = coordinates.as_vector(params | dict(model.relabel(params)))
        # A fixed parameter belongs to its regime, so such regimes keep their labels.
        vector = jnp.where(((relabelled == vector) | coordinates.free).all(), relabelled, vector)
        params = coordinates.as_dict(vector)
        flaws = model.flaws(params, jax.tree.map(lambda part: part[slot], block))
        return vector, coordinates.encode(params), OrderedDict(flaws)

    return fused(jax.vmap(one, (0, 0, None)))(vectors, slots, block)


def _inspected(engine: Engine, climbs: Climbs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Relabelled parameters, their coordinates, and the first flaw of each."""
    params, points = climbs.view.params.copy(), climbs.view.point.copy()
    flaw, kind = np.full(len(climbs), "", object), type(engine.coordinates.model)
    if kind.relabel is Model.relabel and kind.flaws is Model.flaws:
        return params, points, flaw
    lanes = engine.lanes

    def inspect(first: int) -> None:
        rows = np.arange(first, min(first + lanes, len(climbs)))
        series, slots = np.unique(climbs.series[rows], return_inverse=True)
        block = engine.panel.take(series, min(engine.block, lanes))
        vectors = np.resize(params[rows], (lanes, climbs.size))
        *results, flaws = jax.device_get(
            _inspect(engine.coordinates, vectors, np.resize(slots, lanes), block)
        )
        params[rows], points[rows] = (result[: len(rows)] for result in results)
        for reason, applies in reversed(flaws.items()):
            flaw[rows[applies[: len(rows)]]] = reason

    in_threads(inspect, range(0, len(climbs), lanes))
    return params, points, flaw


def review(engine: Engine, climbs: Climbs, origins: np.ndarray) -> Optima:
    """The end of each climb. `origins` is an ordinary point for each series."""
    coordinates, view = engine.coordinates, climbs.view
    distance = abs(view.point - origins[climbs.series] * (coordinates.ends == 1))
    flat = (distance > _FAR_IF_FLAT) & (view.variance > _FLAT**2)
    edges = (
        (coordinates.ends > 0)
        & ((distance > _FAR) | flat)
        & (view.status == Status.CONVERGED)[:, None]
    )
    status = np.where(edges.any(1), Status.BOUNDARY, view.status).astype(int)

    params, points, flaw = _inspected(engine, climbs)
    moved = np.flatnonzero(edges.any(1) & (params != view.params).any(1))
    # An edge travels with its value, or for a weight shows in how extreme the new one is.
    carried = (params[moved, :, None] == view.params[moved, None]) & edges[moved, None]
    edges[moved] = carried.any(2) | ((coordinates.ends == 2) & (abs(points[moved]) > 8))

    angles = [domain.circular for domain in coordinates.domains]
    params[:, angles] = wrap(params[:, angles])
    unusable = ~np.isfinite(view.loglik) | ~np.isfinite(params).all(1)
    status[unusable], params[unusable] = Status.FAILED, np.nan
    starts, steps = np.ones(len(climbs), int), view.steps.astype(int)
    return Optima(
        climbs.series,
        view.loglik.astype(float),
        status,
        params.astype(float),
        edges,
        flaw,
        starts,
        steps,
    )
