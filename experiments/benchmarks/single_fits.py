"""One warm fit against the ruler, which is one GARCH-t fit to the S&P 500 by `arch`."""

import jaxscore as js
from experiments import reference
from experiments.benchmarks.timing import arch_fit, in_turns, report, sp500, use_cores
from jaxscore import distributions as dist


def main() -> None:
    returns, model = sp500(), js.ScoreDriven(dist.StudentT, scale=js.Dynamics())
    ruler, ours = in_turns(
        lambda: arch_fit(returns), lambda: js.fit(model, returns).std_errors, rounds=15
    )
    report("The ruler, in milliseconds", 1e3 * ruler.warm)
    report("Beta-t-EGARCH with standard errors, in rulers", ours.warm / ruler.warm, at_most=1)
    report("  seconds for the first call", ours.cold)

    spread, mixture = reference.table("ugmar_M10Y1Y.csv")["spread"], js.GSMAR(4, 1, 1)
    ruler, ours = in_turns(lambda: arch_fit(returns), lambda: js.fit(mixture, spread), rounds=15)
    report("G-StMAR(4, 1, 1), in rulers", ours.warm / ruler.warm, at_most=15)
    report("  its log-likelihood less 182.3535", ours.result.loglik - 182.3535, at_least=-1e-4)
    report("  seconds for the first call", ours.cold)


if __name__ == "__main__":
    use_cores(1)
    main()
