"""The papers' tables, beside ours. `make papers` runs every script here."""
