"""`js.fit_many` with default options against Numba with SciPy, and against `arch`, on one core."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxscore as js
from experiments import reference
from experiments.benchmarks import peers
from experiments.benchmarks.timing import arch_fit, in_turns, report, use_cores
from jaxscore import distributions as dist

CIRCULAR = js.ScoreDriven(dist.VonMises, loc=js.Dynamics())
BETA_T = js.ScoreDriven(dist.StudentT, scale=js.Dynamics())
RETURNS = {"loc": 0.05, "scale.omega": -0.15, "scale.phi": 0.98, "scale.kappa": 0.06, "df": 7.0}


class GARCH(js.Model):
    """GARCH-t as a user would write it: no starting values, no tuning."""

    parameters = {
        "mean": js.real,
        "omega": js.positive,
        "alpha": js.unit,
        "beta": js.unit,
        "df": js.greater_than(2),
    }

    def initial(self, params: Any) -> Any:
        # What `arch` starts from when its backcast is 1.
        return params["omega"] + params["alpha"] + params["beta"]

    def predict(self, params: Any, variance: Any, *x: Any) -> Any:
        df = params["df"]
        return dist.StudentT(params["mean"], jnp.sqrt(variance * (df - 2) / df), df)

    def update(self, params: Any, variance: Any, y: Any, *x: Any) -> Any:
        shock = y - params["mean"]
        return params["omega"] + params["alpha"] * shock**2 + params["beta"] * variance


def one_design(count: int, n: int = 1000) -> np.ndarray:
    """Series from the first design of Harvey, Hurn and Thiele's Table 1."""
    return peers.simulate_von_mises(np.tile([np.pi / 4, 0.9, 0.5, 2], (count, 1)), n)


def varied_designs(count: int) -> np.ndarray:
    """Series whose true parameters spread over the range of that table's designs."""
    u = np.random.default_rng(1).random((4, count))
    truths = [2 * np.pi * u[0], 0.7 + 0.28 * u[1], 0.2 + 0.8 * u[2], 0.5 + 3.5 * u[3]]
    return peers.simulate_von_mises(np.transpose(truths), 1000)


def simulated_returns(n: int = 2500) -> np.ndarray:
    return js.simulate(BETA_T, RETURNS, n, paths=1024)


def real_returns(n: int = 900, step: int = 230) -> np.ndarray:
    """Overlapping windows of the daily returns of 30 stocks and three indices."""
    tables = (reference.table(name) for name in ("dow30.csv", "stock_indices.csv"))
    columns = [table[name].dropna().to_numpy() for table in tables for name in table]
    return np.array([y[t : t + n] for y in columns for t in range(0, len(y) - n + 1, step)])


def arch_loop(ys: np.ndarray) -> peers.Maxima:
    loglik = np.array([arch_fit(y, backcast=1.0).loglikelihood for y in ys])
    return peers.Maxima(loglik, lambda row: -np.inf)


def compare(
    title: str, model: Any, ys: np.ndarray, peer: Callable, target: float, rounds: int = 5
) -> bool:
    """Prints the comparison, and returns whether enough fits reach the peer's maximum."""
    ours, theirs = in_turns(lambda: js.fit_many(model, ys), lambda: peer(ys), rounds=rounds)
    gain = ours.result.loglik.to_numpy() - theirs.result.loglik
    # The peer reports a point where the filter is not invertible as it would any other.
    reached = (gain > -1e-3) | ~theirs.result.invertible
    print(f"{title}: {len(ys):,} series of {ys.shape[1]:,}")
    report("  microseconds a fit", 1e6 * ours.warm / len(ys))
    report("  the peer's microseconds a fit", 1e6 * theirs.warm / len(ys))
    report("  times faster", theirs.warm / ours.warm, at_least=target)
    accurate = report(
        "  % that reach the peer's maximum to 1e-3, if it is sound",
        100 * reached.mean(),
        at_least=99.5,
    )
    report(
        "  % where the peer's filter is not invertible", 100 * (~theirs.result.invertible).mean()
    )
    report("  % that exceed it by 1e-3", 100 * (gain > 1e-3).mean())
    report("  seconds for the first call", ours.cold)
    return accurate


def main() -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    warnings.filterwarnings("ignore", ".*tied values", js.DataWarning)  # a few real windows
    circular, scale, returns = peers.fit_von_mises, peers.fit_beta_t_egarch, simulated_returns()
    accurate = [
        compare("Von Mises, one design", CIRCULAR, one_design(1024), circular, 3),
        compare("Von Mises, varied designs", CIRCULAR, varied_designs(4096), circular, 6, 3),
        compare("Beta-t-EGARCH, simulated", BETA_T, simulated_returns(900), scale, 4, 3),
        compare("Beta-t-EGARCH, simulated", BETA_T, returns, scale, 4, 3),
        compare("A user's GARCH-t, against arch", GARCH(), returns, arch_loop, 20, 1),
        compare("Beta-t-EGARCH, real returns", BETA_T, real_returns(), scale, 4),
    ]
    if not all(accurate):
        raise SystemExit("Too few fits reach the peer's maximum.")


if __name__ == "__main__":
    use_cores(1)
    main()
