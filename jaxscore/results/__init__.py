"""What the table-level calls return."""
