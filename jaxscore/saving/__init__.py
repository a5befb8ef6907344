"""Saved fits. docs/files.md gives the format."""

from jaxscore._lazy import exports

# Loading needs `Fit`, which needs this package to save itself.
__all__, __getattr__, __dir__ = exports(__name__, {"loading": "load"})
