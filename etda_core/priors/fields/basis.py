"""Products with a Karhunen–Loève basis: field = mean + std Σ_k sqrt(λ_k) z_k v_k."""

import threading

import numpy as np

from etda_core.priors.fields.decomposition import Modes
from etda_core.priors.fields.symmetry import Symmetry
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_CACHED_VALUES = 2**15
_BATCH_MEMBERS = 128
_LARGEST_BATCH_VALUES = 2**20

_per_thread = threading.local()


class Basis:
    def __init__(self, symmetry: Symmetry, modes: Modes) -> None:
        """Take over the modes' arrays."""
        self.eigenvalues = modes.eigenvalues
        self._symmetry = symmetry
        self._parts = []
        for index, (block, vectors) in enumerate(zip(symmetry.blocks, modes.vectors, strict=True)):
            ranks = np.flatnonzero(modes.blocks == index)
            vectors *= np.sqrt(self.eigenvalues[ranks, None])
            # Modes that rounding hides add nothing, and a smooth covariance has mostly those.
            ranks = ranks[self.eigenvalues[ranks] > 0]
            self._parts.append((ranks, vectors[: len(ranks)], block.columns))
        self.nbytes = sum(vectors.nbytes for vectors in modes.vectors) + 100 * symmetry.width
        # A small basis stays in cache, so the members at work should too. A large one is read
        # again for each batch, which takes many members to pay for.
        many = min(_BATCH_MEMBERS, _LARGEST_BATCH_VALUES // symmetry.width)
        self._batch = max(_CACHED_VALUES // symmetry.width, many, 1)

    def fields(self, coefficients: Matrix, mean: Vector, std: float) -> Matrix:
        """Return the flat fields that have these leading coefficients, and zero for the rest."""
        fields = np.empty((len(coefficients), len(mean)))
        leading = self._leading(coefficients.shape[1])

        def build(rows: slice) -> None:
            spare, parts = _scratch(rows.stop - rows.start, self._symmetry.width)
            given = np.ascontiguousarray(coefficients[rows], dtype=np.float64)
            for ranks, factor, columns in leading:
                own = np.take(given, ranks, axis=1, out=_narrowed(spare, len(ranks)), mode="wrap")
                np.matmul(own, factor, out=parts[:, columns])
            self._symmetry.unfold(parts, std, spare=spare, out=fields[rows])
            fields[rows] += mean

        map_blocks(build, len(fields), self._batch)
        return fields

    def coefficients(self, fields: Matrix, mean: Vector, std: float, count: int) -> Matrix:
        """Return the leading coefficients of flat fields, by projection."""
        coefficients = np.empty((len(fields), count))
        leading = self._leading(count)
        # Where each mode's projection lies once the blocks' are side by side. Any index will do
        # for a hidden mode, whose scale is zero.
        found = np.concatenate([ranks for ranks, _, _ in leading])
        positions, scales = np.zeros(count, dtype=np.intp), np.zeros(count)
        positions[found], scales[found] = np.arange(len(found)), 1 / (std * self.eigenvalues[found])

        def project(rows: slice) -> None:
            spare, parts = _scratch(rows.stop - rows.start, self._symmetry.width)
            anomalies = np.subtract(fields[rows], mean, out=_narrowed(parts, len(mean)))
            self._symmetry.fold(anomalies, spare=spare, out=parts)
            projections, start = _narrowed(spare, len(found)), 0
            for ranks, factor, columns in leading:
                own = projections[:, start : start + len(ranks)]
                np.matmul(parts[:, columns], factor.T, out=own)
                start += len(ranks)
            np.take(projections, positions, axis=1, out=coefficients[rows], mode="wrap")
            coefficients[rows] *= scales

        map_blocks(project, len(fields), self._batch)
        return coefficients

    def times_correlation(self, rows: Matrix, count: int) -> Matrix:
        """Return Σ_k λ_k v_k (v_k · r) over the leading `count` modes, for each row r."""
        origin = np.zeros(rows.shape[1])
        coefficients = self.coefficients(rows, origin, 1.0, count)
        return self.fields(coefficients * self.eigenvalues[:count], origin, 1.0)

    def _leading(self, count: int) -> list[tuple[IntArray, Matrix, slice]]:
        return [
            (ranks[ranks < count], factor[: np.count_nonzero(ranks < count)], columns)
            for ranks, factor, columns in self._parts
        ]


def _scratch(rows: int, width: int) -> tuple[Matrix, Matrix]:
    """Return two arrays that this thread reuses: fresh pages cost as much as the work on them."""
    size = 2 * rows * width
    if len(getattr(_per_thread, "values", ())) < size:
        _per_thread.values = np.empty(size)
    first, second = _per_thread.values[:size].reshape(2, rows, width)
    return first, second


def _narrowed(scratch: Matrix, width: int) -> Matrix:
    """Return the start of the same memory as a contiguous array with fewer columns."""
    return scratch.reshape(-1)[: len(scratch) * width].reshape(len(scratch), width)
