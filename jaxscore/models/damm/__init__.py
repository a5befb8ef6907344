"""Dynamic adaptive mixture models (Catania, 2019; Harvey and Palumbo, 2021)."""

from jaxscore.models.damm.model import DAMM

__all__ = ["DAMM"]
