"""Caivano and Harvey (2013), Tables 6 to 8 and Figure 9: a random-walk level in UK inflation."""

import jaxscore as js
from experiments import reference
from experiments.papers._caivano_harvey import LAWS, Maxima, Table, draw, in_notation

NOTE = """The data are a stand-in, so the paper's numbers are for orientation only. Its series
starts in 1955, is an older vintage and is adjusted with STAMP. Ours starts in 1960, and is
adjusted by the mean of each quarter. The first level is estimated."""
NAMES = {
    "loc.kappa": "kappa+",
    "scale.kappa": "kappa",
    "scale.phi": "phi",
    "xi": "xi/df",
    "df": "xi/df",
    "zeta": "zeta",
}
TITLES = {
    "level": "Table 6, static scale",
    "both": "Table 7, moving scale",
    "1983_both": "Table 8, moving scale, from 1983",
}
# Estimates and standard errors. BIC is divided by T.
PRINTED = {
    "level": {
        "EGB2a": ("0.34 -0.24 0.57 0.33 -565.17 4.97", "0.041 0.34 0.262 0.130"),
        "EGB2": ("0.46 0.25 0.73 - -574.2 5.02", "0.073 0.248 0.245"),
        "t": ("0.83 0.71 3.14 - -571.3 5.00", "0.161 0.070 0.567"),
        "Gaussian": ("0.49 1.12 - - -589.5 5.13", "0.070 0.046"),
    },
    "both": {
        "EGB2a": (
            "0.24 0.09 0.99 -0.004 0.99 0.48 -526.8 4.68",
            "0.046 0.026 0.014 0.008 0.474 0.170",
        ),
        "EGB2": ("0.27 0.11 0.99 -0.01 0.51 - -532.8 4.71", "0.054 0.029 0.016 0.01 0.161"),
        "t": ("0.55 0.13 0.98 0.01 4.58 - -536.2 4.74", "0.109 0.036 0.024 0.02 1.223"),
        "Gaussian": ("0.39 0.05 0.96 0.03 - - -568.3 4.99", "0.070 0.010 0.015 0.02"),
    },
    "1983_both": {
        "EGB2a": (
            "0.19 0.14 0.91 -0.14 0.33 0.19 -216.9 3.85",
            "0.051 0.079 0.075 0.14 0.272 0.139",
        ),
        "EGB2": ("0.21 0.19 0.91 -0.15 0.20 - -220.5 3.94", "0.106 0.083 0.064 0.12 0.15"),
        "t": ("0.48 0.20 0.61 0.13 8.57 - -224.3 3.92", "0.141 0.058 0.224 0.109 7.026"),
        "Gaussian": ("0.39 0.17 0.47 0.25 - - -225.7 3.92", "0.071 0.044 0.175 0.098"),
    },
}


def main() -> None:
    reference.require()
    print(NOTE)
    maxima, levels = Maxima(), {}
    for span, title in TITLES.items():
        scale = None if span == "level" else js.Dynamics()
        table = Table(
            title, f"kappa+ {'kappa phi delta' if scale else 'lambda'} xi/df zeta logL BIC"
        )
        heights = {}
        for label, (law, ending) in LAWS.items():
            model = js.ScoreDriven(law, loc=js.RandomWalk(), scale=scale)
            fit = maxima.fit(f"uk_cpi_{span}_{ending}", model)
            heights[label] = fit.loglik
            estimates, errors = PRINTED[span][label]
            criteria = {"logL": fit.loglik, "BIC": fit.bic / fit.nobs}
            table.add(label, estimates, in_notation(fit, NAMES) | criteria)
            table.add(f"{label}, SE", errors, in_notation(fit, NAMES, "hessian"))
            if span == "both" and label != "EGB2a":
                levels[label] = fit.filtered["loc"].shift(-1)
        table.show()
        # These hold on any data, since each second law is a case or a limit of the first.
        for wider, nested in (("EGB2a", "EGB2"), ("EGB2", "Gaussian"), ("t", "Gaussian")):
            maxima.check(f"{title}: {wider} is above {nested}", heights[wider] >= heights[nested])
    seventies = reference.paper_series("uk_cpi_both_t").loc["1970Q1":"1982Q4"]
    draw("figure-9", "The level of UK inflation, after each quarter's figure", seventies, levels)
    maxima.report()


if __name__ == "__main__":
    main()
