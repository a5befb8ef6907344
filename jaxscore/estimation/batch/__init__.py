"""The likelihood and the optimiser over many series and starts at once."""
