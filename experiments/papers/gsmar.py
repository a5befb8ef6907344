"""The examples and the appendix of Virolainen's uGMAR vignette, and a three-regime check."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxscore as js
from experiments import reference
from experiments.papers._claims import FALSE_ALARMS, Claims, critical_gap


def case_model(case: dict[str, Any]) -> tuple[Any, dict[str, float]]:
    """The model and the parameters of an entry of gsmar-cases.json."""
    constraints = case["constraints"]
    if constraints and case["shared_ar"]:
        constraints = constraints[:1]
    keywords = {
        name: case[name] for name in ("p", "gaussian", "student", "conditional", "shared_ar")
    }
    model, values = js.GSMAR(**keywords, constraints=constraints), {}
    for number, regime in enumerate(case["regimes"], 1):
        lags = {f"ar{lag}": value for lag, value in enumerate(regime["ar"], 1)}
        values |= lags | {f"regime{number}.{n}": v for n, v in (regime | lags).items()}
    return model, {name: values[name] for name in model.parameters}


def beside(title: str, fit: js.Fit, printed: str, claims: Claims) -> None:
    """Prints a fit beside the vignette's estimates, which are in the model's order."""
    print(f"\n{title}: log-likelihood {fit.loglik:.4f}, {fit.status}")
    cells = pd.Series(printed.split(), fit.params.index)
    table = pd.DataFrame({"ours": fit.params, "std error": fit.std_errors, "vignette": cells})
    print(table.round(3).to_string())
    for name, cell in cells.items():
        claims.as_printed(f"{title}: {name}", fit.params[name], cell)


def spread_examples(claims: Claims) -> None:
    y = reference.table("ugmar_M10Y1Y.csv")["spread"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        student = js.fit(js.GSMAR(4, student=2), y)
    print(f"StMAR(4, 2): log-likelihood {student.loglik:.4f}, {student.status}")
    print(*(warning.message for warning in caught))
    mixed = student.simplify()
    printed = "0.04 1.34 -0.59 0.54 -0.36 0.01 0.06 1.28 -0.36 0.20 -0.15 0.04 9.75 0.19"
    beside("Refitted as G-StMAR(4, 1, 1)", mixed, printed, claims)
    claims.as_printed("its log-likelihood", mixed.loglik, "182.35")
    first = mixed.model.regime_facts(dict(mixed.params))["regime1"]
    ours = [first["mean"], first["stationary variance"], *first["root moduli"]]
    for value, cell in zip(ours, ("0.55", "0.14", "1.16", "1.16", "1.45", "1.45"), strict=True):
        claims.as_printed("a moment or a root modulus of its regime 1", value, cell)

    shared = js.fit(js.GSMAR(4, 1, 1, shared_ar=True), y)
    printed = "0.13 0.03 0.03 0.05 2.76 1.29 -0.40 0.25 -0.20 0.51"
    beside("Shared coefficients", shared, printed, claims)
    claims.as_printed("their log-likelihood", shared.loglik, "180.02")

    constrained = js.fit(js.GSMAR(3, gaussian=2, constraints=[np.eye(3), np.eye(3, 2)]), y)
    printed = "0.02 1.25 -0.19 -0.07 0.01 0.07 1.27 -0.32 0.05 0.56"
    beside("GMAR(3, 2) with no third lag in regime 2", constrained, printed, claims)

    opposite = js.fit(js.GSMAR(2, gaussian=2, shared_ar=True, constraints=[[1], [-1]]), y)
    print("\nShared coefficients with ar2 = -ar1 (the vignette prints no estimates)")
    print(opposite.summary())


def spikes(y: np.ndarray, hits: int = 4, count: int = 20) -> Iterator[dict[str, float]]:
    """Starts whose second regime, on the edge of stationarity, fits `hits` observations closely."""
    slopes = np.linspace(-1.99, 1.99, 20_000)
    errors = np.sort(y[2:] - slopes[:, None] * y[1:-1] + y[:-2])
    widths = errors[:, hits - 1 :] - errors[:, : 1 - hits]
    lags = np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]])
    linear, squares = np.linalg.lstsq(lags, y[2:])[:2]
    for row in np.argsort(widths.min(1))[:count]:
        close = errors[row, widths[row].argmin() :][:hits]
        variance = close.var()
        # This root gives the regime about the data's own stationary variance.
        ar2 = variance / y.var() / (2 - slopes[row] ** 2 / 2) - 1
        regimes = [[*linear, squares[0] / len(lags)], [close.mean(), slopes[row], ar2, variance]]
        yield {"regime1.weight": 0.985} | {
            f"regime{number}.{name}": value
            for number, values in enumerate(regimes, 1)
            for name, value in zip(("intercept", "ar1", "ar2", "variance"), values, strict=True)
        }


def appendix(claims: Claims) -> None:
    """R's random numbers are not ours, so the sample differs and the pattern is what repeats."""
    model = js.GSMAR(2, gaussian=2, conditional=False)
    truth = pd.Series([0.9, 0.4, 0.2, 0.5, 0.7, 0.5, -0.2, 0.7, 0.7], list(model.parameters))
    y = js.simulate(model, truth, 500, seed=1)
    fit = js.fit(model, y)
    # The search steers away from spikes, so runs are aimed at them.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ConvergenceWarning)
        fits = [js.fit(model, y, start=start, starts=1) for start in spikes(y)]
    highest = max(fits, key=lambda one: one.loglik)
    rows = {"truth": js.evaluate(model, truth, y), "highest": highest, "selected": fit}
    table = pd.DataFrame({name: one.params for name, one in rows.items()})
    for name, one in rows.items():
        table.loc["log-likelihood", name] = one.loglik
        for number, roots in enumerate(model.roots(one.params), 1):
            table.loc[f"regime{number} smallest root", name] = abs(roots[0])
    print(f"\nAppendix A, on a sample of our own\n{table.round(5).to_string()}")
    print(f"The highest ({highest.status}) is flagged: {highest.optima['flaw'][0] or 'no'}")
    ratio, most = 2 * (fit.loglik - rows["truth"].loglik), stats.chi2(len(truth)).isf(FALSE_ALARMS)
    claims.check(
        f"the likelihood ratio to the truth, {ratio:.2f}, is 0 to {most:.2f}", 0 <= ratio < most
    )
    sound = not fit.optima.loc[fit.optima["selected"], "flaw"].item()
    claims.check("the appendix's selected maximum is sound", fit.converged and sound)
    spiked = [one for one in fits if abs(model.roots(one.params)).min() < 1.001]
    flagged = all(one.optima["flaw"][0] for one in spiked)
    claims.check("some runs end on a spike, and each of those is flagged", spiked and flagged)


def three_regimes(claims: Claims) -> None:
    model = js.GSMAR(2, gaussian=2, student=1)
    values = [0, 0.5, 0.2, 0.2, 2.4, 0.6, -0.3, 0.5, -1.5, 0.2, 0.3, 1, 6, 0.45, 0.3]
    truth = pd.Series(values, list(model.parameters), float)
    ys = js.simulate(model, truth, 10_000, paths=4)
    fits, matched = js.fit_many(model, ys), []
    for y, (_, params) in zip(ys, fits.params.iterrows(), strict=True):
        # Weights are estimated loosely, so the order by weight need not be the truth's.
        orders = map(pd.Series, model.relabellings(dict(params)))
        matched.append(js.evaluate(model, min(orders, key=lambda p: abs(p - truth).sum()), y))
    estimates = pd.DataFrame([one.params for one in matched])
    errors = pd.DataFrame([(one.params - truth) / one.std_errors for one in matched])
    table = {"truth": truth, "mean estimate": estimates.mean(), "largest |z|": abs(errors).max()}
    print(f"\nThree regimes, 4 series of 10,000: {fits.converged.sum()} converged")
    print(pd.DataFrame(table).round(3).to_string())
    claims.check("every fit of three regimes converged", fits.converged.all())
    for name, z in errors.items():
        largest = abs(z).max(skipna=False)
        claims.near(f"the largest |z| of {name}", largest, 0, critical_gap(errors.size))


def main() -> None:
    claims = Claims()
    for part in (spread_examples, appendix, three_regimes):
        part(claims)
    claims.settle()


if __name__ == "__main__":
    main()
