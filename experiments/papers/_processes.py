"""The true models of `size_and_power`, and the alternatives to which some of them are fitted."""

from typing import Any, NamedTuple

import jaxscore as js
from jaxscore import distributions as dist


class Process(NamedTuple):
    model: Any
    params: dict[str, float]


def moving(name: str, omega: float, phi: float, kappa: float) -> dict[str, float]:
    return {f"{name}.omega": omega, f"{name}.phi": phi, f"{name}.kappa": kappa}


def regimes(*each: dict[str, float]) -> dict[str, float]:
    return {f"regime{i}.{name}": v for i, own in enumerate(each, 1) for name, v in own.items()}


FIRST = js.Dynamics()
SCALE, DIRECTION = moving("scale", 0, 0.95, 0.1), moving("loc", 0.8, 0.9, 0.5)
RATE, RATES = moving("rate", 1.2, 0.8, 0.2), js.Dynamics(scaling="inverse")
REGIMES = [js.ScoreDriven(dist.Normal)] * 2
NORMALS = regimes({"loc": 0, "scale": 1}, {"loc": 4, "scale": 1.5})
# With the weights below, row 4 of Table 1 in Harvey and Palumbo (2021).
WINDS = regimes({"loc": -2.242, "concentration": 11.435}, {"loc": 1.032, "concentration": 2.334})

NULLS = {
    "Beta-t-EGARCH": Process(
        js.ScoreDriven(dist.StudentT, scale=FIRST), {"loc": 0, **SCALE, "df": 6}
    ),
    "GARCH-t": Process(js.GARCH(), {"mean": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8, "df": 7}),
    "von Mises": Process(
        js.ScoreDriven(dist.VonMises, loc=FIRST), {**DIRECTION, "concentration": 2}
    ),
    "Poisson": Process(js.ScoreDriven(dist.Poisson, rate=RATES), RATE),
    "normal mixture": Process(js.DAMM(REGIMES, weights=None), {**NORMALS, "regime1.weight": 0.6}),
    "switching": Process(
        js.DAMM([js.ScoreDriven(dist.VonMises)] * 2),
        {**WINDS, **moving("regime1.weight", 2.112, 0.96, 4.737)},
    ),
    "cylinder": Process(
        js.ScoreDriven(dist.WeibullVonMises, loc=FIRST, scale=FIRST),
        {
            **moving("loc", 2.5, 0.9, 0.3),
            **moving("scale", 1.5, 0.9, 0.04),
            "concentration": 1.5,
            "shape": 3,
        },
    ),
    "GMAR": Process(
        js.GSMAR(1, gaussian=2),
        regimes(
            {"intercept": 0, "ar1": 0.6, "variance": 0.3, "weight": 0.6},
            {"intercept": 2, "ar1": 0.3, "variance": 1},
        ),
    ),
    "MTD": Process(js.MTD(2, signs=(1, -1)), {"weight1": 0.3, "rho": 0.9}),
}


class Alternative(NamedTuple):
    """Data with a fault, the null that is fitted to it, and the rows that look for that fault."""

    null: str
    process: Process
    on: str
    tests: tuple[str, ...]


ALTERNATIVES = {
    "loc moves": Alternative(
        "Beta-t-EGARCH",
        Process(
            js.ScoreDriven(dist.StudentT, loc=FIRST, scale=FIRST),
            {**moving("loc", 0, 0.7, 0.15), **SCALE, "df": 6},
        ),
        "loc score",
        ("autocorrelation",),
    ),
    "skewed": Alternative(
        "Beta-t-EGARCH",
        Process(js.ScoreDriven(dist.EGB2, scale=FIRST), {"loc": 0, **SCALE, "xi": 0.7, "zeta": 1}),
        "",
        ("Bowman-Shenton", "normality"),
    ),
    "concentration moves": Alternative(
        "von Mises",
        Process(
            js.ScoreDriven(dist.VonMises, loc=FIRST, concentration=FIRST),
            {**DIRECTION, **moving("concentration", 0.7, 0.9, 0.15)},
        ),
        "concentration score",
        ("heteroskedasticity",),
    ),
    "a third lag": Alternative(
        "Poisson",
        Process(
            js.ScoreDriven(dist.Poisson, rate=js.Dynamics(1, 3, "inverse")),
            {**RATE, "rate.kappa2": 0, "rate.kappa3": -0.12},
        ),
        "rate score",
        ("autocorrelation",),
    ),
    "weights move": Alternative(
        "normal mixture",
        Process(js.DAMM(REGIMES), {**NORMALS, **moving("regime1.weight", 0.4, 0.9, 0.4)}),
        "regime1.weight score",
        ("autocorrelation",),
    ),
}
