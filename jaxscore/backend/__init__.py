"""All that knows XLA's options or JAX's internals."""
