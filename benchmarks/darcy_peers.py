"""Other ways to solve the unit square with head 0 on its sides, one member after another.

Each shares all the work that it can between members: the pattern, the ordering, the buffers.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import spsolve

from etda_core.support.arrays import Matrix, Vector

Solve = Callable[[Matrix], Vector]
"""From one member's log permeability to its pressure."""


def stencil(log_k: Matrix) -> tuple[Vector, Vector, Vector]:
    """Return the diagonal, and each cell's coupling to the east and to the north."""
    n = len(log_k)
    half = np.zeros((n + 2, n + 2))
    half[1:-1, 1:-1] = np.exp(-log_k) / 2
    in_x = 1 / (half[1:-1, :-1] + half[1:-1, 1:])
    in_y = 1 / (half[:-1, 1:-1] + half[1:, 1:-1])
    diagonal = in_x[:, :-1] + in_x[:, 1:] + in_y[:-1] + in_y[1:]
    in_x[:, -1] = in_y[-1] = 0
    return diagonal.ravel(), -in_x[:, 1:].ravel(), -in_y[1:].ravel()


def _pattern(n: int, *, lower_only: bool) -> csc_array:
    """Return a matrix whose entries are 1 + their index in the concatenated stencil."""
    cells = np.arange(n * n)
    west, south = cells[cells % n < n - 1], cells[:-n]
    parts = [(cells, cells, cells), (west + 1, west, n * n + west)]
    parts.append((south + n, south, 2 * n * n + south))
    if not lower_only:
        parts += [(columns, rows, indices) for rows, columns, indices in parts[1:]]
    rows, columns, indices = (np.concatenate(p).astype(np.int32) for p in zip(*parts, strict=True))
    return csc_array((indices + 1, (rows, columns)))


def _assembler(n: int) -> Callable[[Matrix], csc_array]:
    pattern = _pattern(n, lower_only=False)
    matrix, indices = pattern.astype(float), pattern.data - 1

    def assemble(log_k: Matrix) -> csc_array:
        np.take(np.concatenate(stencil(log_k)), indices, out=matrix.data)
        return matrix

    return assemble


def superlu(n: int, supply: Vector) -> Solve:
    assemble = _assembler(n)
    # For a symmetric matrix this ordering is faster than the default.
    return lambda log_k: spsolve(assemble(log_k), supply, "MMD_AT_PLUS_A", use_umfpack=False)


def banded_lapack(n: int, supply: Vector) -> Solve:
    band = np.empty((n + 1, n * n), order="F")

    def solve(log_k: Matrix) -> Vector:
        band.fill(0)
        band[0], band[1], band[n] = stencil(log_k)
        return dpbsv(band, supply, lower=True, overwrite_ab=True)[1]

    return solve


def cholmod(n: int, supply: Vector, *, supernodal: bool) -> Solve:
    """CVXOPT's wheel brings CHOLMOD with an optimised BLAS."""
    import cvxopt
    from cvxopt import cholmod as library

    pattern = _pattern(n, lower_only=True).tocoo()
    matrix = cvxopt.spmatrix(1.0, pattern.row.tolist(), pattern.col.tolist())
    indices = pattern.data - 1
    library.options["supernodal"] = 2 if supernodal else 0
    factor = library.symbolic(matrix)

    def solve(log_k: Matrix) -> Vector:
        matrix.V = cvxopt.matrix(np.concatenate(stencil(log_k))[indices])
        library.numeric(matrix, factor)
        pressure = cvxopt.matrix(supply)
        library.solve(factor, pressure)
        return np.asarray(pressure).ravel()

    return solve


def multigrid(n: int, supply: Vector) -> Solve:
    import pyamg

    assemble = _assembler(n)

    def solve(log_k: Matrix) -> Vector:
        hierarchy = pyamg.ruge_stuben_solver(assemble(log_k).T)
        return hierarchy.solve(supply, tol=1e-8, accel="cg")

    return solve


def kernel_weights(n: int, points: Matrix, width: float) -> csr_array:
    centres = (np.arange(n) + 0.5) / n
    in_x, in_y = (np.exp(-((centres - at[:, None]) ** 2) / (2 * width**2)) for at in points.T)
    weights = (in_y[:, :, None] * in_x[:, None, :]).reshape(len(points), -1)
    return csr_array(weights * (weights > 1e-16) / (2 * np.pi * width**2 * n**2))
