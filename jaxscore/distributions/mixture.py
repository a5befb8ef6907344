"""A finite mixture of laws on one support: what every regime model predicts."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxscore.backend.elementary import exp, floating, log_sum_exp
from jaxscore.distributions.base import Distribution
from jaxscore.distributions.cylinder.parts import circular_linear_correlation
from jaxscore.errors import SpecificationError
from jaxscore.parameters.domains import Domain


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
    def kinked(self) -> bool:  # type: ignore[override]
        return any(law.kinked for law in self.components)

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
        joint = self._weighted([law.logpdf(y) for law in self.components])
        if self.support.shape:
            # At a calm every term may be infinite, which must not reach a filter's gradient.
            usual = self.support.has_density(floating(y))
            joint = [jnp.where(usual, value, lax.stop_gradient(value)) for value in joint]
        return log_sum_exp(joint)

    def posterior(self, y: ArrayLike) -> list[Array]:
        logs = [law.logpdf(y) for law in self.components]
        if self.support.shape:
            logs = [jnp.where(self.support.has_density(floating(y)), value, 0) for value in logs]
        return [exp(value) for value in self._updated(logs)]

    def _updated(self, logs: Sequence[Array]) -> tuple[Array, ...]:
        """The log weights by Bayes' rule, given something with these log densities."""
        joint = self._weighted(logs)
        total = log_sum_exp(joint)
        return tuple(value - total for value in joint)

    def _each(self, method: str, *arguments: ArrayLike) -> tuple[Any, ...]:
        """What a method of the laws on a cylinder gives for each component."""
        for law in self.components:
            if not hasattr(law, method):
                raise SpecificationError(
                    f"{type(law).__name__} has no {method}(), which is for laws of a direction and "
                    "a speed, such as dist.WeibullVonMises."
                )
        return tuple(getattr(law, method)(*arguments) for law in self.components)

    def marginals(self) -> tuple["Mixture", "Mixture"]:
        """On a cylinder, the law of the direction and the law of the speed."""
        directions, speeds = zip(*self._each("marginals"), strict=True)
        return Mixture(self.log_weights, directions), Mixture(self.log_weights, speeds)

    def speed_given(self, direction: ArrayLike) -> "Mixture":
        """On a cylinder, the law of the speed in a known direction."""
        logs = [law.logpdf(direction) for law in self.marginals()[0].components]
        return Mixture(self._updated(logs), self._each("speed_given", direction))

    def direction_given(self, speed: ArrayLike) -> "Mixture":
        """On a cylinder, the law of the direction at a known speed."""
        logs = [law.logpdf(speed) for law in self.marginals()[1].components]
        logs = [jnp.where(floating(speed) == 0, 0, value) for value in logs]
        return Mixture(self._updated(logs), self._each("direction_given", speed))

    def correlation(self) -> Array:
        """On a cylinder, the multiple correlation of the speed with the direction's unit vector."""
        return circular_linear_correlation(self)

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
        if self.support.shape:
            return jnp.stack(jnp.broadcast_arrays(*(law.mean() for law in self.marginals())), -1)
        if self.support.circular:
            return super().mean()
        return self._average([law.mean() for law in self.components])

    def variance(self) -> Array:
        if self.support.shape:
            spreads = (law.variance() for law in self.marginals())
            return jnp.stack(jnp.broadcast_arrays(*spreads), -1)
        if self.support.circular:
            return super().variance()
        mean = self.mean()
        return self._average([law.variance() + (law.mean() - mean) ** 2 for law in self.components])
