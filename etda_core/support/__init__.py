"""Plumbing that knows no science: array types, caches, limits, compilation, threads, child
processes and random streams. Anything here may be used by every other package.
"""
