"""The search for the maximum of every series in a panel: screen, climb, and review."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxscore.backend.threads import in_threads, thread_count
from jaxscore.errors import checked_seed, whole_number
from jaxscore.estimation.batch.panel import Panel
from jaxscore.estimation.batch.scheduler import Engine, Progress
from jaxscore.estimation.choices import climb_choices, pattern_count
from jaxscore.estimation.climbs import Climbs, Status
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.evolution import evolve
from jaxscore.estimation.false_edges import climb_past_false_edges
from jaxscore.estimation.nested import nested_starts
from jaxscore.estimation.optima import Optima, review
from jaxscore.estimation.optimizers.optax import Optax
from jaxscore.estimation.points import ALIKE
from jaxscore.estimation.restarts import WITHIN, short_climb, widening_budgets, with_restarts
from jaxscore.estimation.starts import Candidates, Values
from jaxscore.estimation.trust import on_a_needle, rough, sharp
from jaxscore.models.base import Model
from jaxscore.models.starts import Search

_SECOND_OPINIONS = 2
_TABLE_BYTES = 2**27
_LEAST_SHARE = 256  # series; with fewer each, threads do better to share one queue of climbs


@dataclass(frozen=True)
class Options:
    """What a caller may ask of a search. `js.fit` describes each."""

    fixed: Values = field(default_factory=dict)
    start: Values = field(default_factory=dict)
    starts: int | None = None
    seed: int = 0
    max_steps: int | None = None
    optimizer: Any = None

    def __post_init__(self) -> None:
        checked_seed(self.seed)
        for name, most in (("starts", 100_000), ("max_steps", 10_000_000)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1, most)
        if self.optimizer is not None:
            Optax(self.optimizer)

    def steps(self, model: Model) -> int:
        """The evaluations that one climb may spend."""
        default = 300 + 40 * len(model.parameters) if self.optimizer is None else 5000
        return self.max_steps or default

    def effort(self, model: Model) -> Search:
        """The model's own search, scaled to `starts`."""
        search = model.search
        if self.starts is None:
            return search
        candidates = max(-(-search.candidates * self.starts // search.starts), 8)
        if self.starts == 1:
            search = dataclasses.replace(search, generations=0, nested=(), restarts=0)
        return dataclasses.replace(search, candidates=candidates, starts=self.starts, scouts=0)

    def of_series(self, series: slice | np.ndarray) -> "Options":
        """These options for part of the panel."""

        def part(values: Values) -> Values:
            return {name: v[series] if np.ndim(v) else v for name, v in values.items()}

        return dataclasses.replace(self, fixed=part(self.fixed), start=part(self.start))


def search(
    model: Model, panel: Panel, options: Options, progress: Progress | None = None
) -> Optima:
    """Every optimum found for each series. No series' result depends on the others."""
    coordinates, effort = Coordinates(model, frozenset(options.fixed)), options.effort(model)
    climbs = max(effort.starts, pattern_count(model))
    row_bytes = 8 * (len(coordinates.names) + 4) ** 2
    # A large panel goes in parts, so that the memory for its climbs is bounded.
    most = max(_TABLE_BYTES // (row_bytes * max(effort.candidates, climbs)), 2)
    # With parts of its own, one thread's work in Python overlaps another's kernel.
    threads = thread_count() if min(len(panel) // thread_count(), most) >= _LEAST_SHARE else 1
    size = -(-len(panel) // (threads * -(-len(panel) // (most * threads))))

    def search_part(first: int) -> Optima:
        part, total = np.s_[first : first + size], len(panel) * climbs
        engine = Engine(
            coordinates, panel.part(part), total, options.optimizer, progress, len(panel) > 1
        )
        found = _search(engine, effort, options.of_series(part))
        return found.renumbered(np.arange(len(panel))[part])

    firsts = range(0, len(panel), size)
    return Optima.join(
        in_threads(search_part, firsts) if threads > 1 else list(map(search_part, firsts))
    )


def _draw(engine: Engine, effort: Search, count: int, options: Options) -> Candidates:
    """`count` candidates for each series, with the values that `options` gives."""
    if not effort.costly_starts:
        return Candidates.draw(engine, count, options.seed, {**options.start, **options.fixed})

    def of_one(i: int) -> Candidates:
        part = np.s_[i : i + 1]
        alone, own = Engine(engine.coordinates, engine.panel.part(part), 1), options.of_series(part)
        return Candidates.draw(alone, count, own.seed, {**own.start, **own.fixed})

    return Candidates.join(in_threads(of_one, range(len(engine.panel))))


def _search(engine: Engine, effort: Search, options: Options) -> Optima:
    model, everyone = engine.coordinates.model, np.arange(len(engine.panel))
    steps = options.steps(model)
    candidates = _draw(engine, effort, effort.candidates, dataclasses.replace(options, start={}))
    origins = candidates.points[:, 0]

    def climb(screened: Climbs) -> Climbs:
        measured = candidates.measured(engine, screened)
        return (climb_choices if model.choices else climb_past_false_edges)(engine, measured, steps)

    done, screened, confirming, remaining = [], [], [], everyone
    if options.start:
        whole = {*options.start, *options.fixed} >= {*model.parameters}
        given = _draw(engine, effort, 1 if whole else 8, options)
        done.append(climb(given.screened(engine, everyone, np.s_[:]).best(1)))
    elif effort.scouts:
        scouts = candidates.screened(engine, everyone, np.s_[: effort.scouts])
        leading = scouts.ranks() == 0
        done.append(climb(scouts[leading]))
        screened.append(scouts[~leading])
    if done and effort.scouts:
        first = done[0]
        good = sharp(engine, first, review(engine, first, origins))
        doubted = good & (rough(engine, first) | candidates.wanders[first.series])
        settled = first.series[good & ~doubted]
        if doubted.any() and screened and effort.starts > _SECOND_OPINIONS and not model.choices:
            agreeing, screened[0] = _confirmed(
                engine, candidates, first[doubted], screened[0], steps
            )
            settled, confirming = np.union1d(settled, agreeing.series), [agreeing]
        remaining = np.setdiff1d(everyone, settled)
    if len(remaining) and effort.starts > len(done):
        screened = [part[np.isin(part.series, remaining)] for part in screened]
        others = candidates.screened(engine, remaining, np.s_[effort.scouts if screened else 0 :])
        pool = Climbs.join(*screened, others)
        if effort.generations:
            pool = evolve(engine, pool, effort, options.seed, origins)
        count = effort.starts - len(done)
        if effort.nested or effort.restarts:
            pool, short = candidates.measured(engine, pool), short_climb(engine, steps)
            starts = nested_starts(engine, pool, effort.nested, count, short, origins)
            done.append(with_restarts(engine, starts, effort, steps, options.seed, origins))
        elif done and effort.scouts and not model.choices:
            rivals = candidates.measured(engine, pool.best(count))
            done.append(
                climb_past_false_edges(engine, _contenders(engine, rivals, done[0], steps), steps)
            )
        else:
            done.append(climb(pool.best(count)))
    return review(engine, Climbs.join(*done, *confirming), origins).distinct(len(model.choices))


def _confirmed(
    engine: Engine, candidates: Candidates, first: Climbs, scouts: Climbs, steps: int
) -> tuple[Climbs, Climbs]:
    """Climbs the next scouts of these series. Those that all reach `first`, then the other scouts.

    This costs a fifth of the whole search, and nearly always disagrees where that would.
    """
    asked = np.isin(scouts.series, first.series) & (scouts.ranks() < _SECOND_OPINIONS)
    opinions = engine.run(candidates.measured(engine, scouts[asked]), short_climb(engine, steps))
    height = first.view.loglik[np.searchsorted(first.series, opinions.series)]
    same = (abs(opinions.view.loglik - height) < ALIKE) & (opinions.view.status == Status.CONVERGED)
    agreed = ~np.isin(opinions.series, opinions.series[~same])
    return opinions[agreed], Climbs.join(scouts[~asked], opinions[~agreed])


def _contenders(engine: Engine, climbs: Climbs, first: Climbs, steps: int) -> Climbs:
    """`climbs` after some short runs, less the unfinished ones that a maximum makes hopeless."""
    count = len(engine.panel)
    for budget in widening_budgets(engine, steps):
        view = engine.run(climbs, budget).view
        tops = [part.tops(part.view.status == Status.CONVERGED, count) for part in (first, climbs)]
        floor = np.maximum(*tops)[climbs.series] - WITHIN
        lost = (view.loglik < floor) | (np.isfinite(floor) & on_a_needle(climbs))
        climbs = climbs[~(lost & (view.status == Status.MAX_STEPS))]
    return climbs
