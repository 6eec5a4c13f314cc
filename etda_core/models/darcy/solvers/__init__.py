"""The linear algebra of the Darcy model: the batched sparse factorisation with its plan and vector
kernels, and a library solver for the largest grids. The API never imports these.
"""
