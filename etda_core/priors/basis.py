"""Products with a Karhunen–Loève basis: field = mean + std Σ_k sqrt(λ_k) z_k v_k."""

import numpy as np

from etda_core.arrays import IntArray, Matrix, Vector
from etda_core.parallel import map_blocks
from etda_core.priors.decomposition import Modes
from etda_core.priors.symmetry import Symmetry

_CACHED_VALUES = 2**15
_BATCH_MEMBERS = 128
_LARGEST_BATCH_VALUES = 2**21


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
            parts = np.empty((rows.stop - rows.start, self._symmetry.width))
            for ranks, factor, columns in leading:
                own = np.take(coefficients[rows], ranks, axis=1, mode="clip")
                np.matmul(own, factor, out=parts[:, columns])
            self._symmetry.unfold(parts, std, out=fields[rows])
            fields[rows] += mean

        map_blocks(build, len(fields), self._batch)
        return fields

    def coefficients(self, fields: Matrix, mean: Vector, std: float, count: int) -> Matrix:
        """Return the leading coefficients of flat fields, by projection."""
        coefficients = np.zeros((len(fields), count))
        leading = self._leading(count)

        def project(rows: slice) -> None:
            parts = self._symmetry.fold(fields[rows] - mean)
            for ranks, factor, columns in leading:
                scales = std * self.eigenvalues[ranks]
                coefficients[rows, ranks] = parts[:, columns] @ factor.T / scales

        map_blocks(project, len(fields), self._batch)
        return coefficients

    def _leading(self, count: int) -> list[tuple[IntArray, Matrix, slice]]:
        return [
            (ranks[ranks < count], factor[: np.count_nonzero(ranks < count)], columns)
            for ranks, factor, columns in self._parts
        ]
