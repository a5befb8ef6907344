"""A backtest with 250 refits, against 250 separate fits of the same windows."""

from typing import Any

import numpy as np

import jaxscore as js
from experiments.benchmarks.timing import in_turns, report, sp500, use_cores
from jaxscore import distributions as dist

REFITS = 250


def compare(window: int, every: int) -> None:
    model = js.ScoreDriven(dist.StudentT, scale=js.Dynamics())
    y = sp500().iloc[-(window + REFITS * every) :]
    windows = [y.iloc[i * every : i * every + window] for i in range(REFITS)]

    def refits() -> Any:
        return js.backtest(model, y, window=window, refit_every=every)

    def whole() -> Any:
        return refits().tests

    def separate() -> list[float]:
        return [js.fit(model, one).loglik for one in windows]

    batch, scored, loop = in_turns(refits, whole, separate, rounds=3)
    print(f"Beta-t-EGARCH on the S&P 500: window {window}, a refit every {every}, one core")
    report("  250 separate js.fit calls, seconds", loop.warm)
    report("  backtest with every score and test, seconds", scored.warm)
    report("  backtest over separate fits", scored.warm / loop.warm, at_most=0.1)
    report("  the same before its tables are asked for", batch.warm / loop.warm)
    gap = np.abs(batch.result.fits.loglik.to_numpy() - loop.result).max()
    report("  largest difference in a log-likelihood", gap, at_most=1e-6)


if __name__ == "__main__":
    use_cores(1)
    compare(window=500, every=1)
    compare(window=1000, every=16)
