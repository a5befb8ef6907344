"""Extra zeros for any law on whole numbers."""

import copyreg
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxscore import distributions
from jaxscore.backend.elementary import exp, expm1, floating, log, log1p, log_sum_exp
from jaxscore.distributions.base import Distribution, Entries, open_uniform, parameter
from jaxscore.errors import SpecificationError, unknown
from jaxscore.numerics.statistics import average
from jaxscore.parameters.domains import unit

_PREFIX = "ZeroInflated("


class _Made(type(Distribution)):  # type: ignore[misc]
    """The type of the classes that `ZeroInflated` makes, which pickle as a call to it."""


def _reduce(kind: Any) -> Any:
    return (ZeroInflated, (kind._plain_kind,)) if "_plain_kind" in vars(kind) else kind.__qualname__


copyreg.pickle(_Made, _reduce)


class _Inflated(Distribution, metaclass=_Made):
    """0 with probability `inflation`, and otherwise a draw from `_plain`."""

    _plain_kind: ClassVar[type[Distribution]]

    @property
    def _plain(self) -> Distribution:
        """The law without the extra zeros."""
        kind = self._plain_kind
        return kind(**{name: getattr(self, name) for name in kind.domains()})

    @property
    def _extra(self) -> Array:
        return self.values()["inflation"]

    def _with_extra(self, has_zero: Array, plain: Array) -> Array:
        """The log probability of an event, from that under the plain law."""
        kept = log1p(-self._extra) + plain
        both = log_sum_exp([log(self._extra), jnp.where(has_zero, kept, 0)])
        return jnp.where(has_zero, jnp.minimum(both, 0), kept)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._with_extra(floating(y) == 0, self._plain.logpdf(floating(y)))

    def natural_factor(self, name: str, y: Array) -> ArrayLike:
        return 1.0 if name == "inflation" else self._plain.natural_factor(name, y)

    def _information_entries(self) -> Entries:
        # The two laws differ only in what a zero says.
        plain, extra, zero = self._plain, self._extra, jnp.zeros_like(self._extra)
        at_zero, slopes = plain.logpdf(zero), plain.score(zero)
        genuine = exp(at_zero - self.logpdf(zero))
        entries: Entries = {
            (a, b): (1 - extra) * (value - extra * genuine * slopes[a] * slopes[b])
            for (a, b), value in plain._information_entries().items()
        }
        entries |= {(name, "inflation"): genuine * slope for name, slope in slopes.items()}
        entries["inflation", "inflation"] = -expm1(at_zero) * exp(-self.logpdf(zero)) / (1 - extra)
        return entries

    @classmethod
    def guess(cls, y: Array, weights: Array) -> dict[str, ArrayLike]:
        if not (first := cls._plain_kind.guess(y, weights)):
            return {}
        # Two steps of the EM algorithm, from half of the zeros being extra.
        zeros, share = average(1.0 * (y == 0), weights), jnp.asarray(0.5)
        rest = {name: domain.interior for name, domain in cls._plain_kind.domains().items()}
        for _ in range(2):
            first = cls._plain_kind.guess(y, weights * jnp.where(y == 0, 1 - share, 1))
            extra = jnp.clip(share * zeros, 0.01, 0.99)
            at_zero = exp(cls._plain_kind(**rest | first).logpdf(jnp.zeros(())))
            share = extra / (extra + (1 - extra) * at_zero)
        return {**first, "inflation": jnp.clip(share * zeros, 0.01, 0.99)}

    def bulk(self) -> tuple[Array, Array] | None:
        return self._plain.bulk()

    def nodes(self) -> tuple[Array, Array]:
        points, weights = self._plain.nodes()
        points, weights = (
            jnp.append(points, 0),
            jnp.append((1 - self._extra) * weights, self._extra),
        )
        order = jnp.argsort(points)
        return points[order], weights[order]

    def log_tails(self, y: ArrayLike) -> tuple[Array, Array]:
        y = floating(y)
        below, above = self._plain.log_tails(y)
        return self._with_extra(y >= 0, below), self._with_extra(y < 0, above)

    def sample(self, key: Array, shape: Sequence[int] = ()) -> Array:
        size, (first, second) = self.batch_shape(shape), jax.random.split(key)
        return jnp.where(
            open_uniform(first, size) < self._extra, 0, self._plain.sample(second, size)
        )

    def mean(self) -> Array:
        return (1 - self._extra) * self._plain.mean()

    def variance(self) -> Array:
        variance, mean = self._plain.variance(), self._plain.mean()
        finite = (1 - self._extra) * (variance + self._extra * mean**2)
        return jnp.where(jnp.isinf(variance), variance, finite)


def ZeroInflated(distribution: type[Distribution]) -> type[Distribution]:
    """The class of laws that give 0 with probability `inflation`, and otherwise follow this one.

    Its parameters are those of `distribution`, then `inflation`. The same argument gives the
    same class.
    """
    is_law = isinstance(distribution, type) and issubclass(distribution, Distribution)
    if not (is_law and distribution.domains() and distribution.support.discrete):
        name = getattr(distribution, "__name__", repr(distribution))
        raise SpecificationError(
            "ZeroInflated takes the class of a law on whole numbers, such as dist.Poisson, "
            f"dist.NegativeBinomial or dist.Skellam, not {name}."
        )
    if not distribution.support.contains(0.0) or "inflation" in distribution.domains():
        raise SpecificationError(
            f"{distribution.__name__} cannot be zero-inflated: the law must allow 0, and must not "
            "have a parameter called 'inflation' already."
        )
    return _inflated(distribution)


@functools.cache
def _inflated(kind: type[Distribution]) -> type[Distribution]:
    domains = kind.domains() | {"inflation": unit}
    members = {
        "__annotations__": dict.fromkeys(domains, Array),
        "__module__": __name__,
        "__doc__": f"`{kind.__name__}`, with extra zeros of probability `inflation`.",
        "_plain_kind": kind,
        "support": kind.support,
        "special_cases": (("inflation", 0.0), *kind.special_cases),
        **{name: parameter(domain) for name, domain in domains.items()},
    }
    return _Made(f"{_PREFIX}{kind.__name__})", (_Inflated,), members)


def law_named(name: str) -> type[Distribution]:
    """The built-in class with this `__name__`, such as "Normal" or "ZeroInflated(Poisson)"."""
    inflated = name.startswith(_PREFIX) and name.endswith(")")
    plain = name[len(_PREFIX) : -1] if inflated else name
    laws = [n for n in distributions.__all__ if n[0].isupper()]
    laws = [n for n in laws if n not in ("Distribution", "ZeroInflated")]
    if plain not in laws:
        raise unknown("distribution", name, [*laws, f"{_PREFIX}Poisson)"])
    kind = getattr(distributions, plain)
    return ZeroInflated(kind) if inflated else kind


def __getattr__(name: str) -> type[Distribution]:
    """Lets a pickler that looks classes up by name, such as Dask's, find the built-in ones."""
    try:
        if name.startswith(_PREFIX):
            return law_named(name)
    except SpecificationError:
        pass
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
