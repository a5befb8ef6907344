"""What a model says about an estimate, for the review of maxima and for the summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from jax import Array

from jaxscore.errors import SpecificationError
from jaxscore.models.scan import Params, Rows

if TYPE_CHECKING:
    from jaxscore.models.base import Model


class Limit(NamedTuple):
    """A simpler model that an estimate approaches."""

    model: "Model"
    start: dict[str, float]
    reason: str


class Notes:
    """Adds figures, remarks and objections to an estimate."""

    def derived(self, params: Params) -> dict[str, Array]:
        """Functions of the parameters, which a fit reports with standard errors."""
        return {}

    def statistics(self, params: Params, rows: Rows) -> dict[str, Array]:
        """Measures of fit for the summary."""
        return {}

    def remarks(self, params: Params, rows: Rows) -> dict[str, Array]:
        """Notes for the summary: each one's wording, and whether it applies."""
        return {}

    def flaws(self, params: Params, rows: Rows) -> dict[str, Array]:
        """Reasons to pass over a maximum: each one's wording, and whether it applies."""
        return {}

    def limit(self, params: Mapping[str, float]) -> Limit | None:
        """The simpler model toward which these estimates run, if there is one."""
        return None

    def other_parametrization(self, params: Params) -> tuple["Model", Params]:
        """The same model in its other parameters, each in the place of the one that it replaces.

        The values are NumPy arrays, with an entry for each optimum.
        """
        raise SpecificationError(
            f"{type(self).__name__} has one parametrization only. fit.derived() gives the "
            "functions of its parameters that it reports."
        )
