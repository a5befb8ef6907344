"""Table 3 of Harvey, Hurn and Thiele (2019): five models of the wind on Black Mountain."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxscore as js
from experiments import reference
from jaxscore import distributions as dist
from jaxscore.models.base import Params

COLUMNS = ["mu", "phi", "kappa", "v", "D", "s2", "A"]
TOLERANCE = 1e-5  # on a maximum of the log-likelihood


class GaussianAR(js.Model):
    """The table's first row, which ignores the circle. It is conditional on the first value."""

    parameters = {"intercept": js.real, "ar1": js.between(-1, 1), "scale": js.positive}
    lags = 1

    def initial(self, params: Params) -> Array:
        return jnp.zeros(())

    def predict(self, params: Params, last: Array) -> dist.Normal:
        return dist.Normal(params["intercept"] + params["ar1"] * last, params["scale"])

    def update(self, params: Params, last: Array, y: Array) -> Array:
        return y


# The model, the id of its independent maximum, and the printed estimates and standard errors.
ROWS = {
    "Gaussian AR(1)": (
        GaussianAR(),
        "gaussian_ar_conditional",
        (-0.02, 0.52, None, None, 0.243, 0.557, 0.057),
        (0.10, 0.14, None, None),
    ),
    "IAR(1) probit": (
        js.IAR(1, "probit"),
        "iar_probit",
        (-0.03, 0.68, None, 2.46, 0.239, 0.547, 0.071),
        (0.26, 0.14, None, 0.35),
    ),
    "IAR(1) tan": (
        js.IAR(1, "tan"),
        "iar_tan",
        (0.08, 0.67, None, 2.44, 0.242, 0.555, 0.060),
        (0.27, 0.15, None, 0.35),
    ),
    "SCAR(1)": (
        js.SCARMA(1),
        "scar",
        (-0.60, 1.24, None, 3.00, 0.190, 0.421, 0.263),
        (0.13, 0.13, None, 0.43),
    ),
    "DCS(1)": (
        js.ScoreDriven(dist.VonMises, loc=js.Dynamics()),
        "dcs",
        (-0.11, 0.66, 0.64, 2.54, 0.231, 0.526, 0.103),
        (0.20, 0.16, 0.15, 0.36),
    ),
}
_COLUMN_OF = {"intercept": "mu", "loc": "mu", "loc.omega": "mu", "ar1": "phi", "loc.phi": "phi"}
_COLUMN_OF |= {"loc.kappa": "kappa", "concentration": "v"}


def measures(fit: js.Fit, y: pd.Series) -> pd.Series:
    """D, s2 and A, which the library reports for circular models only."""
    if fit.model.support.circular:
        return js.circular.goodness_of_fit(fit)
    dispersion = 1 - np.cos(y - fit.filtered["loc"]).mean()
    walk = 1 - np.cos(y.diff()).mean()
    return pd.Series(
        {"D": dispersion, "s2": -2 * np.log1p(-dispersion), "A": 1 - dispersion / walk}
    )


def main() -> None:
    y = reference.paper_series("black_mountain_scar")
    lines, missed, differing = {}, [], []
    for name, (model, target_id, printed, printed_errors) in ROWS.items():
        fit, target = js.fit(model, y), reference.paper_fit(f"black_mountain_{target_id}")["loglik"]
        # The paper takes the standard errors of DCS(1) from its information matrix.
        errors = np.sqrt(np.diag(fit.cov("asymptotic" if name == "DCS(1)" else "hessian")))
        ours = pd.concat([fit.params.rename(_COLUMN_OF), measures(fit, y)]).reindex(COLUMNS)
        ours_errors = pd.Series(errors, fit.params.index).rename(_COLUMN_OF).reindex(COLUMNS[:4])
        paper = pd.Series(printed, COLUMNS, float)
        paper_errors = pd.Series(printed_errors, COLUMNS[:4], float)
        lines[name, "ours"] = {**ours, "logL": fit.loglik, "independent": target}
        lines[name, "paper"] = dict(paper)
        lines[name, "our s.e."], lines[name, "paper's s.e."] = dict(ours_errors), dict(paper_errors)
        if not (fit.converged and abs(fit.loglik - target) < TOLERANCE):
            missed.append(name)
        apart = abs(ours - paper) > np.array([0.005] * 4 + [0.0005] * 3)
        differing += [f"{column} of {name}" for column in apart.index[apart]]
        apart = abs(ours_errors - paper_errors) > 0.005
        differing += [f"s.e. of {column} of {name}" for column in apart.index[apart]]

    table = pd.DataFrame.from_dict(lines, "index")
    digits = dict.fromkeys(["logL", "independent"], "{:.6f}".format)
    print(table.to_string(na_rep="", float_format="{:.3f}".format, formatters=digits))
    print(f"\nNot equal to the printed digit: {'; '.join(differing) or 'nothing'}.")
    for link, printed_ar in (("probit", 0.52), ("tan", 0.35)):
        held = js.fit(js.CAR(1, link), y, fixed={"loc": 0}).params["ar1"]
        print(
            f"CAR(1), {link}, about the mean direction: ar1 {held:.3f}; the text has {printed_ar}."
        )
    if missed:
        raise SystemExit(f"Not at the independent maximum: {', '.join(missed)}.")
    print(f"Every row is within {TOLERANCE:g} of its independent maximum.")


if __name__ == "__main__":
    main()
