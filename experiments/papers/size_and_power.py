"""How often each test rejects at the 5% level with 1,000 observations, for docs/diagnostics.md.

Arguments: the replications under each null and under each alternative, and then any names of nulls
to run alone ("restrictions" for the LR, Wald and LM tests).

It fails if a size is outside 2% to 9%. With few replications that band widens to what exact tests
would all keep to in 99 runs of 100. It also fails if a p-value is missing, or if a test that looks
for a fault finds it no more often than that band's top.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy import stats

import jaxscore as js
from experiments.papers._processes import ALTERNATIVES, DIRECTION, FIRST, NULLS, Process
from jaxscore import distributions as dist

N, LEVEL, BAND = 1000, 0.05, (2.0, 9.0)
RATES = 250  # about as many as a whole run has
LEAST_CONVERGED = 0.9


def band(replications: int, rates: int = RATES) -> tuple[float, float]:
    """The percentages within which each of that many sizes must lie."""
    low, high = stats.binom.interval(1 - 0.01 / rates, replications, LEVEL)
    return min(100 * low / replications, BAND[0]), max(100 * high / replications, BAND[1])


def fitted(process: Process, ys: Any, **fixed: float) -> list[js.Fit]:
    """A fit to each series, from the process's own parameters."""
    fits = js.fit_many(process.model, ys, start=process.params, starts=1, fixed=fixed)
    return [fits[name] for name in fits.params.index]


def draw(process: Process, replications: int) -> Any:
    return js.simulate(process.model, process.params, N, paths=replications, seed=1)


def pvalues(null: Process, process: Process, replications: int) -> pd.DataFrame:
    """A row for each fit that converged, and a column for each `on` and test."""
    fits = [fit for fit in fitted(null, draw(process, replications)) if fit.converged]
    assert len(fits) >= LEAST_CONVERGED * replications, f"only {len(fits)} fits converged"
    tables = [fit.diagnostics() for fit in fits]
    first = tables[0]
    several = first["test"].isin(["autocorrelation", "heteroskedasticity"])
    tests = first["test"] + (" " + first["lags"].astype(str)).where(several, "")
    columns = pd.MultiIndex.from_arrays([first["on"], tests])
    return pd.DataFrame([table["pvalue"].to_numpy() for table in tables], columns=columns)


def percent(table: pd.DataFrame, level: float = LEVEL) -> pd.Series:
    return 100 * (table < level).mean()


def outside(title: str, rates: pd.Series, low: float, high: float = 100) -> list[str]:
    wrong = rates[~rates.between(low, high)]
    return [f"{title}, {name}: {r:.1f}, not {low:.1f} to {high:.1f}" for name, r in wrong.items()]


def show(title: str, rates: pd.Series) -> None:
    print(f"\n{title}")
    for on, part in rates.groupby(level=0, sort=False):
        listed = ", ".join(f"{test} {rate:.1f}" for (_, test), rate in part.items())
        print(f"  {on}: {listed}", flush=True)


def size(name: str, replications: int, rates: int = RATES) -> list[str]:
    """Prints the sizes under one null, and returns what is wrong with them."""
    table = pvalues(NULLS[name], NULLS[name], replications)
    show(f"Size, {name}: {len(table)} of {replications} fits converged", percent(table))
    strict = percent(table, 0.01)
    print(f"  at the 1% level: mean {strict.mean():.1f}, most {strict.max():.1f} {strict.idxmax()}")
    missing = int(table.isna().sum().sum())
    faults = [f"{name}: {missing} p-values are missing"] if missing else []
    return faults + outside(f"Size, {name}", percent(table), *band(len(table), rates))


def power(name: str, replications: int, rates: int = RATES) -> list[str]:
    """The same for the tests that look for the fault of one alternative."""
    null, process, on, tests = ALTERNATIVES[name]
    found = percent(pvalues(NULLS[null], process, replications))
    found = found[[own == on or test.split()[0] in tests for own, test in found.index]]
    show(f"Power, {null}, {name}", found)
    # Some rows have too few or too many lags for the fault, so the best of each `on` is judged.
    best = found.groupby(level=0).max()
    return outside(f"Power, {name}", best, band(replications, rates)[1])


def restriction_tests(true: bool, count: int) -> Iterator[tuple[str, list[Any]]]:
    """The LR, Wald and LM tests, on series for which their restriction is true or is not."""
    egarch, circular = NULLS["Beta-t-EGARCH"], NULLS["von Mises"]
    ys = draw(egarch, count) + (0 if true else 0.1)
    full, restricted = fitted(egarch, ys), fitted(egarch, ys, loc=0)
    yield "LR of loc = 0", list(map(js.lr_test, restricted, full))
    yield "Wald of loc = 0", [js.wald_test(fit, {"loc": 1}) for fit in full]
    yield "LM of loc = 0", list(map(js.lm_test, restricted))
    normal = Process(js.ScoreDriven(dist.Normal), {"loc": 0, "scale": 1})
    student = Process(js.ScoreDriven(dist.StudentT), {"loc": 0, "scale": 1, "df": 15})
    ys = draw(normal if true else student, count)
    pairs = list(zip(fitted(normal, ys), fitted(student, ys), strict=True))
    yield "LR of normal against t", [js.lr_test(*pair, boundary=True) for pair in pairs]
    yield "LM of normality", [js.lm_test(fit, "moments") for fit, _ in pairs]
    wider = js.ScoreDriven(dist.JonesPewsey, loc=FIRST)
    peaked = Process(wider, {**DIRECTION, "concentration": 2, "psi": -0.2})
    fits = fitted(circular, draw(circular if true else peaked, count))
    yield "LM of the von Mises law", [js.lm_test(fit, "harmonics") for fit in fits]


def restrictions(sizes: int, powers: int) -> list[str]:
    faults = []
    for title, count in (("Size", sizes), ("Power", powers)):
        tests = restriction_tests(title == "Size", count)
        rates = percent(pd.DataFrame({name: [t.pvalue for t in own] for name, own in tests}))
        print(f"\n{title}, restrictions\n{rates.round(1).to_string()}", flush=True)
        low, high = band(count)
        faults += (
            outside(title, rates, low, high) if title == "Size" else outside(title, rates, high)
        )
    return faults


def main(sizes: int = 500, powers: int = 100, *names: str) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    faults = []
    for name in names or [*NULLS, "restrictions"]:
        faults += restrictions(sizes, powers) if name == "restrictions" else size(name, sizes)
        for change, alternative in ALTERNATIVES.items():
            faults += power(change, powers) if alternative.null == name else []
    if faults:
        raise SystemExit("\n".join(["", *faults]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
