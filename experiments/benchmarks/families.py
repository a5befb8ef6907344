"""Each family's cold and warm fit, its evaluations, and the cost of one observation's gradient."""

from typing import Any

import numpy as np
import pandas as pd

import jaxscore as js
from experiments.benchmarks.timing import in_turns, use_cores
from jaxscore import distributions as dist
from jaxscore.backend.kernels import precision
from jaxscore.estimation.batch.scheduler import Scheduler
from jaxscore.estimation.coordinates import Coordinates
from jaxscore.estimation.search.candidates import draw_candidates


@precision()
def nanoseconds(fit: Any) -> float:
    """For one observation's value and gradient in a full batch, the optimiser's share included."""
    count = 2048
    scheduler = Scheduler(Coordinates(fit.model), fit._panel, count)
    start = draw_candidates(scheduler, np.arange(1), range(1), 0, dict(fit.params))
    points, scales = (part[0, :1].repeat(count, 0) for part in (start.points, abs(start.scales)))
    (timing,) = in_turns(lambda: scheduler.evaluate(np.zeros(count, int), points, scales))
    return 1e9 * timing.warm / count / fit._panel.lengths[0]


def row(model: Any, y: Any) -> dict[str, float]:
    (timing,) = in_turns(lambda: js.fit(model, y), rounds=3)
    fit = timing.result
    return {
        "n": len(y),
        "parameters": fit.nparams,
        "cold s": timing.cold,
        "warm ms": 1e3 * timing.warm,
        "runs": fit._found.starts.sum(),
        "their evaluations": fit._found.steps.sum(),
        "ns an observation": nanoseconds(fit),
    }


def main() -> None:
    returns = 100 * np.log(js.datasets.exchange_rates()["USD"]).diff().dropna()
    alps, wind = js.datasets.col_de_la_roa(), js.datasets.newark_wind()
    circular = js.ScoreDriven(dist.VonMises, loc=js.Dynamics())
    cylinder = js.ScoreDriven(dist.WeibullVonMises, loc=js.Dynamics(), scale=js.Dynamics())
    jobs = {
        "Beta-t-EGARCH": (js.ScoreDriven(dist.StudentT, scale=js.Dynamics()), returns),
        "GARCH-t": (js.GARCH(), returns),
        "Circular DCS(1)": (circular, alps),
        "Cylinder": (cylinder, wind),
        "SCAR(2)": (js.SCARMA(2), alps),
        "IAR(1)": (js.IAR(1), alps),
        "MTD(4), all signs": (js.MTD(4), alps),
        "G-StMAR(2, 1, 1)": (js.GSMAR(2, 1, 1), returns[:500]),
        "DAMM, two circular regimes": (js.DAMM([circular, circular], weights=js.Dynamics()), alps),
    }
    table = pd.DataFrame({name: row(*job) for name, job in jobs.items()}).T
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    use_cores(1)
    main()
