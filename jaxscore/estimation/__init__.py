"""Starts, the batched optimiser, its scheduler and covariances. Arrays only."""
