"""Sweeps of one request over methods, sizes and repeats: their jobs, what is kept of each, and the
table over all.
"""
