"""The table-level calls."""
