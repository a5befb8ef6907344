"""Domains and constraints of parameters."""
