"""Caivano and Harvey (2013), Table 5 and Figure 8: a moving scale in Swiss franc returns."""

import numpy as np

import jaxscore as js
from experiments import reference
from experiments.papers._caivano_harvey import LAWS, Maxima, Table, draw, in_notation

NAMES = {
    "scale.kappa": "kappa",
    "scale.phi": "phi",
    "scale.omega": "omega",
    "xi": "xi/df",
    "df": "xi/df",
}
TITLE = """Table 5, Swiss franc returns less their mean.
The paper names the euro rate, but its numbers are those of the dollar rate, used here.
Row B sets the return of 6 September 2011 to 0. GARCH-t starts at the mean squared return."""
ROWS = {"A": "chf_usd", "B": "chf_usd_no_outlier", "euro rate": "chf_eur"}
PRINTED = {
    "A EGB2": "0.018 0.993 -5.56 1.05 12848.2",
    "A t": "0.017 0.994 -5.14 8.47 12849.9",
    "A GARCH-t": "- - - - 12838.7",
    "B EGB2": "0.017 0.994 -5.47 1.22 12865.0",
    "B t": "0.016 0.994 -5.13 9.69 12863.1",
    "B GARCH-t": "- - - - 12856.6",
}


def main() -> None:
    reference.require()
    maxima, table, fits = Maxima(), Table(TITLE, "kappa phi omega xi/df logL"), {}
    for row, series in ROWS.items():
        for label in ("EGB2", "t"):
            model = js.ScoreDriven(LAWS[label][0], scale=js.Dynamics())
            entry = f"{series}_{LAWS[label][1]}"
            fits[f"{row} {label}"] = maxima.fit(entry, model, fixed={"loc": 0})
            if row == "A":
                maxima.fit(entry.replace(series, f"{series}_free_loc"), model)
    a, b = (reference.paper_series(f"{ROWS[row]}_t") for row in "AB")
    zero = {"mean": 0}
    fits["A GARCH-t"] = maxima.fit("chf_usd_garch_t", js.GARCH(first=(a**2).mean()), fixed=zero)
    fits["B GARCH-t"] = js.fit(js.GARCH(first=(b**2).mean()), b, fixed=zero)
    for label, fit in sorted(fits.items()):
        # The paper says neither how it demeans row B nor how it starts GARCH-t.
        claims = maxima if label in ("A EGB2", "A t") else None
        ours = in_notation(fit, NAMES) | {"logL": fit.loglik}
        table.add(label, PRINTED.get(label, ""), ours, claims)
    for row, best, next_best in (("A", "t", "EGB2"), ("B", "EGB2", "t")):
        first, second, third = (fits[f"{row} {n}"].loglik for n in (best, next_best, "GARCH-t"))
        maxima.check(f"row {row} ranks the three models as the paper does", first > second > third)
    table.show()

    # As in the paper, each filter is shown on the day of the return that moved it.
    deviations = {"GARCH-t": np.sqrt(fits["A GARCH-t"].filtered["variance"]).shift(-1)}
    for label in ("EGB2", "t"):
        filtered = fits[f"A {label}"].filtered
        ratio = LAWS[label][0](**(filtered.iloc[0].to_dict() | {"scale": 1.0})).variance() ** 0.5
        deviations[f"{label} EGARCH"] = float(ratio) * filtered["scale"].shift(-1)
    shown = abs(a).clip(upper=0.04).loc["2011-04-11":"2012-01-31"]
    draw("figure-8", "Absolute returns, cut at 0.04, and standard deviations", shown, deviations)
    maxima.report()


if __name__ == "__main__":
    main()
