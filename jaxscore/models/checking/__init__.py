"""Checks of what a model computes: on the first use of a user's code, and for `js.check`."""
