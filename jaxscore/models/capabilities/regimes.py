"""The labels of regimes, for a model whose likelihood is the same under several of them."""

from typing import Any

from jaxscore.models.scan import Params


class Regimes:
    """Groups the parameters by regime, and puts the regimes in a standard order."""

    @property
    def regimes(self) -> tuple[tuple[str, ...], ...]:
        """Groups of parameters that a global search exchanges whole between candidates."""
        return ()

    def relabel(self, params: Params) -> Params:
        """The standard one among parameters of equal likelihood, such as regimes in order."""
        return params

    def relabellings(self, params: Params) -> list[Params]:
        """All parameters of equal likelihood that differ in labels alone, the given ones first."""
        return [params]

    def regime_facts(self, params: Params) -> dict[str, dict[str, Any]]:
        """For the summary, a row of named numbers for each regime. A cell may hold a list."""
        return {}
