"""Monte Carlo studies, bootstraps and backtests."""
