"""Speed, as ratios to peers in the same run. `make bench` runs every script here."""
