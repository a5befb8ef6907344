"""A finite mixture of laws on one support: what every regime model predicts."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore.distributions.base import Distribution
from jaxscore.numerics.domains import Domain
from jaxscore.numerics.elementary import exp, log_sum_exp


def draw_index(key: Array, probabilities: Sequence[Array], shape: Sequence[int] = ()) -> Array:
    """Indices drawn with these probabilities."""
    left, index = jax.random.uniform(key, shape), jnp.zeros(shape, int)
    for probability in probabilities[:-1]:
        left = left - probability
        index += left >= 0
    return index


class Mixture(Distribution):
    """Draws from `components[i]` with probability exp(`log_weights[i]`). The weights sum to 1."""

    log_weights: tuple[Array, ...]
    components: tuple[Distribution, ...]

    @property
    def support(self) -> Domain:  # type: ignore[override]
        return self.components[0].support

    @property
    def weights(self) -> list[Array]:
        """The probability of each component."""
        return [exp(value) for value in self.log_weights]

    def _weighted(self, logs: Sequence[Array]) -> list[Array]:
        return [weight + value for weight, value in zip(self.log_weights, logs, strict=True)]

    def _average(self, values: Sequence[Array]) -> Array:
        terms = [weight * value for weight, value in zip(self.weights, values, strict=True)]
        return functools.reduce(jnp.add, terms)

    def logpdf(self, y: ArrayLike) -> Array:
        return log_sum_exp(self._weighted([law.logpdf(y) for law in self.components]))

    def posterior(self, y: ArrayLike) -> list[Array]:
        joint = self._weighted([law.logpdf(y) for law in self.components])
        total = log_sum_exp(joint)
        return [exp(value - total) for value in joint]

    def values(self) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for number, (weight, law) in enumerate(zip(self.weights, self.components, strict=True), 1):
            own = {"weight": weight, **law.values()}
            values |= {f"regime{number}.{name}": value for name, value in own.items()}
        return values

    def angles(self) -> set[str]:
        numbered = enumerate(self.components, 1)
        return {f"regime{number}.{name}" for number, law in numbered for name in law.angles()}

    def nodes(self) -> tuple[Array, Array]:
        points, masses = zip(*(law.nodes() for law in self.components), strict=True)
        weighted = [weight * mass for weight, mass in zip(self.weights, masses, strict=True)]
        return jnp.concatenate(points), jnp.concatenate(weighted)

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        below, above = zip(*(law.log_tails(y) for law in self.components), strict=True)
        return log_sum_exp(self._weighted(below)), log_sum_exp(self._weighted(above))

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size, keys = self.batch_shape(shape), jax.random.split(key, len(self.components) + 1)
        index = draw_index(keys[-1], self.weights, size).reshape(
            size + (1,) * len(self.support.shape)
        )
        draws = [law.sample(keys[i], size) for i, law in enumerate(self.components)]
        return jnp.select([index == i for i in range(len(draws))], draws)

    def resultant(self) -> Array:
        return self._average([law.resultant() for law in self.components])

    def mean(self) -> Array:
        if self.support.circular:
            return super().mean()
        return self._average([law.mean() for law in self.components])

    def variance(self) -> Array:
        if self.support.circular:
            return super().variance()
        mean = self.mean()
        return self._average([law.variance() + (law.mean() - mean) ** 2 for law in self.components])
