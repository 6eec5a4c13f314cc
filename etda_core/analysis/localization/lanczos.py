"""A local ETKF's two matrix functions, applied to a vector without an eigendecomposition.

A parameter needs only (I + G)⁻¹ b and g(G) b, where g(λ) = ((1 + λ)^−½ − 1) / λ. Lanczos's
method reduces G to a tridiagonal matrix, and g is then a sum of shifted inverses:

    g(λ) = −(2/π) ∫₀^∞ du / (cosh u (cosh² u + λ)).

The trapezoidal rule below is exact to rounding for λ up to `LARGEST_EIGENVALUE`.
"""

import numpy as np

from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.jit import kernel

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
    diagonal, beside, shrink = np.empty(most), np.empty(most), np.empty(most)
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
        steps, residual, pivot = 0, 1.0, np.inf
        while steps < size:
            residual = _normalise(basis, size, steps, beside, residual, pivot)
            if residual <= _RESIDUAL:
                break
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += local[i, j] * basis[steps, j]
                basis[steps + 1, i] = total
            pivot = _orthogonalise(basis, size, steps, diagonal, beside, pivot)
            steps += 1
        _solve_shifted(diagonal, beside, steps, scale, pivots, sweep, shrink)
        for step in range(steps):
            for i in range(size):
                shrunk[row, kept[i]] += shrink[step] * roots[i] * basis[step, i]
                solved[row, kept[i]] += sweep[step + 1, 0] * roots[i] * basis[step, i]


@kernel(fastmath=_VECTORISE)
def update_by_own_rows(
    anomalies: Matrix,
    innovation: Vector,
    starts: IntArray,
    chosen: IntArray,
    roots: Vector,
    values: Matrix,
) -> None:
    """Replace each row x of `values` by its increment, Zᵀ g(G) Z x + δᵀ (I + G)⁻¹ Z x.

    Row r has its own Z and δ: the `chosen[starts[r]:starts[r + 1]]` rows of `anomalies` and
    `innovation`, times their `roots`. G = Z Zᵀ is never formed, so the cost is linear in Z.
    """
    members, widest = values.shape[1], np.diff(starts).max()
    # G's rank is below the number of members, and one more step takes up the rounding.
    most = min(widest, members + 1)
    basis, images = np.empty((most + 1, widest)), np.empty((most, members))
    pivots, sweep = np.empty((most, len(_SHIFTS))), np.empty((most + 1, len(_SHIFTS)))
    diagonal, beside, shrink = np.empty(most), np.empty(most), np.empty(most)
    for row in range(len(values)):
        own, root = chosen[starts[row] : starts[row + 1]], roots[starts[row] : starts[row + 1]]
        size, increment = len(own), values[row]
        _multiply(anomalies, own, root, increment, basis[0])
        increment[:] = 0
        scale = np.abs(basis[0, :size]).max() if size else 0.0
        if scale == 0:
            continue
        basis[0, :size] /= scale
        steps, residual, pivot = 0, 1.0, np.inf
        while steps < min(size, most):
            residual = _normalise(basis, size, steps, beside, residual, pivot)
            if residual <= _RESIDUAL:
                break
            image = images[steps]
            image[:] = 0
            for i in range(size):
                share, response = root[i] * basis[steps, i], anomalies[own[i]]
                for member in range(members):
                    image[member] += share * response[member]
            _multiply(anomalies, own, root, image, basis[steps + 1])
            pivot = _orthogonalise(basis, size, steps, diagonal, beside, pivot)
            steps += 1
        _solve_shifted(diagonal, beside, steps, scale, pivots, sweep, shrink)
        for step in range(steps):
            pull = 0.0
            for i in range(size):
                pull += basis[step, i] * root[i] * innovation[own[i]]
            shift, share = pull * sweep[step + 1, 0], shrink[step]
            for member in range(members):
                increment[member] += share * images[step, member] + shift


@kernel(fastmath=_VECTORISE)
def _multiply(matrix: Matrix, rows: IntArray, scales: Vector, vector: Vector, out: Vector) -> None:
    for i in range(len(rows)):
        total, row = 0.0, matrix[rows[i]]
        for j in range(len(vector)):
            total += row[j] * vector[j]
        out[i] = scales[i] * total


@kernel(fastmath=_VECTORISE, inline="always")
def _normalise(
    basis: Matrix, size: int, step: int, beside: Vector, residual: float, pivot: float
) -> float:
    """Scale vector `step` to length 1, and keep its length in `beside`.

    Return the residual so far of the system with I + G, the slowest of the shifted ones.
    """
    length = 0.0
    for i in range(size):
        length += basis[step, i] ** 2
    beside[step] = length = np.sqrt(length)
    for i in range(size):
        basis[step, i] /= length
    return residual * length / pivot if step else residual


@kernel(fastmath=_VECTORISE, inline="always")
def _orthogonalise(
    basis: Matrix, size: int, step: int, diagonal: Vector, beside: Vector, pivot: float
) -> float:
    """Free vector `step + 1` of the earlier ones, and return the next pivot of I + G."""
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
    return float(1 + diagonal[step] - beside[step] ** 2 / pivot)


@kernel(fastmath=_VECTORISE, inline="always")
def _solve_shifted(
    diagonal: Vector,
    beside: Vector,
    steps: int,
    scale: float,
    pivots: Matrix,
    sweep: Matrix,
    shrink: Vector,
) -> None:
    """Solve for every shift at once, eliminating from the last row up.

    In the basis, g(G) b is then `shrink`. The first shift is 1, so (I + G)⁻¹ b is `sweep[1:, 0]`.
    """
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
        shrink[step] = total
