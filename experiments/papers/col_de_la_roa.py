"""Table 4 of Ogata and Shiohama (2023): MTD(1) to MTD(7) for the wind at Col de la Roa."""

from collections.abc import Sequence

import numpy as np

import jaxscore as js
from experiments import reference

# By order: the weights, each with its lag's sign, and rho.
PRINTED = {
    1: ([1.0], 0.642),
    2: ([0.744, 0.256], 0.689),
    3: ([0.654, 0.186, -0.160], 0.721),
    4: ([0.599, 0.118, 0.119, 0.164], 0.736),
    5: ([0.545, 0.092, 0.087, -0.085, 0.191], 0.760),
    6: ([0.514, 0.086, 0.072, -0.085, 0.160, 0.083], 0.755),
    7: ([0.508, 0.082, 0.069, 0.086, 0.153, 0.069, 0.032], 0.773),
}
TOLERANCE = 1e-5  # on a maximum of the log-likelihood
ROUNDING = 0.01  # more than three printed decimals can cost it


def line(label: str, weights: Sequence[float], rho: float, loglik: float, remark: str) -> str:
    shown = " ".join(f"{weight:+.3f}" for weight in weights)
    return f"{label:<10} {shown:<49} {rho:.3f} {loglik:>11.5f}  {remark}"


def main() -> None:
    y = reference.paper_series("col_de_la_roa_mtd1")
    fits, missed, not_maxima = {}, [], []
    print(f"{'':<10} {'weights, with their signs':<49} {'rho':<5} {'logL':>11}")
    for p, (printed, rho) in PRINTED.items():
        fit = fits[p] = js.fit(js.MTD(p), y)
        target = reference.paper_fit(f"col_de_la_roa_mtd{p}")["loglik"]
        free = fit.params.drop("rho")
        ours = np.append(free, 1 - free.sum()) * fit.model.signs
        print(line(f"p={p} ours", ours, fit.params["rho"], fit.loglik, f"independent {target:.5f}"))
        if not (fit.converged and abs(fit.loglik - target) < TOLERANCE):
            missed.append(f"the maximum of order {p}")

        signs = np.sign(printed).astype(int)
        values = dict(zip(free.index, np.abs(printed), strict=False)) | {"rho": rho}
        height = js.evaluate(js.MTD(p, signs=signs), values, y).loglik
        remark = "agrees"
        if fit.loglik - height > ROUNDING:
            optima = fit.optima[(fit.optima.filter(like="sign") == signs).all(axis=1)]
            remark = f"NOT A MAXIMUM; its own signs reach {optima['loglik'].max():.5f}"
            not_maxima.append(str(p))
        print(line("    paper", printed, rho, height, remark))
    print(f"\nPrinted rows that are not maxima: p = {', '.join(not_maxima)}.\n")

    common = js.select({p: js.MTD(p) for p in PRINTED}, y)
    print(common[["loglik", "nobs", "aic", "bic", "hqic"]].rename_axis("p").round(3), "\n")
    for criterion in ("aic", "bic"):
        own = min(fits, key=lambda p: getattr(fits[p], criterion))
        shared = common[criterion].idxmin()
        print(f"{criterion.upper()}: order {own} on their own samples, {shared} on a common one.")
        if not own == shared == 6:
            missed.append(f"the paper's order 6 by {criterion.upper()}")
    if missed:
        raise SystemExit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
