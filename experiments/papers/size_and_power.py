"""How often each test rejects at the 5% level with 1,000 observations, for docs/diagnostics.md.

Arguments: the replications under each null and under each alternative.
"""

import sys
import warnings
from typing import Any, NamedTuple

import pandas as pd

import jaxscore as js
from jaxscore import distributions as dist

N, LEVEL, SIMULATION = 1000, 0.05, 5000


class Process(NamedTuple):
    model: Any
    params: dict[str, float]


def moving(name: str, omega: float, phi: float, kappa: float) -> dict[str, float]:
    return {f"{name}.omega": omega, f"{name}.phi": phi, f"{name}.kappa": kappa}


FIRST = js.Dynamics()
SCALE, DIRECTION = moving("scale", 0, 0.95, 0.1), moving("loc", 0.8, 0.9, 0.5)
RATE, RATES = moving("rate", 1.2, 0.8, 0.2), js.Dynamics(scaling="inverse")
REGIMES = [js.ScoreDriven(dist.Normal)] * 2
NORMALS = {"regime1.loc": 0, "regime1.scale": 1, "regime2.loc": 4, "regime2.scale": 1.5}
EGARCH = Process(js.ScoreDriven(dist.StudentT, scale=FIRST), {"loc": 0, **SCALE, "df": 6})

# The model that is fitted, and the other processes that it is fitted to.
DESIGNS = {
    "Beta-t-EGARCH": (
        EGARCH,
        {
            "loc moves": Process(
                js.ScoreDriven(dist.StudentT, loc=FIRST, scale=FIRST),
                {**moving("loc", 0, 0.7, 0.15), **SCALE, "df": 6},
            ),
            "skewed": Process(
                js.ScoreDriven(dist.EGB2, scale=FIRST), {"loc": 0, **SCALE, "xi": 0.7, "zeta": 1}
            ),
        },
    ),
    "von Mises": (
        Process(js.ScoreDriven(dist.VonMises, loc=FIRST), {**DIRECTION, "concentration": 2}),
        {
            "concentration moves": Process(
                js.ScoreDriven(dist.VonMises, loc=FIRST, concentration=FIRST),
                {**DIRECTION, **moving("concentration", 0.7, 0.9, 0.15)},
            ),
        },
    ),
    "Poisson": (
        Process(js.ScoreDriven(dist.Poisson, rate=RATES), RATE),
        {
            "a third lag": Process(
                js.ScoreDriven(dist.Poisson, rate=js.Dynamics(1, 3, "inverse")),
                {**RATE, "rate.kappa2": 0, "rate.kappa3": -0.12},
            ),
        },
    ),
    "normal mixture": (
        Process(js.DAMM(REGIMES, weights=None), {**NORMALS, "regime1.weight": 0.6}),
        {
            "weights move": Process(
                js.DAMM(REGIMES), {**NORMALS, **moving("regime1.weight", 0.4, 0.9, 0.4)}
            ),
        },
    ),
}


def fitted(process: Process, ys: Any, **fixed: float) -> list[js.Fit]:
    """A fit to each series, from the process's own parameters."""
    fits = js.fit_many(process.model, ys, start=process.params, starts=1, fixed=fixed)
    return [fits[name] for name in fits.params.index]


def draw(process: Process, replications: int) -> Any:
    return js.simulate(process.model, process.params, N, paths=replications, seed=1)


def rejections(fits: list[js.Fit], simulate: int | None = None) -> pd.DataFrame:
    """Percentages, a row for what is tested and a column for each test."""
    table = pd.concat(fit.diagnostics(simulate=simulate, seed=i) for i, fit in enumerate(fits))
    counted = (table["lags"] > 0) & (table["test"] != "automatic Q*")
    table["test"] += (" " + table["lags"].astype(str)).where(counted, "")
    if missing := int(table["pvalue"].isna().sum()):
        print(f"{missing} statistics are NaN, and count as not rejecting.")
    table["rejects"] = 100.0 * (table["pvalue"] < LEVEL)
    return table.pivot_table("rejects", "on", "test", sort=False)


def report(title: str, null: Process, process: Process, replications: int) -> None:
    fits = [fit for fit in fitted(null, draw(process, replications)) if fit.converged]
    print(f"\n{title}: {len(fits)} of {replications} fits converged")
    table = rejections(fits)
    print(table.drop("residual").dropna(axis=1).round(1).to_string())
    both = {"data": table.loc["residual"]}
    if null is EGARCH:
        # A simulation costs more than all the rest, so it gets half of one design's replications.
        both["simulation"] = rejections(fits[: len(fits) // 2], SIMULATION).loc["residual"]
    print(pd.DataFrame(both).dropna().round(1).T.to_string(), flush=True)


def nested(size: int, power: int) -> None:
    """The likelihood-ratio and Wald tests."""

    def show(title: str, tests: list[Any]) -> None:
        rate = 100 * sum(test.pvalue < LEVEL for test in tests) / len(tests)
        print(f"{title}: {rate:.1f}", flush=True)

    print()
    for loc, count in ((0, size), (0.1, power)):
        ys = draw(EGARCH, count) + loc
        full, restricted = fitted(EGARCH, ys), fitted(EGARCH, ys, loc=0)
        show(f"LR of loc = 0, when it is {loc}", list(map(js.lr_test, restricted, full)))
        show(f"Wald of loc = 0, when it is {loc}", [js.wald_test(f, {"loc": 1}) for f in full])
    normal = Process(js.ScoreDriven(dist.Normal), {"loc": 0, "scale": 1})
    student = Process(js.ScoreDriven(dist.StudentT), {"loc": 0, "scale": 1, "df": 15})
    for name, process, count in (("normal", normal, size), ("t(15)", student, power)):
        ys = draw(process, count)
        pairs = list(zip(fitted(normal, ys), fitted(student, ys), strict=True))
        for boundary in (False, True):
            tests = [js.lr_test(*pair, boundary=boundary) for pair in pairs]
            show(f"LR of normal against t on {name} data, boundary={boundary}", tests)


def main(size: int = 600, power: int = 100) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    for name, (null, alternatives) in DESIGNS.items():
        report(f"Size, {name}", null, null, size)
        for change, process in alternatives.items():
            report(f"Power, {name}, {change}", null, process, power)
    nested(size, power)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
