"""The coordinates of the residuals: themselves, or fewer if they outnumber the runs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr

from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import blocks

_BLOCK = 4096


class Responses:
    """Whatever the runs never varied in cannot move a member.

    The measured values come first, and then the bounds. Each of the two has a basis of its own.
    """

    def __init__(self, residuals: Matrix, sides: Vector) -> None:
        self.sides = sides
        """Of the observations."""
        self._columns = np.flatnonzero(sides == 0), np.flatnonzero(sides)
        self._bases = [_basis(residuals, own) for own in self._columns]
        self.bounds_basis = self._bases[1]
        """bounds × their coordinates, with orthonormal columns; None if they keep their own."""
        counts = [
            len(own) if basis is None else basis.shape[1]
            for own, basis in zip(self._columns, self._bases, strict=True)
        ]
        self._own = slice(counts[0]), slice(counts[0], None)
        self._is_plain = all(basis is None for basis in self._bases)
        self.is_bound = sides != 0 if self._is_plain else np.repeat([False, True], counts)
        """Of the coordinates."""

    def reduced(self, rows: Matrix, observations: IntArray | None = None) -> Matrix:
        """Take rows for all observations; or for some, and zeros for the others."""
        if self._is_plain and observations is None:
            return rows
        reduced = np.zeros((len(rows), len(self.is_bound)))
        for some, own, basis in self._pieces(observations):
            reduced[:, own] += rows[:, some] if basis is None else rows[:, some] @ basis
        return reduced

    def whole(self, rows: Matrix, observations: IntArray | None = None) -> Matrix:
        """Return rows for all observations, or for some: the transpose of `reduced`."""
        if self._is_plain and observations is None:
            return rows
        whole = np.empty((len(rows), len(self.sides if observations is None else observations)))
        for some, own, basis in self._pieces(observations):
            whole[:, some] = rows[:, own] if basis is None else rows[:, own] @ basis.T
        return whole

    def _pieces(
        self, observations: IntArray | None
    ) -> Iterator[tuple[IntArray, IntArray | slice, Matrix | None]]:
        """Yield positions among the observations, their coordinates, and the basis between them."""
        at = np.arange(len(self.sides)) if observations is None else observations
        if self._is_plain:
            yield np.arange(len(at)), at, None
            return
        for kind, basis in enumerate(self._bases):
            positions = np.flatnonzero((self.sides[at] != 0) == kind)
            for block in blocks(len(positions), _BLOCK):
                ranks = np.searchsorted(self._columns[kind], at[some := positions[block]])
                if basis is None:
                    yield some, ranks + (self._own[kind].start or 0), None
                else:
                    yield some, self._own[kind], basis[ranks]


def _basis(residuals: Matrix, columns: IntArray) -> Matrix | None:
    """Return the patterns in which these columns vary, if they outnumber the runs."""
    if len(columns) <= len(residuals):
        return None
    own = np.take(residuals, columns, axis=1).T
    basis, triangle = qr(own, overwrite_a=True, mode="economic", check_finite=False)
    if not SETTINGS.least_variation:
        return np.asarray(basis)
    patterns, strengths, _ = np.linalg.svd(triangle, full_matrices=False)
    count = max(1, np.count_nonzero(strengths > SETTINGS.least_variation * np.sqrt(len(residuals))))
    for some in blocks(len(basis), _BLOCK):
        basis[some, :count] = basis[some] @ patterns[:, :count]
    return np.asarray(basis[:, :count])
