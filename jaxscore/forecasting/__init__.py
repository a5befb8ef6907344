"""Simulated paths, predictive distributions and risk. Arrays only."""
