"""The size and power of a backtest's tests, and the coverage of forecast intervals.

The data is a Beta-t-EGARCH. Each backtest makes 1,000 forecasts. docs/forecasting.md holds the
results. The script fails unless, within 3.5 Monte Carlo standard errors:

- at the true parameters, three of the tests have their exact sizes, found by enumeration, and the
  dynamic quantile test has its nominal size at level 0.05, give or take the 2 points allowed for
  an asymptotic approximation;
- with estimated parameters each test keeps its size, give or take the same 2 points;
- the test that suits each wrong model rejects it more often than it does the true one;
- 90% intervals cover 90% of outcomes.

An argument such as 0.1 runs that share of the replications, with thresholds that widen to match.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.forecasting import coverage

MODEL = js.ScoreDriven(dist.StudentT, scale=js.Dynamics())
TRUTH = {"loc": 0.0, "scale.omega": 0.0, "scale.phi": 0.97, "scale.kappa": 0.06, "df": 5.0}
FORECASTS, WINDOW, LEVELS = 1000, 1000, (0.01, 0.05)
TESTS = ["kupiec", "independence", "christoffersen", "dynamic_quantile"]
ERRORS, APPROXIMATION = 3.5, 0.02  # 30 comparisons then fail by chance about once in 70 runs
PATHS = 10_000


def _deviance(counts: np.ndarray, expected: np.ndarray) -> float:
    return 2 * special.rel_entr(counts, expected).sum()


def exact_sizes(p: float, n: int = FORECASTS) -> pd.Series:
    """The sizes of the likelihood ratio tests, summed over the numbers of hits and of runs."""
    limits = stats.chi2.isf(0.05, [1, 1, 2])
    none = -2 * n * np.log1p(-p)
    sizes = (1 - p) ** n * (np.array([none, 0, none]) > limits)
    for hits in range(1, int(stats.binom.isf(1e-9, n, p))):
        rate = _deviance(np.array([n - hits, hits]), n * np.array([1 - p, p]))
        for runs, first, last in itertools.product(range(1, hits + 1), (0, 1), (0, 1)):
            gaps = runs + 1 - first - last
            ways = special.comb(hits - 1, runs - 1) * special.comb(n - hits - 1, gaps - 1)
            pairs = np.array([[n - hits - gaps, runs - first], [runs - last, hits - runs]])
            chain = _deviance(pairs, stats.contingency.expected_freq(pairs))
            chance = ways * p**hits * (1 - p) ** (n - hits)
            sizes += chance * (np.array([rate, chain, rate + chain]) > limits)
    return pd.Series(sizes, TESTS[:3])


def at_the_truth(replications: int) -> pd.DataFrame:
    """Rejection rates when the quantiles are exactly right."""
    ys = js.simulate(MODEL, TRUTH, FORECASTS, paths=replications, seed=1)
    with jax.enable_x64(True):
        scales = np.asarray(jax.jit(jax.vmap(lambda y: MODEL.filter(TRUTH, y)["scale"]))(ys))
    rates = {}
    for level in LEVELS:
        quantiles = scales * stats.t.ppf(level, TRUTH["df"])
        results = [
            (
                coverage.kupiec(hits, level),
                coverage.independence(hits),
                coverage.christoffersen(hits, level),
                coverage.dynamic_quantile(hits, level, quantile),
            )
            for hits, quantile in zip(1.0 * (ys < quantiles), quantiles, strict=True)
        ]
        rates[level] = np.mean([[test.pvalue < 0.05 for test in row] for row in results], axis=0)
    return pd.DataFrame.from_dict(rates, "index", columns=TESTS)


def estimated(model: js.Model, replications: int) -> pd.DataFrame:
    """Rejection rates of `js.backtest`, with a refit every 250 observations."""
    ys = js.simulate(MODEL, TRUTH, WINDOW + FORECASTS, paths=replications, seed=2)
    rejected = []
    for y in ys:
        back = js.backtest(model, y, window=WINDOW, refit_every=250, levels=LEVELS, progress=False)
        rejected.append(back.tests[[f"{name}_pvalue" for name in TESTS]].to_numpy() < 0.05)
    return pd.DataFrame(np.mean(rejected, axis=0), LEVELS, TESTS)


def interval_coverage(replications: int, horizon: int = 10) -> pd.Series:
    """How often the 90% interval from 1,000 observations holds the outcome."""
    ys = js.simulate(MODEL, TRUTH, WINDOW + horizon, paths=replications, seed=3)
    fits = js.fit_many(MODEL, ys[:, :WINDOW], progress=False)
    ends, future = fits.forecast(horizon, paths=PATHS).interval(0.9), ys[:, WINDOW:].T
    inside = (ends["lower"] < future) & (future < ends["upper"])
    return inside.mean(axis=1).set_axis(range(1, horizon + 1))


def measured(title: str, count: int, run: Callable[[int], Any]) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.ConvergenceWarning)
        table = run(count)
    heading = f"{title} ({count:,} replications), in percent; {len(caught)} warnings"
    print(f"\n{heading}\n{(100 * table).round(1)}", flush=True)
    return table


def margin(rate: Any, *counts: int) -> Any:
    """How far chance may take a share from `rate`, given the size of each sample behind it."""
    return ERRORS * (rate * (1 - rate) * sum(1 / count for count in counts)) ** 0.5


def main(share: float = 1.0) -> None:
    many, some, few, series = (round(share * count) for count in (10_000, 1000, 400, 2000))
    static = js.ScoreDriven(dist.StudentT)
    gaussian = js.ScoreDriven(dist.Normal, scale=js.Dynamics())
    exact = pd.DataFrame({level: exact_sizes(level) for level in LEVELS}).T
    print(f"Exact sizes, in percent\n{(100 * exact).round(1)}")
    true = measured("Size, true parameters", many, at_the_truth)
    fitted = measured("Size, estimated parameters", some, lambda n: estimated(MODEL, n))
    constant = measured("Power against a constant scale", few, lambda n: estimated(static, n))
    normal = measured("Power against normal tails", few, lambda n: estimated(gaussian, n))
    covered = measured("Coverage of 90% intervals, by step", series, interval_coverage)
    chance = true + margin(true, many, few)
    checks = {
        "exact sizes": abs(true[exact.columns] - exact) <= margin(exact, many),
        "size of the dynamic quantile test": abs(true.loc[0.05, "dynamic_quantile"] - 0.05)
        <= margin(0.05, many) + APPROXIMATION,
        "sizes after estimation": abs(fitted - true) <= margin(true, many, some) + APPROXIMATION,
        "power against a constant scale": (constant > chance)["dynamic_quantile"],
        "power against normal tails": (normal > chance).loc[0.01, "kupiec"],
        # All series share their paths, so the error of those does not average out.
        "coverage": abs(covered - 0.9) <= margin(0.9, series, PATHS),
    }
    if failed := [name for name, met in checks.items() if not np.all(met)]:
        raise SystemExit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
