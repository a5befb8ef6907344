"""The start of the sample, for a model whose terms need earlier observations."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxscore.models.scan import Params
from jaxscore.parameters.domains import Domain


class Lags:
    """Decides which terms count, given `lags`: how many earlier observations a term needs."""

    if TYPE_CHECKING:

        @property
        def lags(self) -> int: ...
        @property
        def support(self) -> Domain: ...
    else:
        # A plain attribute, so that a subclass may use an attribute, a field or a property.
        lags = 0

    @property
    def presample(self) -> int:
        """How many first observations enter through `presample_loglik`: 0 or `lags`."""
        return 0

    def presample_loglik(self, params: Params, first: Array) -> Array:
        """The joint log density of the first `presample` observations."""
        raise NotImplementedError

    @property
    def assumes_presample(self) -> bool:
        """Whether `initial` stands in for the lags before the sample, so that every term counts."""
        return False

    def ready(self, y: Any) -> Any:
        """Which rows have all their lags. `y` is a NumPy or JAX array, and may be a batch."""
        xp, seen = y.__array_namespace__(), self.support.observed(y)
        before = xp.full((*seen.shape[:-1], self.lags), self.assumes_presample)
        padded, ready = xp.concat([before, seen], axis=-1), xp.ones_like(seen)
        for lag in range(self.lags):
            ready = ready & padded[..., lag : lag + seen.shape[-1]]
        return ready

    def where_ready(self, columns: Any, y: Array) -> Any:
        """Filtered columns, with NaN in the rows that lack a lag."""
        if not self.lags:
            return columns
        ready = self.ready(y)
        return jax.tree.map(lambda column: jnp.where(ready, column.T, jnp.nan).T, columns)

    def counted(self, y: Any) -> Any:
        """Which observations add a term, for the same `y`."""
        xp, counted = y.__array_namespace__(), self.support.has_density(y)
        seen, n = counted, counted.shape[-1]
        if self.lags:
            counted = counted & self.ready(y)
        if 0 < self.presample <= n:
            whole = xp.all(seen[..., : self.presample], axis=-1, keepdims=True)
            counted = counted | (whole & (xp.arange(n) < self.presample))
        return counted
