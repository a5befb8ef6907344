"""What `Fit` and `Fits` compute alike: criteria and confidence intervals."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxscore.errors import probability


class Criteria:
    """Information criteria, as totals. Smaller is better."""

    loglik: Any
    nobs: Any
    nparams: int
    """The number of estimated parameters."""

    def _penalised(self, weight: Any) -> Any:
        return -2 * self.loglik + weight * self.nparams

    @property
    def aic(self) -> Any:
        """Akaike's criterion."""
        return self._penalised(2)

    @property
    def bic(self) -> Any:
        """Schwarz's criterion."""
        with np.errstate(all="ignore"):
            return self._penalised(np.log(self.nobs))

    @property
    def hqic(self) -> Any:
        """Hannan and Quinn's criterion."""
        with np.errstate(all="ignore"):
            return self._penalised(2 * np.log(np.log(self.nobs)))


def critical_value(level: float) -> float:
    """The half-width of a normal confidence interval, in standard errors."""
    return NormalDist().inv_cdf((1 + probability("level", level)) / 2)
