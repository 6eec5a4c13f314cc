"""Updates in which each parameter sees only some observations, chosen by distance or by
correlation, and the kernels that make them fast.
"""
