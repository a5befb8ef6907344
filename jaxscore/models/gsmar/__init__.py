"""Gaussian and Student mixture autoregressions."""

from jaxscore.models.gsmar.model import GSMAR

__all__ = ["GSMAR"]
