"""Starting values for a score-driven model, from the scores of a rough static fit.

Nothing here knows the distribution: the scores say how large a step each parameter can take,
in whatever units the data and the scaling have.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscore.distributions.base import Distribution
from jaxscore.models.dynamics import Pilot
from jaxscore.models.starts import Draw, Start, data_scale
from jaxscore.numerics.elementary import floating
from jaxscore.numerics.staging import simplified
from jaxscore.numerics.statistics import average, direction_and_length, innovations, previous

if TYPE_CHECKING:
    from jaxscore.models.score_driven import ScoreDriven

_SCORING_STEPS = 30


def _link_scores(kind: type[Distribution], links: dict[str, Array], y: Array) -> dict[str, Array]:
    def logpdf(links: dict[str, Array], y: Array) -> Array:
        return _law(kind, links).logpdf(y)

    return jax.vmap(jax.grad(simplified(logpdf)), (None, 0))(links, y)


def _law(kind: type[Distribution], links: dict[str, Array]) -> Distribution:
    return kind(**{name: domain.from_link(links[name]) for name, domain in kind.domains().items()})


def static_links(kind: type[Distribution], y: Array, weights: Array) -> dict[str, Array]:
    """The links of a rough static fit to weighted data."""
    domains = kind.domains()
    if not (guess := kind.guess(y, weights)):
        return _fitted_links(kind, y, weights)
    return {n: d.to_link(floating(guess.get(n, d.interior))) for n, d in domains.items()}


def _fitted_links(kind: type[Distribution], y: Array, weights: Array) -> dict[str, Array]:
    """For a law with no guess: the likeliest reading of its parameters, improved by scoring."""
    domains, (centre, spread) = (
        kind.domains(),
        data_scale(
            kind.support,
            jnp.where(weights.reshape(-1, *[1] * len(kind.support.shape)) > 0, y, jnp.nan),
        ),
    )
    size = abs(centre) + spread
    # Each parameter may be a pure number or be in the data's units.
    readings = {
        0: jnp.stack([centre, 0 * centre, jnp.log(size), centre]),
        1: jnp.log(jnp.stack([spread, spread / spread, size, 1 / size])),
        2: jnp.zeros(4),
    }
    picks = np.random.default_rng(0).integers(4, size=(len(domains), 48))
    picks[:, :4] = np.arange(4)
    tried = {n: readings[d.ends][pick] for (n, d), pick in zip(domains.items(), picks, strict=True)}

    def best_of(candidates: dict[str, Array]) -> dict[str, Array]:
        def height(links: dict[str, Array]) -> Array:
            value = average(jax.vmap(_law(kind, links).logpdf)(y), weights)
            return jnp.where(jnp.isfinite(value), value, -jnp.inf)

        best = jnp.argmax(jax.vmap(height)(candidates))
        return {name: values[best] for name, values in candidates.items()}

    def improve(_: int, links: dict[str, Array]) -> dict[str, Array]:
        lengths, moved = jnp.array([0, 0.1, 0.4, 1, 3]), {}
        for name, score in _link_scores(kind, links, y).items():
            step = jnp.nan_to_num(average(score, weights) / average(score**2, weights))
            step = jnp.clip(step, -1, 1) if domains[name].ends else step
            moved[name] = links[name] + lengths * step
        return best_of(moved)

    return jax.lax.fori_loop(0, _SCORING_STEPS, improve, best_of(tried))


def _location_summary(position: Array, weights: Array, circular: bool) -> tuple[Array, Array]:
    """Where a series of positions begins, and its average step."""
    first = jnp.argmax(weights > 0)
    opening = weights * (jnp.arange(len(weights)) < first + 3)
    steps, paired = position - previous(position), weights * previous(weights)
    if circular:
        return direction_and_length(position, opening)[0], direction_and_length(steps, paired)[0]
    return average(position, opening), jnp.nan_to_num(average(steps, paired))


def pilot_start(model: ScoreDriven, y: Array, x: Array | None, weights: Array, draw: Draw) -> Start:
    """A starting point for `model` from the observations that have positive weight."""
    kind, motions = model.distribution, dict(model.motions)
    domains, axis = kind.domains(), kind.support.columns[0]
    links = static_links(kind, y, weights)
    location: tuple[Any, Array, Array] | None = None
    if "loc" in motions and not axis.ends and not axis.discrete:
        # The other parameters describe the errors about the moving location, not the levels.
        position = y[:, 0] if kind.support.shape else y
        weighted = jnp.where(weights > 0, position, jnp.nan)
        errors, persistence = innovations(weighted, links["loc"], axis.circular)
        location = (persistence, *_location_summary(position, weights, axis.circular))
        y = y.at[:, 0].set(errors) if kind.support.shape else errors
        links = static_links(kind, y, weights) | {"loc": links["loc"]}

    law, scores = _law(kind, links), _link_scores(kind, links, y)
    sizes = {}
    if x is not None:
        sizes = {
            n: jnp.sqrt(average(x[:, i] ** 2, weights)) for i, n in enumerate(model.regressors)
        }
    values: dict[str, Any] = {}
    units: dict[str, Any] = {}
    for name, domain in domains.items():
        information = average(scores[name] ** 2, weights)
        error = information**-0.5
        # Later candidates stray from the guess: shapes widely, anything else by a little.
        noise = (
            draw.normal()
            * (draw.index >= 4)
            * (jnp.minimum(error, 3) if domain.ends else error)
            * 0.4
        )
        if name not in motions:
            values[name] = domain.from_link(links[name] + noise)
            units[name] = error
            continue
        scale = lambda score, y, name=name: motions[name].scaled(score, law, name, y)  # noqa: E731
        scaled = jax.vmap(scale)(scores[name], y)
        persistence: Array | None
        persistence, early, trend = (
            location if name == "loc" and location else (None, links[name], 0 * error)
        )
        pilot = Pilot(
            level=links[name] + noise,
            information=information,
            response=average(scaled * scores[name], weights),
            variance=average(scaled**2, weights),
            persistence=persistence,
            early=early,
            trend=trend,
            x=sizes,
        )
        own = motions[name].start(pilot, draw)
        values |= {f"{name}.{key}": value for key, value in own.values.items()}
        units |= {f"{name}.{key}": value for key, value in own.units.items()}
    return Start(values, units)
