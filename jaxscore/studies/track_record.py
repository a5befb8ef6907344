"""`Backtest`: forecasts made out of sample, with their scores and their tests."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxscore.backend.elementary import wrap
from jaxscore.backend.kernels import precision
from jaxscore.data.angles import Angles
from jaxscore.data.future import in_own_unit
from jaxscore.data.series import Observed
from jaxscore.data.wind import CYLINDER
from jaxscore.distributions.base import Distribution
from jaxscore.forecasting import coverage, exact
from jaxscore.results.fits import Fits


class Predictions(NamedTuple):
    """The rows that have a forecast."""

    rows: np.ndarray
    laws: Distribution
    log_densities: np.ndarray


Columns = dict[str, np.ndarray]


def _columns(
    laws: Distribution, y: np.ndarray, uniforms: np.ndarray, levels: tuple, angles: Angles
) -> Columns:
    """The forecasts of one variable and their scores, in the data's units."""
    circular, (mean, variance) = laws.support.circular, exact.moments(laws)
    shown, scale = (angles.from_radians, angles.per_radian) if circular else (np.asarray, 1.0)
    pit, crps, quantiles, shortfalls, _ = exact.assessed(laws, y, mean, np.array(levels), uniforms)
    columns = {"mean": shown(mean), "variance": variance, "pit": pit, "crps": scale * crps}
    for level, quantile, shortfall in zip(levels, quantiles.T, shortfalls.T, strict=True):
        side = 1 if level > 0.5 else -1
        error = scale * (wrap(y - mean) - wrap(quantile - mean) if circular else y - quantile)
        # A count equal to its quantile is an exceedance with the chance that makes the rate exact.
        beyond = side * (pit - level if laws.support.discrete else error) > 0
        columns[f"quantile_{level:g}"] = shown(quantile)
        if not circular:
            columns[f"expected_shortfall_{level:g}"] = shortfall
        columns[f"exceedance_{level:g}"] = np.where(np.isnan(error), np.nan, beyond)
        columns[f"quantile_loss_{level:g}"] = error * (level - (error < 0))
    return columns


def _tests(hits: np.ndarray, p: float, quantiles: np.ndarray) -> dict[str, float]:
    count, exceedances = int(np.sum(~np.isnan(hits))), int(np.nansum(hits))
    row = {"observations": count, "expected": count * p, "exceedances": exceedances}
    row["rate"] = exceedances / count if count else np.nan
    tests = {
        "kupiec": coverage.kupiec(hits, p),
        "independence": coverage.independence(hits),
        "christoffersen": coverage.christoffersen(hits, p),
        "dynamic_quantile": coverage.dynamic_quantile(hits, p, quantiles),
    }
    for name, test in tests.items():
        row |= {name: test.statistic, f"{name}_pvalue": test.pvalue}
    return row


class Backtest:
    """What `js.backtest` returns. Its tables are computed on first use."""

    def __init__(
        self,
        fits: Fits,
        data: Observed,
        window: int,
        refit_every: int,
        levels: tuple[float, ...],
        predictions: Predictions,
    ) -> None:
        self.fits = fits
        """The fit of each window, named by the date of its first forecast."""
        self.model = fits.model
        """The model that was fitted to each window."""
        self.levels = levels
        """The levels of the quantiles that were forecast."""
        self._data, self._window, self._every = data, window, refit_every
        self._predictions = predictions
        self._prefixes = [f"{name}." for name in CYLINDER] if self.model.support.shape else [""]

    @cached_property
    @precision()
    def forecasts(self) -> pd.DataFrame:
        """A row for each date: what was observed, what was forecast, and the scores.

        `log_score` is the log density, so higher is better; `crps` and the quantile losses are
        better when lower. A date with no forecast holds NaN.
        """
        data, (rows, laws, log_densities), first = self._data, self._predictions, self._window
        n, y = len(data.rows.y), data.rows.y[rows]

        def dated(values: np.ndarray) -> np.ndarray:
            column = np.full(n - first, np.nan)
            column[rows - first] = values
            return column

        scored = self.model.support.has_density(y)
        uniforms = np.random.default_rng(self.fits._options.seed).random(n)[rows]
        observed, table = in_own_unit(self.model, data).reshape(n, -1)[first:], {}
        for i, (prefix, own) in enumerate(zip(self._prefixes, exact.columns(laws), strict=True)):
            # A calm has a speed to score, but no direction.
            values = np.where(scored | (i > 0), y.reshape(len(y), -1)[:, i], np.nan)
            columns = _columns(own, values, uniforms, self.levels, data.angles or Angles())
            table[prefix + "observed"] = observed[:, i]
            table |= {prefix + name: dated(column) for name, column in columns.items()}
        table["log_score"] = dated(np.where(scored, log_densities, np.nan))
        refits = self.fits._names[np.arange(n - first) // self._every]
        return pd.DataFrame(table | {"refit": refits}, data.index[first:])

    @property
    def scores(self) -> pd.Series:
        """The mean of each score, over the dates that have it."""
        wanted = self.forecasts.filter(regex="log_score|crps|quantile_loss")
        return wanted.mean().rename("mean")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each level: the exceedances, and each test's statistic and p-value."""
        table, angles, rows = self.forecasts, self._data.angles, {}
        for prefix, domain in zip(self._prefixes, self.model.support.columns, strict=True):
            for level in self.levels:
                hits, quantiles = (
                    table[f"{prefix}{name}_{level:g}"].to_numpy()
                    for name in ("exceedance", "quantile")
                )
                if domain.circular and angles:
                    # The angle from the mean, which does not depend on where the circle is cut.
                    offsets = quantiles - table[prefix + "mean"].to_numpy()
                    quantiles = wrap(offsets / angles.per_radian)
                row = _tests(hits, min(level, 1 - level), quantiles)
                row["quantile_loss"] = table[f"{prefix}quantile_loss_{level:g}"].mean()
                rows[(prefix[:-1], level) if prefix else level] = row
        names = ["variable", "level"][-len(self._prefixes) :]
        return pd.DataFrame.from_dict(rows, "index").rename_axis(names)

    def __repr__(self) -> str:
        count = len(self._predictions.rows)
        return f"<Backtest of {self.model!r}: {count} forecasts from {len(self.fits)} fits>"
