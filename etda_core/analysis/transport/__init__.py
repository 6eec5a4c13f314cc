"""Optimal transport from a weighted ensemble to an equally weighted one: the ETPF, its exact and
entropic solvers, and its second-order correction.
"""
