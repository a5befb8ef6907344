"""Summaries of one variable's future, by series and then step. Step 1 is exact if it can be."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxscore.backend.elementary import wrap
from jaxscore.distributions.base import Distribution
from jaxscore.forecasting import exact
from jaxscore.forecasting.futures import Futures, Sample, Variable
from jaxscore.parameters.domains import Domain


@dataclass
class Outlook:
    """A variable, or with `summed` its running total."""

    futures: Futures
    variable: Variable
    summed: bool = False

    @property
    def domain(self) -> Domain:
        return self.futures.domain(self.variable)

    @cached_property
    def _laws(self) -> Distribution | None:
        if isinstance(self.variable, str) or not len(self.futures.exact):
            return None
        return self.futures.marginals[self.variable]

    def _from_paths(self, reduce: Callable[[Sample], np.ndarray], *trailing: int) -> np.ndarray:
        def summarise(sample: Sample) -> np.ndarray:
            return reduce(_running_total(sample) if self.summed else sample)

        return self.futures.reduced(self.variable, summarise, *trailing)

    def _table(
        self,
        of_paths: Callable[[Sample], np.ndarray],
        of_laws: Callable[[Distribution], np.ndarray],
        *trailing: int,
    ) -> np.ndarray:
        futures = self.futures
        all_exact = self._laws is not None and len(futures.exact) == len(futures.subjects)
        if all_exact and futures.plan.horizon == 1:
            table = np.full((futures.count, 1, *trailing), np.nan)
        else:
            table = self._from_paths(of_paths, *trailing)
        if self._laws is not None:
            table[futures.exact, 0] = of_laws(self._laws)
        return table

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean and the variance, along the last axis."""
        return self._table(
            lambda sample: np.stack([sample.mean, sample.variance], -1),
            lambda laws: np.stack(exact.moments(laws), -1),
            2,
        )

    def _first_quantiles(self, laws: Distribution, p: float) -> np.ndarray:
        return exact.quantiles(laws, p, exact.moments(laws)[0])

    def quantiles(self, *levels: float) -> np.ndarray:
        """With the level as the last axis. A circle is cut opposite the mean direction."""

        def of_paths(sample: Sample) -> np.ndarray:
            draws, centre = sample.draws, sample.mean[..., None]
            if self.domain.circular:
                draws = centre + wrap(draws - centre)
            if self.domain.discrete:
                return np.moveaxis(np.quantile(draws, levels, -1, method="inverted_cdf"), 0, -1)
            return np.moveaxis(np.quantile(draws, levels, -1), 0, -1)

        def of_laws(laws: Distribution) -> np.ndarray:
            return np.stack([self._first_quantiles(laws, p) for p in levels], -1)

        return self._table(of_paths, of_laws, len(levels))

    def tail_mean(self, p: float, side: int) -> np.ndarray:
        """The mean of the lowest share `p` of outcomes, or for a `side` of 1 of the highest."""
        level = p if side < 0 else 1 - p

        def of_paths(sample: Sample) -> np.ndarray:
            edge = np.quantile(sample.draws, level, -1, method="inverted_cdf")
            beyond = np.maximum(side * (sample.draws - edge[..., None]), 0).mean(-1)
            return exact.unless_divergent(self.domain, side, edge + side * beyond / p, sample.mean)

        def of_laws(laws: Distribution) -> np.ndarray:
            edges = self._first_quantiles(laws, level)
            return exact.tail_means(laws, p, side, edges, exact.moments(laws)[0])

        return self._table(of_paths, of_laws)

    def paths(self) -> np.ndarray:
        """By series, path and step."""
        return self._from_paths(lambda sample: sample.draws, self.futures.plan.paths).swapaxes(1, 2)

    def overflowed(self) -> np.ndarray:
        """The share of paths that are not finite."""
        return self._from_paths(lambda sample: 1 - np.isfinite(sample.draws).mean(-1))


def _running_total(sample: Sample) -> Sample:
    draws = sample.draws.cumsum(1)
    # A sum has no variance once one of its terms has none.
    diverged = np.logical_or.accumulate(sample.variance == np.inf, 1)
    return Sample(draws, sample.mean.cumsum(1), np.where(diverged, np.inf, draws.var(-1)))
