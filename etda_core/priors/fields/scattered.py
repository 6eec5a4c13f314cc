"""A field of unit variance at any points, whose coordinates are in practical ranges.

Few points have the Cholesky factor L of their exact correlation matrix. Many take their values from
the nearest points of a regular lattice, where the FFT serves. Either way, `times_correlation`
multiplies by the very correlation that `fields` draws.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from etda_core.errors import required
from etda_core.priors.fields.circulant import Convolution, Embedding, embedding_period
from etda_core.priors.fields.covariance import Correlation, Lattice
from etda_core.spec.priors import Covariance
from etda_core.support.arrays import IntArray, Matrix

_JITTER = 1e-10
"""On the diagonal, for points that coincide and for the smooth families."""
_POINTS_PER_RANGE = np.geomspace(100, 1e-3, 100)
_LATTICE_POINTS_PER_POINT, _LEAST_LATTICE_POINTS = 8, 2**15


class Exact:
    def __init__(self, family: Covariance, points: Matrix) -> None:
        self._family, self._points, self.noise_size = family, points, len(points)
        self.working_bytes = 4 * 8 * len(points) ** 2

    def fields(self, noise: Matrix) -> Matrix:
        return np.asarray(noise @ self._factor.T)

    def times_correlation(self, rows: Matrix) -> Matrix:
        return np.asarray(rows @ self._matrix)

    @cached_property
    def _matrix(self) -> Matrix:
        squares = cdist(self._points, self._points, "sqeuclidean")
        matrix = Correlation(self._family, (), ()).of_squares(squares)
        np.fill_diagonal(matrix, 1 + _JITTER)
        return matrix

    @cached_property
    def _factor(self) -> Matrix:
        return np.asarray(cholesky(self._matrix, lower=True, check_finite=False))


@dataclass(frozen=True)
class _Picked(Correlation):
    picks: IntArray | None = field(default=None, compare=False)

    @property
    def lattice(self) -> Lattice:
        return Lattice(Correlation(self.family, self.shape, self.metric), self.picks)


class OnLattice:
    def __init__(self, family: Covariance, points: Matrix) -> None:
        points = (points - points.min(axis=0))[:, ::-1]
        extents = points.max(axis=0)
        most = max(_LEAST_LATTICE_POINTS, _LATTICE_POINTS_PER_POINT * len(points))
        # Drawing takes a margin of about a range, so that counts too.
        density = next(
            (
                one
                for one in _POINTS_PER_RANGE
                if np.prod((extents + (extents > 0)) * one + 1) < most
            ),
            _POINTS_PER_RANGE[-1],
        )
        counts = np.minimum(np.ceil(extents * density), most ** (1 / 2) * 8).astype(np.int64) + 1
        steps = np.where(counts > 1, extents / np.maximum(counts - 1, 1), 1e3)
        picks = np.ravel_multi_index(np.rint(points / steps).astype(np.int64).T, counts)
        metric = tuple(map(tuple, np.diag(steps)[::-1].tolist()))
        self._correlation = _Picked(family, tuple(counts.tolist()), metric, picks)
        self.period = embedding_period(self._correlation.lattice.correlation)
        """None if the field cannot be drawn."""
        self.noise_size = math.prod(self.period or ())
        self.working_bytes = 10 * 8 * self.noise_size

    def fields(self, noise: Matrix) -> Matrix:
        return np.array([self._embedding.field(row) for row in noise])

    def times_correlation(self, rows: Matrix) -> Matrix:
        return self._convolution.of_rows(rows, 1.0)

    @cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self._correlation, required(self.period))

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(self._correlation)
