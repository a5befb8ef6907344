"""uGMAR's quantile residuals and their tests, and the vignette's LR and Wald statistics."""

from typing import Any

import jax
import numpy as np

import jaxscore as js
from experiments import reference
from experiments.papers.gsmar import case_model

# uGMAR takes numerical derivatives, and its Hessian is good to about three digits.
RESIDUALS, STATISTICS, WALD = 1e-7, 1e-6, 1e-3
VIGNETTE = "gstmar-4-1-1-vignette"
SAME_AUTOREGRESSION = [
    {f"regime1.{name}": 1, f"regime2.{name}": -1}
    for name in ("intercept", "ar1", "ar2", "ar3", "ar4")
]


def cases() -> dict[str, dict[str, Any]]:
    return {case["id"]: case for case in reference.results("gsmar-cases.json")["cases"]}


def evaluated(case: dict[str, Any]) -> js.Fit:
    return js.evaluate(*case_model(case), reference.table(case["data"]).iloc[:, 0])


def differences(case: dict[str, Any]) -> tuple[float, float]:
    """The largest difference from uGMAR in a residual, and the largest relative one in a test."""
    fit, tests = evaluated(case), case.get("tests")
    residuals = fit.residuals("quantile").dropna().to_numpy()
    theirs = case["quantile_residuals"]["first"] + case["quantile_residuals"]["last"]
    largest = abs(np.r_[residuals[:5], residuals[-5:]] - theirs).max()
    if tests is None:
        return largest, np.nan
    listed = [tests["normality"], *tests["autocorrelation"], *tests["heteroskedasticity"]]
    ours = fit.diagnostics().set_index("test").loc[list(tests), "statistic"].to_numpy()
    return largest, abs(ours / [test["statistic"] for test in listed] - 1).max()


def lag_difference(case: dict[str, Any]) -> float:
    """The largest difference in a single lag's moment or standard error, in standard errors."""
    table = evaluated(case).correlogram("residual", lags=12).set_index(["on", "lag"])
    return max(
        abs(table.loc[f"residual {kind}", test["lags"]].to_numpy() - theirs).max() / theirs[1]
        for kind in ("autocorrelation", "heteroskedasticity")
        for test in case["tests"][kind]
        for theirs in [(test["last_lag_moment"], test["last_lag_standard_error"])]
    )


def likelihood_ratio() -> Any:
    shared = cases()["gstmar-4-1-1-shared-ar-vignette"]
    return js.lr_test(evaluated(shared), evaluated(cases()[VIGNETTE]))


def wald() -> Any:
    return js.wald_test(evaluated(cases()[VIGNETTE]), SAME_AUTOREGRESSION)


def numerical_walds(steps: tuple[float, ...]) -> list[float]:
    """The Wald statistic from central differences of the likelihood, as uGMAR takes them."""
    case = cases()[VIGNETTE]
    (model, params), y = case_model(case), reference.table(case["data"]).iloc[:, 0].to_numpy()
    theta, unit = np.array(list(params.values())), np.eye(len(params))
    matrix = np.array([[row.get(name, 0) for name in params] for row in SAME_AUTOREGRESSION])
    corners = np.array([unit[:, None] * a + unit * b for a in (1, -1) for b in (1, -1)])
    logliks = jax.jit(jax.vmap(lambda v: model.loglik(dict(zip(params, v, strict=True)), y)))
    statistics = []
    for step in steps:
        with jax.enable_x64(True):
            values = np.array(logliks((theta + step * corners).reshape(-1, len(theta))))
        hessian = ([1, -1, -1, 1] @ values.reshape(4, -1)).reshape(unit.shape) / (4 * step**2)
        variance = matrix @ np.linalg.solve(-hessian, matrix.T)
        statistics.append(matrix @ theta @ np.linalg.solve(variance, matrix @ theta))
    return statistics


def main() -> None:
    reference.require()
    ratio, exact = likelihood_ratio(), wald()
    print(f"{ratio} (vignette: 4.6695)\n{exact} (vignette: 15.107)")
    passed = {
        "LR": round(ratio.statistic, 4) == 4.6695,
        "Wald": abs(exact.statistic / 15.107 - 1) < WALD,
    }
    steps = (2e-6, 4e-6, 5e-6, 6e-6, 7e-6, 2e-5, 5e-5)
    for step, statistic in zip(steps, numerical_walds(steps), strict=True):
        print(f"  with a numerical Hessian of step {step:g}: {statistic:.4f}", flush=True)
    for name, case in cases().items():
        residuals, statistics = differences(case)
        passed[f"{name} residuals"], tested = residuals < RESIDUALS, ""
        if "tests" in case:
            lags = lag_difference(case)
            passed[f"{name} statistics"] = statistics < STATISTICS and lags < STATISTICS
            tested = f", statistics {statistics:.1e}, single lags {lags:.1e}"
        print(f"{name:40} residuals {residuals:.1e}{tested}", flush=True)
    if failed := [name for name, holds in passed.items() if not holds]:
        raise SystemExit(f"These differ from uGMAR: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
