"""Tail losses and ranked probability scores of a law with scalar parameters, from its density.

The line is cut into panels around each component's mode, with a Gauss-Legendre rule on each. One
pass over the density then gives the distribution function at every node.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxscore.distributions.base import Distribution
from jaxscore.distributions.mixture import Mixture
from jaxscore.distributions.numerical import integrator
from jaxscore.numerics.elementary import exp, log

_ORDER = 8
_ROOTS, _WEIGHTS = legendre.leggauss(_ORDER)
# Row i: the share of each node's mass that lies between the start of the panel and node i.
_SHARES = (
    legendre.legval(_ROOTS, legendre.legint(np.eye(_ORDER), lbnd=-1)).T
    @ np.linalg.inv(legendre.legvander(_ROOTS, _ORDER - 1))
    / _WEIGHTS
)
# In asinh of the distance from the mode: fine at a cusp, and far enough for a t with df near 1.
_NEAR = (0.02, 0.15, 0.5, 0.9, 1.3, 1.7, 2.1, 2.6, 3.2, 4, 5, 6.5)
_REACH = np.array([*_NEAR, 9, 13, 19, 29, 46, 78, 135, 220, 340])
_EDGES = np.concatenate([-_REACH[::-1], [0], _REACH])


class Masses(NamedTuple):
    """A law as points with probabilities."""

    points: Array
    masses: Array
    below: Array
    """The probability below each point, with half of an atom at it."""
    above: Array


def _components(law: Distribution) -> list[Distribution]:
    if isinstance(law, Mixture):
        return [part for component in law.components for part in _components(component)]
    return [law]


def _breaks(law: Distribution) -> Array:
    """The ends of the panels of a law with one mode, on its link scale."""
    mode, left, right = integrator(law).bulk()  # type: ignore[union-attr]
    return mode + jnp.where(_EDGES < 0, left, right) * np.sinh(_EDGES)


def _rule(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, by node and then panel."""
    half = jnp.diff(edges) / 2
    return edges[:-1] + half * (1 + _ROOTS[:, None]), half * _WEIGHTS[:, None]


def _tails(masses: Array) -> tuple[Array, Array]:
    """The mass before and after each node. Each is summed from its own end, to keep its digits."""
    totals = masses.sum(0)
    inside = sum(_SHARES[:, j, None] * masses[j] for j in range(_ORDER))
    return jnp.cumsum(totals) - totals + inside, jnp.cumsum(totals[::-1])[::-1] - inside


def _on_line(law: Distribution, cut: Array) -> Masses:
    first, *others = _components(law)
    line, support = integrator(first), law.support
    mode, left, right = line.bulk()  # type: ignore[union-attr]
    width = (left + right) / 2

    def stretched(u: Array) -> Array:
        return jnp.clip(jnp.arcsinh((u - mode) / width), _EDGES[0], _EDGES[-1])

    edges = jnp.asarray(_EDGES)
    if others:
        edges = jnp.sort(jnp.concatenate([edges, *(stretched(_breaks(one)) for one in others)]))
    # Clipping the cut between each pair of edges inserts it in order.
    at = stretched(support.to_link(cut))
    v, weights = _rule(jnp.clip(at, jnp.append(edges[0], edges), jnp.append(edges, edges[-1])))
    grown = exp(v)
    u = mode + width * (grown - 1 / grown) / 2
    points = support.from_link(u)
    slope = line.log_slope(u) + log(width * (grown + 1 / grown) / 2)  # type: ignore[union-attr]
    masses = weights * exp(law.logpdf(points) + slope)
    usable = jnp.isfinite(masses) & jnp.isfinite(points) & (masses > 0)
    masses = jnp.where(usable, masses, 0)
    return Masses(jnp.where(usable, points, cut), masses, *_tails(masses))


def _on_lattice(law: Distribution) -> Masses:
    points, masses = law.nodes()
    if isinstance(law, Mixture):
        order = jnp.argsort(points)
        points, masses = points[order], masses[order]
    below = jnp.cumsum(masses) - masses / 2
    return Masses(points, masses, below, 1 - below)


def _masses(law: Distribution, cut: Array) -> Masses:
    """Points that integrate a function with a kink at `cut`."""
    return _on_lattice(law) if law.support.discrete else _on_line(law, cut)


def excess(law: Distribution, threshold: Array, side: Array) -> Array:
    """The mean distance beyond `threshold`: below it for a `side` of -1, and above it for 1."""
    points, masses, _, _ = _masses(law, threshold)
    return (masses * jnp.maximum(side * (points - threshold), 0)).sum()


def crps(law: Distribution, y: Array) -> Array:
    """The continuous ranked probability score. On the circle, distance is along the arc."""
    if law.support.circular:
        return _circular_crps(law, y)
    points, masses, below, above = _masses(law, y)
    return 2 * (masses * (points - y) * jnp.where(points > y, above, -below)).sum()


def _circular_crps(law: Distribution, y: Array) -> Array:
    """The integral, over the half circles that hold `y`, of the squared probability outside."""
    breaks = [integrator(one).to_support(_breaks(one)) for one in _components(law)]  # type: ignore[union-attr]
    ends = jnp.array([0, math.pi])
    turn, weights = _rule(jnp.sort(jnp.append((jnp.concatenate(breaks) - y) % math.pi, ends)))
    behind, ahead = (weights * exp(law.logpdf(y + turn - shift)) for shift in (math.pi, 0))
    return (weights * (_tails(behind)[0] + _tails(ahead)[1]) ** 2).sum()
