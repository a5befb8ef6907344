"""Fits by R's gasmodel, GAS and betategarch: the same likelihood, and as high a maximum."""

from typing import Any, NamedTuple

import numpy as np

import jaxscore as js
from experiments import reference
from jaxscore import distributions as dist

SAME_LIKELIHOOD = 1e-6
LEFT_TO_GAIN = 1e-8
"""A search stops once it has less than this to gain, so a maximum may be short by as much."""

# By the first word of a case's id: the law, and our names for its parameters where they differ.
LAWS = {
    "student": (dist.StudentT, {"location": "loc"}),
    "poisson": (dist.Poisson, {"mean": "rate"}),
    "negative": (dist.NegativeBinomial, {"mean": "rate"}),
    "exponential": (dist.Exponential, {}),
    "gamma": (dist.Gamma, {}),
    "beta": (dist.Beta, {}),
    "von": (dist.VonMises, {"location": "loc"}),
}


class Comparison(NamedTuple):
    """Our log-likelihood less the peer's: at the peer's estimates, and at ours."""

    at_theirs: float
    at_ours: float
    converged: bool

    @property
    def passed(self) -> bool:
        reached = self.converged and self.at_ours > -LEFT_TO_GAIN
        return reached and abs(self.at_theirs) < SAME_LIKELIHOOD


def cases() -> list[dict[str, Any]]:
    """The cases of the reference file."""
    return reference.results("gas-cases.json")["cases"]


def _series(name: str) -> np.ndarray:
    if name != "sp500":
        return np.array(reference.results("gas-cases.json")["series"][name], float)
    from arch.data import sp500

    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def compare(case: dict[str, Any]) -> Comparison:
    """Evaluates and fits one case."""
    law, renamed = LAWS[case["id"].partition("-")[0]]
    moving = renamed.get(case["dynamic"], case["dynamic"])
    motion = js.Dynamics(scaling=case["scaling"], leverage="leverage" in case["params"])
    model, y = js.ScoreDriven(law, **{moving: motion}), _series(case["data"])
    theirs = {renamed.get(name, name): value for name, value in case["params"].items()}
    theirs = {n if n in law.domains() else f"{moving}.{n}": value for n, value in theirs.items()}
    # A location that the peer does not estimate is 0.
    fixed = {name: 0.0 for name in model.parameters if name not in theirs}
    fit, same = js.fit(model, y, fixed=fixed), js.evaluate(model, theirs | fixed, y)
    return Comparison(same.loglik - case["loglik"], fit.loglik - case["loglik"], fit.converged)


def main() -> None:
    print(f"{'case':<36}{'peer':<17}{'its maximum':>14}{'ours there':>12}{'our maximum':>13}")
    failed = []
    for case in cases():
        found = compare(case)
        print(
            f"{case['id']:<36}{case['peer']:<17}{case['loglik']:>14.6f}"
            f"{found.at_theirs:>+12.1e}{found.at_ours:>+13.1e}",
            flush=True,
        )
        failed += [case["id"]] * (not found.passed)
    if failed:
        raise SystemExit(f"Not matched: {', '.join(failed)}")


if __name__ == "__main__":
    main()
