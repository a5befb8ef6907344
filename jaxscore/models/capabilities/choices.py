"""Discrete settings that a fit searches along with the parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from jaxscore.models.base import Model


class Choices:
    """Lists the settings that are left open, and settles them."""

    @property
    def choices(self) -> Mapping[str, tuple[float, ...]]:
        """Discrete settings to search, each with its values. They arrive in `params`."""
        return {}

    def chosen(self, values: Mapping[str, float]) -> "Model":
        """The model with its `choices` settled."""
        return cast("Model", self)
