"""A replication of a study of a mixture, in rulers, and how often it matches a wide search."""

import functools
import warnings

import jaxscore as js
from experiments.benchmarks.timing import arch_fit, in_turns, report, sp500, use_cores
from jaxscore import distributions as dist

N, REPLICATIONS, COMPARED = 500, 1024, 320
DESIGNS = {
    "GSMAR(2, 1, 1)": (
        js.GSMAR(2, 1, 1),
        {
            "regime1.intercept": 0.0,
            "regime1.ar1": 0.5,
            "regime1.ar2": 0.2,
            "regime1.variance": 0.5,
            "regime2.intercept": 1.5,
            "regime2.ar1": 0.6,
            "regime2.ar2": -0.2,
            "regime2.variance": 1.5,
            "regime2.df": 5.0,
            "regime1.weight": 0.6,
        },
        0.4,
    ),
    "Two von Mises regimes with moving weights": (
        js.DAMM([js.ScoreDriven(dist.VonMises)] * 2),
        {
            "regime1.loc": -2.0,
            "regime1.concentration": 4.0,
            "regime2.loc": 0.5,
            "regime2.concentration": 2.0,
            "regime1.weight.omega": 0.5,
            "regime1.weight.phi": 0.9,
            "regime1.weight.kappa": 1.0,
        },
        0.2,
    ),
}


def main() -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    ruler, accurate = functools.partial(arch_fit, sp500()), []
    for name, (model, truth, target) in DESIGNS.items():
        study = functools.partial(js.monte_carlo, model, truth, N, cov=None, progress=False)
        rulers, ours = in_turns(
            lambda: [ruler() for _ in range(20)], functools.partial(study, REPLICATIONS), rounds=2
        )
        print(f"{name}: {REPLICATIONS:,} replications of {N}, the pilot included")
        report("  milliseconds a replication", 1e3 * ours.warm / REPLICATIONS)
        report("  in rulers", ours.warm / REPLICATIONS / (rulers.warm / 20), at_most=target)
        # The pilot's own replications get the usual search, so they are left out.
        gain = (ours.result.loglik[:COMPARED] - study(COMPARED, starts=64).loglik)[64:]
        reached = 100 * (gain > -1e-3).mean()
        accurate.append(report("  % that reach the maximum of starts=64", reached, at_least=99))
    if not all(accurate):
        raise SystemExit("Too few replications reach the wide search's maximum.")


if __name__ == "__main__":
    use_cores(1)
    main()
