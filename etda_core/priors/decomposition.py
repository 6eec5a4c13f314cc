"""Eigenvectors of a grid's correlation matrix, one parity at a time, in a fixed basis and order."""

import math
from dataclasses import dataclass

import numpy as np

from etda_core.arrays import IntArray, Matrix, Vector
from etda_core.errors import ComputationError
from etda_core.priors.circulant import Convolution
from etda_core.priors.covariance import Correlation
from etda_core.priors.symmetry import Symmetry
from etda_core.streams import generator

# Changing any of these changes what a seed draws.
_DENSE_WORK = 1.3e11  # sum of the blocks' sizes cubed
_DENSE_ENTRIES = 5e7
_NEGLIGIBLE = 1e-13  # of the largest eigenvalue
_TIED = 1e-10  # of the eigenvalue itself

_LANCZOS_VALUES = 25_000_000  # modes × cells
_LANCZOS_MODES = 500
_LANCZOS_RANGES = 50  # along any axis


@dataclass(frozen=True)
class Modes:
    eigenvalues: Vector
    """Descending; zero where rounding hides them."""
    parities: IntArray
    vectors: list[Matrix]
    """For each parity, a row for each of its modes: the unit eigenvector on the corner cells."""


def is_dense(correlation: Correlation) -> bool:
    """Whether all modes can be had within about half a minute and a gigabyte."""
    parities = 2 ** len(correlation.mirrors())
    size = corner_size(correlation)
    return parities * size**3 <= _DENSE_WORK and parities * size**2 <= _DENSE_ENTRIES


def corner_size(correlation: Correlation) -> int:
    size = math.prod(correlation.shape)
    for axes in correlation.mirrors():
        length = math.prod(correlation.shape[axis] for axis in axes)
        size = size // length * math.ceil(length / 2)
    return size


def most_modes(correlation: Correlation) -> int:
    """Return how many leading modes can be had within the same bounds."""
    cells = math.prod(correlation.shape)
    if is_dense(correlation):
        return cells
    for length, reach in zip(correlation.shape, correlation.reach(0.051), strict=True):
        # So short a range leaves the leading eigenvalues too close together to tell apart.
        if length > 1 and reach < max(1, length / _LANCZOS_RANGES):
            return 0
    return min(_LANCZOS_MODES, _LANCZOS_VALUES // cells)


def decompose(correlation: Correlation, symmetry: Symmetry, count: int) -> Modes:
    """Return the leading `count` modes: by LAPACK if that is all of them, else by Lanczos."""
    if count == math.prod(correlation.shape):
        parities = range(len(symmetry.signs))
        pairs = [_all_pairs(correlation, symmetry, parity) for parity in parities]
    else:
        pairs = _leading_pairs(correlation, symmetry, count)
    values = np.concatenate([own for own, _ in pairs])
    parity_of = np.repeat(np.arange(len(pairs)), [len(own) for own, _ in pairs])
    groups = _tie_groups(values)
    # Rounding decides the order of tied eigenvalues, so the parity decides it instead.
    order = np.lexsort((parity_of, groups))[:count]
    values[values < _NEGLIGIBLE * values.max()] = 0
    vectors = []
    for parity, free in enumerate(symmetry.free):
        own, rows = parity_of == parity, pairs.pop(0)[1]
        _fix_basis(rows, groups[own][values[own] > 0])
        on_corner = np.zeros((np.count_nonzero(own[order]), len(free)))
        on_corner[:, free] = rows[: len(on_corner)]
        on_corner *= np.sqrt(symmetry.repeats / len(symmetry.signs))
        vectors.append(on_corner)
    return Modes(values[order], parity_of[order], vectors)


def _tie_groups(values: Vector) -> IntArray:
    """Number the eigenvalues from the largest, giving equal ones the same number."""
    order = np.argsort(-values)
    ranked = values[order]
    apart = -np.diff(ranked) > _TIED * ranked[1:] + _NEGLIGIBLE * ranked[0]
    groups = np.zeros(len(values), dtype=np.int64)
    groups[order[1:]] = np.cumsum(apart)
    return groups


def _fix_basis(rows: Matrix, groups: IntArray) -> None:
    """Give each eigenspace the basis that Gram–Schmidt makes of fixed vectors' projections.

    It depends on the space alone, not on the solver's choice in it. For a simple eigenvalue this
    fixes the sign. The fixed vectors are pseudo-random, so that no symmetry hides a mode from them.
    """
    _, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
    probes = generator(0, "basis").random((sizes.max(initial=0), rows.shape[1])) - 0.5
    for start, size in zip(starts, sizes, strict=True):
        space = rows[start : start + size]
        rotation, triangle = np.linalg.qr(space @ probes[:size].T)
        space[:] = (rotation * np.copysign(1, triangle.diagonal())).T @ space


def _all_pairs(correlation: Correlation, symmetry: Symmetry, parity: int) -> tuple[Vector, Matrix]:
    """Return a block's eigenvalues, descending, and its eigenvectors as rows."""
    shape, free = correlation.shape, symmetry.free[parity]
    table = correlation.at([np.arange(1 - length, length) for length in shape])
    places = np.ravel_multi_index(np.unravel_index(symmetry.images[:, free], shape), table.shape)
    block = np.zeros((places.shape[1],) * 2)
    for sign, reflected in zip(symmetry.signs[parity], places, strict=True):
        block += np.take(sign * table, np.subtract.outer(places[0] + table.size // 2, reflected))
    weights = symmetry.repeats[free] ** -0.5
    block *= np.outer(weights, weights)
    values, columns = np.linalg.eigh(block)
    return values[::-1], np.ascontiguousarray(columns.T[::-1])


def _leading_pairs(
    correlation: Correlation, symmetry: Symmetry, count: int
) -> list[tuple[Vector, Matrix]]:
    """Return enough of each block's leading pairs to hold the leading `count` of the whole."""
    convolution, parities = Convolution(correlation), range(len(symmetry.signs))
    share = math.ceil(1.15 * count / len(parities)) + 3
    pairs = [_lanczos(convolution, symmetry, parity, share) for parity in parities]
    for parity in parities:
        while True:
            found = pairs[parity][0]
            ranked = np.sort(np.concatenate([own for own, _ in pairs]))[::-1]
            floor = _NEGLIGIBLE * ranked[0]
            if found[-1] < max(floor, ranked[count - 1] * (1 - 1e-6)) or len(found) > count + 8:
                break
            pairs[parity] = _lanczos(convolution, symmetry, parity, 2 * len(found))
    return pairs


def _lanczos(
    convolution: Convolution, symmetry: Symmetry, parity: int, count: int
) -> tuple[Vector, Matrix]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    free = symmetry.free[parity]
    images, weights = symmetry.images[:, free], np.sqrt(symmetry.repeats[free])
    field, size = np.zeros(math.prod(convolution.shape)), len(weights)

    def product(vector: Vector) -> Vector:
        field[images] = np.outer(symmetry.signs[parity], vector * weights)
        return np.asarray(convolution(field)[images[0]] / weights)

    operator = LinearOperator((size, size), product, dtype=np.float64)
    start = generator(0, "lanczos").random(size) - 0.5
    try:
        values, columns = eigsh(operator, count, which="LA", v0=start, maxiter=300)
    except ArpackError as error:
        message = "The field's leading modes did not converge. Leave out modes and keep_modes."
        raise ComputationError(message) from error
    return values[::-1], np.ascontiguousarray(columns.T[::-1])
