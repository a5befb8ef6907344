"""Caivano and Harvey (2013), Tables 1 to 4 and Figures 4 to 6: a moving location in US growth."""

import pandas as pd
from scipy import stats

import jaxscore as js
from experiments import reference
from experiments.papers._caivano_harvey import LAWS, Maxima, Table, draw, in_notation

NAMES = {
    "loc.kappa": "kappa",
    "loc.phi": "phi",
    "loc.omega": "omega",
    "xi": "xi/df",
    "df": "xi/df",
    "zeta": "zeta",
}
TITLES = {
    "us_gdp": "Table 1, US GDP. The data are the paper's.",
    "us_investment": "Table 2, US investment. An earlier vintage, with 260 terms for the paper's "
    "263, so log-likelihoods do not compare.",
    "us_industrial_production": "Table 3, US industrial production. The paper's 638 months, but "
    "with the index rounded to one decimal.",
}
# Estimates, numerical and asymptotic standard errors, and the row of Table 4.
PRINTED = {
    "us_gdp": {
        "EGB2a": (
            "0.30 0.50 0.009 -5.40 0.82 0.93 0.0091 0.053",
            "0.063 0.104 0.002 0.316 0.366 0.426",
            "0.054 0.142 0.003 0.413 0.469 0.548",
            "868.548 -6.559 -6.478",
        ),
        "EGB2": (
            "0.30 0.50 0.008 -5.40 0.88 - 0.0091 0.054",
            "0.063 0.103 0.001 0.324 0.394",
            "0.054 0.143 0.001 0.415 0.502",
            "868.376 -6.566 -6.498",
        ),
        "t": (
            "0.50 0.50 0.008 -4.88 6.49 - 0.0091 0.049",
            "0.094 0.103 0.001 0.071 2.364",
            "0.089 0.141 0.001 0.056 1.887",
            "868.242 -6.565 -6.497",
        ),
        "Gaussian": (
            "0.35 0.49 0.008 -4.70 - - 0.0091 0.020",
            "0.058 0.112 0.001 0.044",
            "0.061 0.141 0.001 0.044",
            "862.212 -6.526 -6.472",
        ),
    },
    "us_investment": {
        "EGB2a": (
            "0.16 0.42 0.019 -4.32 0.35 0.44 0.0525 0.073",
            "0.055 0.156 0.008 0.445 0.170 0.252",
            "0.045 0.234 0.008 0.514 0.206 0.271",
            "414.032 -3.103 -3.021",
        ),
        "EGB2": (
            "0.14 0.41 0.011 -4.57 0.29 - 0.0525 0.081",
            "0.057 0.176 0.004 0.826 0.269",
            "0.043 0.261 0.004 0.614 0.200",
            "416.001 -3.125 -3.058",
        ),
        "t": (
            "0.35 0.38 0.011 -3.24 4.20 - 0.0543 0.049",
            "0.114 0.171 0.004 0.085 1.275",
            "0.104 0.257 0.004 0.060 0.881",
            "411.91 -3.094 -3.026",
        ),
        "Gaussian": (
            "0.21 0.36 0.009 -2.95 - - 0.0525 0.019",
            "0.059 0.161 0.004 0.044",
            "0.062 0.257 0.004 0.044",
            "401.947 -3.026 -2.972",
        ),
    },
    "us_industrial_production": {
        "EGB2a": (
            "0.20 0.86 0.003 -6.07 0.50 0.57 0.0069 0.406",
            "0.032 0.036 0.001 0.220 0.142 0.157",
            "0.027 0.040 0.001 0.289 0.181 0.207",
            "2292.18 -7.167 -7.125",
        ),
        "EGB2": (
            "0.20 0.85 0.003 -6.05 0.55 - 0.0069 0.400",
            "0.033 0.036 0.001 0.214 0.147",
            "0.027 0.040 0.001 0.287 0.196",
            "2291.66 -7.168 -7.133",
        ),
        "t": (
            "0.40 0.85 0.002 -5.25 4.49 - 0.0071 0.396",
            "0.060 0.036 0.001 0.046 0.743",
            "0.055 0.040 0.001 0.038 0.634",
            "2293.56 -7.174 -7.139",
        ),
        "Gaussian": (
            "0.25 0.83 0.002 -4.95 - - 0.0071 0.343",
            "0.032 0.041 0.001 0.028",
            "0.035 0.046 0.001 0.028",
            "2255.21 -7.057 -7.029",
        ),
    },
}
PLOTTED = ("Gaussian", "EGB2", "t")


def standard_deviation(fit: js.Fit) -> float:
    return float(fit.model.distribution(**fit.filtered.iloc[0]).variance() ** 0.5)


def tables(maxima: Maxima) -> dict[tuple[str, str], js.Fit]:
    fits, comparison = {}, Table("Table 4, with the criteria divided by T", "logL AIC BIC")
    for series, title in TITLES.items():
        table = Table(title, "kappa phi omega lambda xi/df zeta sigma b")
        claims = maxima if series == "us_gdp" else None  # the others are not the paper's data
        for label, (law, ending) in LAWS.items():
            model = js.ScoreDriven(law, loc=js.Dynamics())
            fit = fits[series, label] = maxima.fit(f"{series}_{ending}", model)
            estimates, numerical, asymptotic, criteria = PRINTED[series][label]
            more = {"sigma": standard_deviation(fit), "b": model.constants(fit.params)["b"]}
            if more["b"] < 1:
                table.add(label, estimates, in_notation(fit, NAMES) | more, claims)
                errors = in_notation(fit, NAMES, "hessian")
                table.add(f"{label}, numerical SE", numerical, errors, claims)
                errors = in_notation(fit, NAMES, "asymptotic")
                gaussian = claims if label == "Gaussian" else None
                table.add(f"{label}, asymptotic SE", asymptotic, errors, gaussian)
            else:
                maxima.check(f"{series} {label} is at an edge", fit.status == "boundary")
                # The score has become a jump, and no standard error is valid.
                estimated = in_notation(fit, NAMES) | {"sigma": more["sigma"]}
                table.add(f"{label}, at the Laplace limit", estimates, estimated)
            ours = {"logL": fit.loglik, "AIC": fit.aic / fit.nobs, "BIC": fit.bic / fit.nobs}
            comparison.add(f"{series} {label}", criteria, ours, claims)
        table.show()
    print("\nThe asymptotic errors differ for all but the Gaussian model; the manual says why.")
    comparison.show()
    return fits


def normality(fit: js.Fit) -> None:
    """The text's figures for the Gaussian model of GDP. Its statistic is not reproduced."""
    errors = reference.paper_series("us_gdp_gaussian") - fit.filtered["loc"]
    print(
        f"\nGDP, Gaussian residuals: skewness {stats.skew(errors):.2f} (paper: 0.18), excess "
        f"kurtosis {stats.kurtosis(errors):.2f} (1.9), Bowman-Shenton "
        f"{stats.jarque_bera(errors).statistic:.2f} (30.04)"
    )


def structural_breaks(fits: dict[tuple[str, str], js.Fit], maxima: Maxima) -> None:
    """Figures 5 and 6. The estimates stay those of Table 3; the paper does not say if it refits."""
    y = reference.paper_series("us_industrial_production_t")
    after, shares = y.index >= "2010-01", {}
    for figure, size in ((5, 1), (6, 2)):
        shifted, filters = y + size * y.std() * after, {}
        for label in PLOTTED:
            fit = fits["us_industrial_production", label]
            filters[label] = js.evaluate(fit.model, fit.params, shifted).filtered["loc"]
            response = (filters[label] - fit.filtered["loc"])[after] / (size * y.std())
            shares[f"{size} SD", label] = {n: response.iloc[n] for n in (1, 2, 3, 6, 12)}
        title = f"US industrial production growth, shifted by {size} SD in January 2010"
        draw(f"figure-{figure}", title, shifted.loc["2009-07":"2011-12"], filters)
    print("\nFigures 5 and 6: the share of the shift that each filter has taken up, by month")
    print(pd.DataFrame(shares).T.round(2).to_string())
    print("The paper: alike at 1 SD; only at 2 SD does the Gaussian filter adapt more quickly.")
    for label in PLOTTED[1:]:
        small, large = (shares[k, "Gaussian"][3] - shares[k, label][3] for k in ("1 SD", "2 SD"))
        maxima.check(f"{label} lags the Gaussian filter, and more at 2 SD", large > abs(small))


def main() -> None:
    reference.require()
    maxima = Maxima()
    fits = tables(maxima)
    filters = {label: fits["us_investment", label].filtered["loc"] for label in PLOTTED}
    investment = reference.paper_series("us_investment_t").loc["2000Q1":]
    draw("figure-4", "The location of US investment growth", investment, filters)
    normality(fits["us_gdp", "Gaussian"])
    structural_breaks(fits, maxima)
    maxima.report()


if __name__ == "__main__":
    main()
