"""`Model`, its one scan, and the built-in families."""
