"""Correlations of errors, kept as blocks that are independent of each other.

With its rows reordered, the m × m matrix is the identity but for dense blocks on its diagonal. Its
Cholesky factor and its symmetric root have the same blocks. So blocks of k rows take O(Σ k²) memory
and O(Σ k³) time, however many uncorrelated errors there are beside them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import connected_components

from etda_core.errors import InvalidInputError
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.limits import Limits

BYTES_PER_ENTRY = 8 * 8
"""The matrix and its factor, the same of the assimilated rows, and an eigendecomposition's room."""
_SHARED_ROWS = 32
"""Smaller groups share a block, so that thousands of pairs are not thousands of calls."""


@dataclass(frozen=True)
class Block:
    rows: IntArray
    matrix: Matrix
    field: str
    """The one to name in an error."""

    @cached_property
    def factor(self) -> Matrix:
        """The lower Cholesky factor."""
        try:
            factor: Matrix = cholesky(self.matrix, lower=True)
        except (LinAlgError, ValueError):
            raise _indefinite(self.field) from None
        if np.diag(factor).min() < 1e-7:
            raise _indefinite(self.field)
        return factor


@dataclass(frozen=True)
class Correlations:
    count: int
    blocks: list[Block]

    @classmethod
    def of(cls, matrix: Any, std: Vector, field: str, limits: Limits | None = None) -> Self | None:
        """Return those of a dense or sparse covariance whose diagonal is `std`², if it has any."""
        shared: list[list[int]] = []
        for group in linked_groups(matrix):
            if not shared or len(shared[-1]) + len(group) > _SHARED_ROWS:
                shared.append([])
            shared[-1] += group.tolist()
        if limits is not None:
            check_block_sizes(list(map(len, shared)), limits, field)
        blocks = []
        for rows in map(np.array, shared):
            own = (
                matrix[rows][:, rows].toarray() if issparse(matrix) else matrix[np.ix_(rows, rows)]
            )
            with np.errstate(over="ignore", invalid="ignore"):
                own /= std[rows]
                own /= std[rows, None]
                if np.abs(own - own.T).max() > 1e-8:
                    remedy = "Give both triangles of the matrix."
                    raise InvalidInputError(field, "is not symmetric", remedy)
            np.fill_diagonal(own, 1)
            blocks.append(Block(rows, own, field))
        return cls(len(std), blocks) if blocks else None

    @property
    def entries(self) -> int:
        return sum(block.matrix.size for block in self.blocks)

    @cached_property
    def partners(self) -> IntArray:
        """How many others each error is correlated with."""
        found = np.zeros(self.count, dtype=np.int64)
        for block in self.blocks:
            found[block.rows] = np.count_nonzero(block.matrix, axis=1) - 1
        return found

    def between(self, first: int, second: int) -> float:
        for block in self.blocks if self.partners[first] else ():
            if first in block.rows:
                return float(block.matrix[block.rows == first, :][:, block.rows == second].sum())
        return 0.0

    def dense(self) -> Matrix:
        whole = np.eye(self.count)
        for block in self.blocks:
            whole[np.ix_(block.rows, block.rows)] = block.matrix
        return whole

    def subset(self, keep: BoolArray) -> Self | None:
        if keep.all():
            return self
        positions, blocks = np.cumsum(keep) - 1, []
        for block in self.blocks:
            kept = keep[block.rows]
            matrix = block.matrix if kept.all() else block.matrix[np.ix_(kept, kept)]
            if np.count_nonzero(matrix) > len(matrix):
                blocks.append(Block(positions[block.rows[kept]], matrix, block.field))
        return type(self)(int(keep.sum()), blocks) if blocks else None

    def require_definite(self) -> None:
        self.coloured(np.zeros(self.count))

    def coloured(self, noise: FloatArray) -> FloatArray:
        """Return L z for each z along the last axis, where L Lᵀ is the matrix."""
        return self._applied(lambda block, columns: block.factor @ columns, noise)

    def whitened(self, errors: FloatArray, *, transposed: bool = False) -> FloatArray:
        """Return L⁻¹e, or L⁻ᵀe, for each e along the last axis."""
        solve = partial(solve_triangular, trans=int(transposed), lower=True, check_finite=False)
        return self._applied(lambda block, columns: solve(block.factor, columns), errors)

    def whitened_symmetrically(self, errors: FloatArray) -> FloatArray:
        """Return V Λ^(−1/2) Vᵀ e for each e along the last axis, where V Λ Vᵀ is the matrix."""

        def whitened(block: Block, columns: Matrix) -> Matrix:
            variances, modes = np.linalg.eigh(block.matrix)
            std = np.sqrt(np.maximum(variances, np.finfo(float).eps))
            return np.asarray(modes @ (modes.T @ columns / std[:, None]))

        return self._applied(whitened, errors)

    def _applied(self, operation: Callable[[Block, Matrix], Matrix], to: FloatArray) -> FloatArray:
        """Change each block's part of the last axis, which `operation` gets as k × n columns."""
        found = np.array(to.reshape(-1, self.count), dtype=np.float64)
        for block in self.blocks:
            found[:, block.rows] = operation(block, found[:, block.rows].T).T
        return found.reshape(to.shape)


def split_covariance(
    covariance: Matrix, count: int, limits: Limits | None = None
) -> tuple[Vector, Correlations | None]:
    """Return the standard deviations and correlations of `count` observations' errors."""
    field = "observations.covariance"
    if covariance.shape != (count, count):
        cause = f"has shape {covariance.shape}, but there are {count} observations"
        raise InvalidInputError(field, cause, f"Give a {count} × {count} matrix.")
    if (np.diag(covariance) <= 0).any():
        raise _indefinite(field)
    if limits is not None:  # Finding the blocks takes memory too.
        check_block_sizes([int(np.sqrt(np.count_nonzero(covariance)))], limits, field)
    std = np.sqrt(np.diag(covariance))
    return std, Correlations.of(covariance, std, field, limits)


def linked_groups(matrix: Any) -> Iterator[IntArray]:
    """Yield each set of two or more rows that the entries of a dense or sparse matrix link."""
    links = matrix != 0
    if not issparse(links):
        links = csr_array(np.triu(links | links.T))
    _, labels = connected_components(links, directed=False)
    rows = np.flatnonzero(np.bincount(labels)[labels] > 1)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    if len(rows):
        yield from np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)


def check_block_sizes(sizes: list[int], limits: Limits, field: str) -> None:
    what = f"bytes for correlations, which link up to {max(sizes, default=0):,} values,"
    limits.check("memory_bytes", BYTES_PER_ENTRY * sum(size**2 for size in sizes), field, what)


def _indefinite(field: str) -> InvalidInputError:
    return InvalidInputError(
        field,
        "is not positive definite",
        "Give positive variances and correlations that leave no observation determined by others.",
    )
