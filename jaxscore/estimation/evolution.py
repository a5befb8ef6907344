"""The evolutionary phase of a global search: short climbs, selection, and exchange of regimes."""

import numpy as np

from jaxscore.estimation.batch.scheduler import Engine
from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.optima import review
from jaxscore.estimation.points import fittest_first
from jaxscore.models.starts import Search

_SHORT_CLIMB = 15


def _survivors(engine: Engine, pool: Climbs, count: int, origins: np.ndarray) -> Climbs:
    """The `count` fittest of each series, in order."""
    order = fittest_first(pool, review(engine, pool, origins).flaw != "")
    series = pool.series[order]
    return pool[order[np.arange(len(pool)) - np.searchsorted(series, series) < count]]


def _genes(engine: Engine) -> tuple[list[np.ndarray], list[list[int]]]:
    """Each regime's coordinates, and the regimes whose coordinates can take their place."""
    coordinates = engine.coordinates
    genes = [np.array([coordinates.names.index(n) for n in g]) for g in coordinates.model.regimes]
    forms = [[(coordinates.domains[i], coordinates.free[i]) for i in gene] for gene in genes]
    return genes, [[j for j, other in enumerate(forms) if other == form] for form in forms]


def evolve(engine: Engine, pool: Climbs, effort: Search, seed: int, origins: np.ndarray) -> Climbs:
    """`effort.starts` climbs for each series, bred from a screened pool and ready to continue.

    Every series gets the same random numbers, so its result does not depend on the others.
    """
    series, count, size = np.unique(pool.series), effort.starts, pool.size
    generator, (genes, partners) = np.random.default_rng([seed, 1, 1]), _genes(engine)
    free = engine.coordinates.free

    def genomes(climbs: Climbs) -> np.ndarray:
        return np.stack([climbs.view.point, climbs.view.unit], 1).reshape(len(series), -1, 2, size)

    fresh = genomes(pool)
    population = engine.run(_survivors(engine, pool, 2 * count, origins), _SHORT_CLIMB)
    population = _survivors(engine, population, count, origins)
    for _ in range(effort.generations):
        parents = genomes(population)
        # Fitter parents are likelier, and one regime in three comes from an untried candidate.
        mothers, fathers = (parents.shape[1] * generator.random((2, count)) ** 2).astype(int)
        strangers = fresh[:, generator.integers(fresh.shape[1], size=count)]
        donors = np.where(generator.random((count, 1, 1)) < 1 / 3, strangers, parents[:, fathers])
        children = parents[:, mothers]
        for child, replaced in enumerate(generator.integers(len(genes), size=count)):
            given = genes[generator.choice(partners[replaced])]
            moving = free[genes[replaced]]
            children[:, child][..., genes[replaced][moving]] = donors[:, child][..., given[moving]]
        points, units = children.reshape(-1, 2, size).swapaxes(0, 1)
        points = points + 0.05 * units * np.tile(
            generator.standard_normal((count, size)), (len(series), 1)
        )
        born = engine.run(
            engine.begin(series.repeat(count), points.astype(units.dtype), units), _SHORT_CLIMB
        )
        population = _survivors(engine, Climbs.join(population, born), count, origins)
    return population
