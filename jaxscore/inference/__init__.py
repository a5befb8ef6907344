"""Residuals, tests and correlograms. Arrays only."""
