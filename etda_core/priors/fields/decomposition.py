"""Eigenvectors of a grid's correlation matrix, block by block, in a fixed basis and order."""

import math
from dataclasses import dataclass

import numpy as np

from etda_core.errors import ComputationError
from etda_core.priors.fields.circulant import Convolution
from etda_core.priors.fields.covariance import PRACTICAL_LEVEL, Correlation
from etda_core.priors.fields.symmetry import Block, Symmetry
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.streams import generator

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
    blocks: IntArray
    """The block of each mode."""
    vectors: list[Matrix]
    """For each block, a row for each of its modes: the unit eigenvector on the block's `cells`."""


def is_dense(correlation: Correlation) -> bool:
    """Whether all modes can be had within about half a minute and a gigabyte."""
    blocks, size = 2 ** len(correlation.mirrors()), corner_size(correlation)
    return bool(blocks * size**3 <= _DENSE_WORK and blocks * size**2 <= _DENSE_ENTRIES)


def corner_size(correlation: Correlation) -> int:
    """Return the size of the largest block that the mirrors leave."""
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
    for length, reach in zip(correlation.shape, correlation.reach(PRACTICAL_LEVEL), strict=True):
        # So short a range leaves the leading eigenvalues too close together to tell apart.
        if length > 1 and reach < max(1, length / _LANCZOS_RANGES):
            return 0
    return min(_LANCZOS_MODES, _LANCZOS_VALUES // cells)


def decompose(correlation: Correlation, symmetry: Symmetry, count: int) -> Modes:
    """Return the leading `count` modes: by LAPACK if that is all of them, else by Lanczos."""
    if count == math.prod(correlation.shape):
        pairs = [_all_pairs(correlation, block) for block in symmetry.blocks]
    else:
        pairs = _leading_pairs(correlation, symmetry.blocks, count)
    values = np.concatenate([own for own, _ in pairs])
    block_of = np.repeat(np.arange(len(pairs)), [len(own) for own, _ in pairs])
    groups = _tie_groups(values)
    # Rounding would decide the order of tied eigenvalues, so the block decides it instead.
    order = np.lexsort((block_of, groups))[:count]
    values[values < _NEGLIGIBLE * values.max()] = 0
    vectors = []
    for index, block in enumerate(symmetry.blocks):
        own, rows = block_of == index, pairs.pop(0)[1]
        _fix_basis(rows, groups[own][values[own] > 0])
        vectors.append(block.sample(rows[: np.count_nonzero(own[order])]))
    return Modes(values[order], block_of[order], vectors)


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


def _all_pairs(correlation: Correlation, block: Block) -> tuple[Vector, Matrix]:
    """Return a block's eigenvalues, descending, and its eigenvectors as rows."""
    matrix = np.zeros((block.size, block.size))
    for sign, reflected in zip(block.signs, block.images, strict=True):
        (np.add if sign > 0 else np.subtract)(
            matrix, correlation.among(block.images[0], reflected), out=matrix
        )
    matrix /= np.sqrt(np.outer(block.repeats, block.repeats))
    values, columns = np.linalg.eigh(matrix)
    return values[::-1], np.ascontiguousarray(columns.T[::-1])


def _leading_pairs(
    correlation: Correlation, blocks: list[Block], count: int
) -> list[tuple[Vector, Matrix]]:
    """Return enough of each block's leading pairs to hold the leading `count` of the whole."""
    convolution, share = Convolution(correlation), 1.15 * count / math.prod(correlation.shape)
    pairs = [_lanczos(convolution, block, math.ceil(share * block.size) + 3) for block in blocks]
    for index, block in enumerate(blocks):
        while len(found := pairs[index][0]) < min(count + 8, block.size // 3):
            ranked = np.sort(np.concatenate([own for own, _ in pairs]))[::-1]
            if found[-1] < max(_NEGLIGIBLE * ranked[0], ranked[count - 1] * (1 - 1e-6)):
                break
            pairs[index] = _lanczos(convolution, block, min(2 * len(found), count + 8))
    return pairs


def _lanczos(convolution: Convolution, block: Block, count: int) -> tuple[Vector, Matrix]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    field, weights = np.zeros(math.prod(convolution.shape)), np.sqrt(block.repeats)
    # ARPACK's tolerance is relative to each eigenvalue, which one lost in rounding cannot meet.
    shift = 0.01 * convolution.norm_bound

    def product(vector: Vector) -> Vector:
        field[block.images] = np.outer(block.signs, vector * weights)
        return np.asarray(convolution(field)[block.images[0]] / weights + shift * vector)

    size = block.size
    operator = LinearOperator((size, size), product, dtype=np.float64)
    start = generator(0, "lanczos").random(size) - 0.5
    try:
        values, columns = eigsh(operator, count, which="LA", v0=start, maxiter=300)
    except ArpackError as error:
        message = "The field's leading modes did not converge. Leave out modes and keep_modes."
        raise ComputationError(message) from error
    return values[::-1] - shift, np.ascontiguousarray(columns.T[::-1])
