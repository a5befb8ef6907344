"""Scripts that reproduce the papers and measure speed. Run them with `make`."""
