"""Products with a Karhunen–Loève basis: field = mean + std Σ_k sqrt(λ_k) z_k v_k."""

import numpy as np

from etda_core.arrays import IntArray, Matrix, Vector
from etda_core.parallel import map_blocks
from etda_core.priors.decomposition import Modes
from etda_core.priors.symmetry import Symmetry

_BLOCK_VALUES = 2**16
_BLOCK_MEMBERS = 128


class Basis:
    def __init__(self, symmetry: Symmetry, modes: Modes) -> None:
        """Take over the modes' arrays."""
        self.eigenvalues = modes.eigenvalues
        self._symmetry = symmetry
        self._ranks = []
        self._factors = []
        for parity, vectors in enumerate(modes.vectors):
            ranks = np.flatnonzero(modes.parities == parity)
            vectors *= np.sqrt(self.eigenvalues[ranks, None])
            # Modes that rounding hides add nothing, and a smooth covariance has mostly those.
            self._ranks.append(ranks[self.eigenvalues[ranks] > 0])
            self._factors.append(vectors[: len(self._ranks[-1])])
        self.nbytes = sum(vectors.nbytes for vectors in modes.vectors) + 3 * symmetry.images.nbytes
        # A small basis stays in cache, so its blocks should too. A large one is read once a
        # block, which takes many members to pay for.
        width = symmetry.images.size
        self._block = max(
            _BLOCK_VALUES // width, min(_BLOCK_MEMBERS, 64 * _BLOCK_VALUES // width), 1
        )

    def fields(self, coefficients: Matrix, mean: Vector, std: float) -> Matrix:
        """Return the flat fields that have these leading coefficients, and zero for the rest."""
        fields = np.empty((len(coefficients), len(mean)))
        leading = self._leading(coefficients.shape[1])

        def build(rows: slice) -> None:
            parts = np.empty((rows.stop - rows.start, *self._symmetry.images.shape))
            for parity, (ranks, factor) in enumerate(leading):
                own = np.take(coefficients[rows], ranks, axis=1, mode="clip")
                np.matmul(own, factor, out=parts[:, parity])
            self._symmetry.unfold(parts, std, out=fields[rows])
            fields[rows] += mean

        map_blocks(build, len(fields), self._block)
        return fields

    def coefficients(self, fields: Matrix, mean: Vector, std: float, count: int) -> Matrix:
        """Return the leading coefficients of flat fields, by projection."""
        coefficients = np.zeros((len(fields), count))
        leading = self._leading(count)

        def project(rows: slice) -> None:
            parts = self._symmetry.fold(fields[rows] - mean)
            for parity, (ranks, factor) in enumerate(leading):
                scales = std * self.eigenvalues[ranks]
                coefficients[rows, ranks] = parts[:, parity] @ factor.T / scales

        map_blocks(project, len(fields), self._block)
        return coefficients

    def _leading(self, count: int) -> list[tuple[IntArray, Matrix]]:
        ends = [np.searchsorted(ranks, count) for ranks in self._ranks]
        return [
            (ranks[:end], factor[:end])
            for ranks, factor, end in zip(self._ranks, self._factors, ends, strict=True)
        ]
