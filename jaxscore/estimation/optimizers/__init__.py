"""Optimisers that take one step in every lane at once."""
