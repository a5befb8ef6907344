"""The size and power of a backtest's tests, and the coverage of forecast intervals.

The data is a Beta-t-EGARCH. Each backtest makes 1,000 forecasts. docs/forecasting.md holds the
results.
"""

import warnings

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxscore as js
from jaxscore import distributions as dist
from jaxscore.forecasting import coverage

MODEL = js.ScoreDriven(dist.StudentT, scale=js.Dynamics())
TRUTH = {"loc": 0.0, "scale.omega": 0.0, "scale.phi": 0.97, "scale.kappa": 0.06, "df": 5.0}
FORECASTS, WINDOW, LEVELS = 1000, 1000, (0.01, 0.05)
TESTS = ["kupiec", "independence", "christoffersen", "dynamic_quantile"]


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
    ends, future = fits.forecast(horizon).interval(0.9), ys[:, WINDOW:].T
    inside = (ends["lower"] < future) & (future < ends["upper"])
    return inside.mean(axis=1).set_axis(range(1, horizon + 1))


def main() -> None:
    static, gaussian = (
        js.ScoreDriven(dist.StudentT),
        js.ScoreDriven(dist.Normal, scale=js.Dynamics()),
    )
    designs = {
        "Size, true parameters (10,000 replications)": lambda: at_the_truth(10_000),
        "Size, estimated parameters (1,000)": lambda: estimated(MODEL, 1000),
        "Power against a constant scale (400)": lambda: estimated(static, 400),
        "Power against normal tails (400)": lambda: estimated(gaussian, 400),
        "Coverage of 90% intervals, by step (2,000)": lambda: interval_coverage(2000),
    }
    for title, run in designs.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", js.ConvergenceWarning)
            table = 100 * run()
        print(f"\n{title}, in percent; {len(caught)} warnings\n{table.round(1)}", flush=True)


if __name__ == "__main__":
    main()
