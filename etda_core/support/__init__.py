"""Plumbing that knows no science: array types, caches, limits, compilation, threads, child
processes, padded Fourier transforms and random streams. Any other package may use them.
"""
