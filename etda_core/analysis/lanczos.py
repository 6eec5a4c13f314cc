"""LETKF's two matrix functions, applied to a vector without an eigendecomposition.

A parameter needs only (I + G)⁻¹ b and g(G) b, where g(λ) = ((1 + λ)^−½ − 1) / λ. Lanczos's
method reduces G to a tridiagonal matrix, and g is then a sum of shifted inverses:

    g(λ) = −(2/π) ∫₀^∞ du / (cosh u (cosh² u + λ)).

The trapezoidal rule below is exact to rounding for λ up to `LARGEST_EIGENVALUE`.
"""

import numpy as np

from etda_core.arrays import Matrix, Vector
from etda_core.jit import kernel

LARGEST_EIGENVALUE = 1e8

_STEP = 0.28
_COSH = np.cosh(_STEP * np.arange(64))
_SHIFTS = _COSH**2
_WEIGHTS = -2 / np.pi * _STEP / _COSH * np.where(_COSH == 1, 0.5, 1)
_RESIDUAL = 1e-16
_VECTORISE = {"reassoc", "contract"}


@kernel(fastmath=_VECTORISE)
def tapered_functions(
    gram: Matrix, tapers: Matrix, vectors: Matrix, shrunk: Matrix, solved: Matrix
) -> None:
    """For each row b of `vectors`, with T the root of its tapers and G = T `gram` T, write
    T g(G) T b into `shrunk` and T (I + G)⁻¹ T b into `solved`. Both must hold zeros."""
    most = len(gram)
    local, basis = np.empty((most, most)), np.empty((most + 1, most))
    pivots, sweep = np.empty((most, len(_SHIFTS))), np.empty((most + 1, len(_SHIFTS)))
    diagonal, beside = np.empty(most), np.empty(most)
    roots, kept = np.empty(most), np.empty(most, np.uint64)
    for row in range(len(vectors)):
        size, scale = 0, 0.0
        for index in range(most):
            if tapers[row, index] > 0:
                kept[size], roots[size] = index, np.sqrt(tapers[row, index])
                scale = max(scale, abs(roots[size] * vectors[row, index]))
                size += 1
        if scale == 0:
            continue
        for i in range(size):
            basis[0, i] = roots[i] * vectors[row, kept[i]] / scale
            for j in range(size):
                local[i, j] = roots[i] * roots[j] * gram[kept[i], kept[j]]
        steps = _tridiagonalise(local, size, basis, diagonal, beside)

        # Solve for every shift at once, eliminating from the last row up. The first shift is 1.
        for shift in range(len(_SHIFTS)):
            pivots[steps - 1, shift] = 1 / (diagonal[steps - 1] + _SHIFTS[shift])
            sweep[0, shift] = -scale
        for step in range(steps - 2, -1, -1):
            own, coupling = diagonal[step], beside[step + 1] ** 2
            for shift in range(len(_SHIFTS)):
                below = coupling * pivots[step + 1, shift]
                pivots[step, shift] = 1 / (own + _SHIFTS[shift] - below)
        for step in range(steps):
            total, coupling = 0.0, beside[step]
            for shift in range(len(_SHIFTS)):
                value = -coupling * sweep[step, shift] * pivots[step, shift]
                sweep[step + 1, shift] = value
                total += _WEIGHTS[shift] * value
            for i in range(size):
                shrunk[row, kept[i]] += total * roots[i] * basis[step, i]
                solved[row, kept[i]] += sweep[step + 1, 0] * roots[i] * basis[step, i]


@kernel(fastmath=_VECTORISE)
def _tridiagonalise(
    matrix: Matrix, size: int, basis: Matrix, diagonal: Vector, beside: Vector
) -> int:
    """Extend `basis[0]` until it solves the system with I + G, the slowest of the shifted ones.

    Return the number of steps. `beside[0]` is the first vector's length, and `beside[j]` couples
    vectors j − 1 and j.
    """
    residual, pivot = 1.0, np.inf
    for step in range(size):
        length = 0.0
        for i in range(size):
            length += basis[step, i] ** 2
        beside[step] = length = np.sqrt(length)
        if step:
            residual *= length / pivot
            if residual <= _RESIDUAL:
                return step
        for i in range(size):
            basis[step, i] /= length
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += matrix[i, j] * basis[step, j]
            basis[step + 1, i] = total
        # Only the last two overlap in exact arithmetic. Taking all keeps the basis orthogonal.
        diagonal[step] = 0.0
        for turn in range(-2 if step else -1, step + 1):
            earlier = turn if turn >= 0 else step + 1 + turn
            overlap = 0.0
            for i in range(size):
                overlap += basis[earlier, i] * basis[step + 1, i]
            for i in range(size):
                basis[step + 1, i] -= overlap * basis[earlier, i]
            if earlier == step:
                diagonal[step] += overlap
        pivot = 1 + diagonal[step] - length**2 / pivot
    return size
