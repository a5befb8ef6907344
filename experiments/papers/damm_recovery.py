"""Whether DAMM recovers its parameters: a panel simulated from each design, fitted by default.

A fit passes if it converges at least as high as the true parameters. Coverage is the share of all
95% intervals that hold the truth. None may be called converged below the truth.
Arguments give the number of series and the seed.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxscore as js
from jaxscore import distributions as dist


def _moving(name: str, omega: float, phi: float, kappa: float) -> dict[str, float]:
    return {f"{name}.omega": omega, f"{name}.phi": phi, f"{name}.kappa": kappa}


def _static(name: str, **values: float) -> dict[str, float]:
    return {f"{name}.{key}": value for key, value in values.items()}


DESIGNS = {
    "Two Student t regimes with moving scales": (
        js.DAMM([js.ScoreDriven(dist.StudentT, scale=js.Dynamics())] * 2),
        _static("regime1", loc=1.5, df=7.0)
        | _moving("regime1.scale", -0.7, 0.95, 0.08)
        | _static("regime2", loc=-2.0, df=5.0)
        | _moving("regime2.scale", 0.0, 0.9, 0.12)
        | _moving("regime1.weight", 0.7, 0.9, 0.6),
    ),
    "Three von Mises regimes with moving weights": (
        js.DAMM([js.ScoreDriven(dist.VonMises)] * 3),
        _static("regime1", loc=-2.0, concentration=8.0)
        | _static("regime2", loc=0.2, concentration=5.0)
        | _static("regime3", loc=2.2, concentration=10.0)
        | _moving("regime1.weight", 0.8, 0.9, 0.7)
        | _moving("regime2.weight", 0.0, 0.7, 1.2),
    ),
    "Two cylinders that switch on direction and share a moving scale": (
        js.DAMM(
            [js.ScoreDriven(dist.WeibullVonMises, scale=js.Dynamics())] * 2,
            switch_on="direction",
            shared=("scale",),
        ),
        _static("regime1", loc=-2.2, concentration=2.0, shape=3.5)
        | _static("regime2", loc=0.6, concentration=1.6, shape=2.5)
        | _moving("scale", 1.5, 0.9, 0.03)
        | _moving("regime1.weight", 0.8, 0.85, 1.2),
    ),
}


def _recovered(model: js.Model, params: dict[str, float], count: int, seed: int) -> bool:
    ys = js.simulate(model, params, 2000, paths=count, seed=seed)
    truth = pd.Series(params)[[*model.parameters]]
    fits = js.fit_many(model, ys)
    floors = np.array([js.evaluate(model, params, y).loglik for y in ys])
    passed = fits.converged & (fits.loglik >= floors)
    covered = abs(fits.params - truth) < 1.96 * fits.std_errors
    table = {"truth": truth, "median": fits.params.median(), "error": fits.std_errors.median()}
    print(pd.DataFrame(table).round(3).to_string())
    coverage = covered.to_numpy().mean()
    wrong = int((fits.converged & ~passed).sum())
    print(f"{passed.sum()} of {count} fits pass, and {wrong} converge below the truth")
    print(f"Coverage {coverage:.3f}\n", flush=True)
    return bool(passed.mean() >= 0.9 and not wrong and coverage >= 0.85)


def main(count: int = 40, seed: int = 271) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    met = []
    for name, (model, params) in DESIGNS.items():
        print(name)
        met.append(_recovered(model, params, count, seed))
    if not all(met):
        raise SystemExit("A design has a wrong maximum, or under 90% passes or 85% coverage.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
