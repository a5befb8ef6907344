"""Tables 1 and 3 of Harvey and Palumbo (2021), on a buoy's wind from the same coast and month.

The paper's own data is not public, so the targets are the independent fits in paper-fits.json.
Each row is fitted with the paper's scaling of the location's score ("unit") and with the natural
one, from default starts: five seeds for a firm target and otherwise three, to agree within 2.
To run only some rows, give their numbers (or "newark") as arguments.
"""

import sys
import warnings
from typing import Any, NamedTuple

import jaxscore as js
from experiments import reference
from jaxscore import distributions as dist

CLOSE, SPREAD = 1e-3, 2.0
SCALINGS = ("natural", "unit")


class Row(NamedTuple):
    """One specification, and its targets under the natural and the unit scaling."""

    moving: str
    regimes: int
    natural: str | None
    unit: str | None = None
    switch_on: str | None = None

    def model(self, law: type, scaling: str) -> js.Model:
        names = self.moving.split()
        motions = {n: js.Dynamics(scaling=scaling if n == "loc" else "natural") for n in names}
        weights = motions.pop("weight", None)
        regime = js.ScoreDriven(law, **motions)
        return regime if self.regimes == 1 else js.DAMM([regime] * 2, weights, self.switch_on)


_ALL = "weight loc scale concentration"
TABLE_1 = {
    "1.0": Row("", 1, "buoy_static"),
    # With a static concentration the two scalings are one model, so they share a target.
    "1.1": Row("loc", 1, "buoy_dcs", "buoy_dcs"),
    "1.2": Row("loc concentration", 1, "buoy_dcs_concentration", "buoy_dcs_concentration_raw"),
    "1.3": Row("", 2, "buoy_mixture_static"),
    "1.4": Row("weight", 2, "buoy_mixture_weight"),
    "1.5": Row("weight loc", 2, "buoy_mixture_loc", "buoy_mixture_loc"),
    "1.6": Row(
        "weight loc concentration",
        2,
        "buoy_mixture_concentration",
        "buoy_mixture_concentration_raw",
    ),
}
TABLE_3 = {
    "3.0": Row("", 1, "buoy_cylinder_static"),
    "3.1": Row("loc scale", 1, "buoy_cylinder_dcs", "buoy_cylinder_dcs_raw"),
    "3.2": Row(
        "loc scale concentration",
        1,
        "buoy_cylinder_concentration",
        "buoy_cylinder_concentration_raw",
    ),
    "3.3": Row("", 2, "buoy_cylinder_mixture_static"),
    "3.4": Row("weight", 2, "buoy_cylinder_mixture_weight"),
    "3.5": Row("weight loc scale", 2, "buoy_cylinder_mixture_dcs", "buoy_cylinder_mixture_dcs_raw"),
    "3.6": Row(_ALL, 2, None, "buoy_cylinder_mixture_concentration_raw"),
    "3.7": Row("weight loc scale", 2, None, "buoy_cylinder_mixture_by_direction_raw", "direction"),
    "3.8": Row(_ALL, 2, None, "buoy_cylinder_mixture_by_direction_concentration_raw", "direction"),
}


class Case(NamedTuple):
    label: str
    model: js.Model
    y: Any
    target: dict[str, Any] | None


def _target(name: str | None, scaling: str) -> dict[str, Any] | None:
    """An entry of the reference, with its parameters for this scaling."""
    if name is None:
        return None
    entry = reference.paper_fit(name)
    params = dict(entry["params"])
    if scaling == "unit" and entry["loc_score"] == "sin":
        for key in [key for key in params if key.endswith("loc.kappa")]:
            params[key] /= params[key.replace("loc.kappa", "concentration")]
    return entry | {"params": params}


def cases() -> list[Case]:
    """Every row under each scaling that makes a difference to it."""
    found = []
    for table, law, data in (
        (TABLE_1, dist.VonMises, "buoy_static"),
        (TABLE_3, dist.WeibullVonMises, "buoy_cylinder_static"),
    ):
        y = reference.paper_series(data)
        for number, row in table.items():
            for scaling in SCALINGS[: 1 + ("loc" in row.moving)]:
                target = _target(getattr(row, scaling), scaling)
                found.append(Case(f"{number} {scaling}", row.model(law, scaling), y, target))
    return found


def _run(case: Case) -> bool:
    """Prints one line, and says whether the case met what is required of it."""
    firm = case.target is not None and case.target["firm"]
    heights = [js.fit(case.model, case.y, seed=seed).loglik for seed in range(5 if firm else 3)]
    line = f"{case.label:<12}{min(heights):>11.3f}{max(heights):>11.3f}"
    met = max(heights) - min(heights) <= SPREAD
    if case.target is not None:
        goal = case.target["loglik"]
        error = js.evaluate(case.model, case.target["params"], case.y).loglik - goal
        reached = sum(height > goal - CLOSE for height in heights)
        met &= abs(error) < 1e-5 and (not firm or reached == len(heights))
        line += f"{goal:>11.3f} {'firm' if firm else 'best seen':<10}{error:>9.0e}"
        line += f"{reached:>3} of {len(heights)}"
    print(line + "  FAILED" * (not met), flush=True)
    return met


def _calms_and_gaps() -> bool:
    """Section 6.4: Newark's wind as it comes, in degrees and with calms and gaps."""
    met = True
    for number in ("3.1", "3.4", "3.5"):
        model = TABLE_3[number].model(dist.WeibullVonMises, "natural")
        fit = js.fit(model, js.datasets.newark_wind())
        finite = int(fit.std_errors.notna().sum())
        bound = int((fit.params.filter(like=".phi") > 1 - 1e-5).sum())
        print(
            f"Newark, row {number}: {fit.status}, log-likelihood {fit.loglik:.3f} from {fit.nobs} "
            f"terms, {finite} of {fit.nparams} standard errors finite, "
            f"{bound} phi on its bound",
            flush=True,
        )
        met &= fit.converged and finite >= fit.nparams - bound
    return met


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    heads = ("worst seed", "best seed", "target")
    print(f"{'row':<12}{''.join(f'{h:>11}' for h in heads)}{'filter error':>20}{'reached':>8}")
    chosen = [case for case in cases() if not wanted or case.label.split()[0] in wanted]
    met = [_run(case) for case in chosen]
    if not wanted or "newark" in wanted:
        met.append(_calms_and_gaps())
    if not all(met):
        raise SystemExit(1)


if __name__ == "__main__":
    main(sys.argv[1:])
