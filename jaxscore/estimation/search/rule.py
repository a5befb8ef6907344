"""The one rule that ends a search."""

from dataclasses import dataclass

import numpy as np

from jaxscore.estimation.search.record import Record


@dataclass(frozen=True)
class StoppingRule:
    """A series is done once enough runs have reached its highest sound maximum."""

    unanimity: int
    """Runs that are enough if the maximum is well determined and no run found a rival."""
    agreement: int
    """Runs that are enough otherwise."""
    max_std_error: float = 0.5
    """Of a parameter with two bounds, on its link scale, at a well determined maximum."""
    calm: float = 2.5
    """A filter that amplifies an error by more than this makes the likelihood rugged, since a
    small change in a parameter can send it down another path. More runs must then agree."""
    ample: int = 400
    """So does a series that changes fewer times than this, where single values make hills."""
    patience: int = 12
    """This many runs that find nothing higher count as one that agrees."""

    def satisfied(self, record: Record, series: np.ndarray) -> np.ndarray:
        """Whether the evidence on each of `series` is enough."""
        optima, rows = record.optima, record.leaders(series)
        changes = np.maximum(record.scheduler.panel.changes.number[series], 1)
        ruggedness = np.maximum(record.amplification[rows] / self.calm, self.ample / changes)
        # Corners make maxima of their own, and hide how flat a hill is.
        doublings = (
            np.log2(np.maximum(ruggedness, 1)) + 2 * record.scheduler.coordinates.model.kinked
        )

        rivals = (optima.loglik > record.floor[optima.series]) | (optima.standing == 1)
        flat = (record.runs.view.variance[rows] > self.max_std_error**2) | optima.edges[rows]
        flat &= (record.scheduler.coordinates.ends == 2) & np.isfinite(self.max_std_error)
        plain = (np.bincount(optima.series, rivals)[series] <= 1) & ~flat.any(1)
        needed = np.where(plain, self.unanimity, self.agreement) + self.agreement * doublings

        agreeing = (optima.starts[rows] + record.repeats[series]) * (optima.standing[rows] == 0)
        agreeing[optima.unconfirmed(len(record.scheduler.coordinates.model.choices))[rows]] = 0
        others = np.bincount(optima.series, optima.starts)[series] // self.patience
        waiting = np.isin(series, optima.series[record.pending])
        return (agreeing + others >= np.round(needed)) & ~waiting
