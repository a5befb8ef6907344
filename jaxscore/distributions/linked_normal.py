"""Links between the circle and the line, and the law of an angle whose link is normal."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from jaxscore.backend.elementary import cos, floating, log, log1p, sin, wrap
from jaxscore.distributions.base import Distribution, parameter
from jaxscore.distributions.numerical import end_quantile
from jaxscore.distributions.symmetric_circular import tails_from_arcs
from jaxscore.numerics.special import LOG_2PI
from jaxscore.parameters.domains import circle, positive, real

LINKS = ("probit", "tan")
_NODES = np.linspace(-8.5, 8.5, 341)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def to_line(link: str, angle: Array) -> Array:
    """The link of an angle cut anywhere. The point opposite 0 maps to a large finite number."""
    edge = math.pi * (1 - 4 * jnp.finfo(angle.dtype).eps)
    angle = jnp.clip(wrap(angle), -edge, edge)
    if link == "tan":
        return sin(angle * 0.5) / cos(angle * 0.5)
    return ndtri(0.5 + angle / (2 * math.pi))


def to_circle(link: str, x: ArrayLike) -> Array:
    """The inverse of `to_line`."""
    x = floating(x)
    return 2 * jnp.arctan(x) if link == "tan" else math.pi * jax.lax.erf(x * math.sqrt(0.5))


class LinkedNormal(Distribution):
    """The link of y - `loc` is normal, with mean `centre` and standard deviation `scale`."""

    loc: Array = parameter(circle)
    centre: Array = parameter(real)
    scale: Array = parameter(positive)
    link: str = eqx.field(static=True, default="probit")
    support = circle

    def logpdf(self, y: ArrayLike) -> Array:
        x = to_line(self.link, floating(y - self.loc))
        stretch = log1p(x**2) - math.log(2) if self.link == "tan" else (x**2 - LOG_2PI) / 2
        return stretch - (((x - self.centre) / self.scale) ** 2 + LOG_2PI) / 2 - log(self.scale)

    def _at(self, z: ArrayLike) -> Array:
        """The angle at `z` standard deviations."""
        return wrap(self.loc + to_circle(self.link, self.centre + self.scale * z))

    def _standardised(self, y: ArrayLike) -> Array:
        return (to_line(self.link, floating(y - self.loc)) - self.centre) / self.scale

    def _arc(self, start: Array, end: Array) -> Array:
        a, b = self._standardised(start), self._standardised(end)
        below, above = ((ndtr(side * a), ndtr(side * b)) for side in (1, -1))
        between = jnp.where(a > 0, above[0] - above[1], below[1] - below[0])
        passes_barrier = wrap(start - self.loc) + (end - start) >= math.pi
        return jnp.where(passes_barrier, above[0] + below[1], jnp.maximum(between, 0))

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        return tails_from_arcs(self._arc, y)

    def quantile(self, p: ArrayLike) -> Array:
        p = floating(p)
        y = self._at(ndtri((p + ndtr(self._standardised(-math.pi))) % 1))
        return jnp.where((p > 0) & (p < 1), y, end_quantile(p, -math.pi, math.pi))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        return self._at(jax.random.normal(key, self.batch_shape(shape)))

    def nodes(self) -> tuple[Array, Array]:
        # Copies, since JAX remembers a NumPy array in the precision of its first use.
        return self._at(_NODES.copy()), jnp.asarray(_WEIGHTS.copy())
