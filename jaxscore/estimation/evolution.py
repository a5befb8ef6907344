"""The evolutionary phase of a global search: short climbs, selection, and exchange of regimes."""

import numpy as np

from jaxscore.estimation.climbs import Climbs
from jaxscore.estimation.engine import Engine
from jaxscore.estimation.optima import review
from jaxscore.models.starts import Search

_SHORT_CLIMB = 15
_ALIKE = 0.02  # log-likelihoods closer than this are taken for one hill


def _survivors(engine: Engine, pool: Climbs, count: int, origins: np.ndarray) -> Climbs:
    """The `count` fittest of each series, in order. Flawed points and repeats come last."""
    loglik = np.nan_to_num(pool.view.loglik, neginf=-1e30)
    sound = review(engine, pool, origins).flaw == ""
    order = np.lexsort((-loglik, sound, pool.series))
    repeat = np.zeros(len(pool), bool)
    repeat[order[1:]] = (abs(np.diff(loglik[order])) < _ALIKE) & (np.diff(pool.series[order]) == 0)
    ranks = pool.ranks(-pool.ranks(loglik) - len(pool) * (repeat + 2 * ~sound))
    order = np.lexsort((ranks, pool.series))
    return pool[order[ranks[order] < count]]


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
