"""Sweeps of one request: their jobs, what is kept of each, and the table over all."""
