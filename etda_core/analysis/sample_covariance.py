"""The covariance of a prior that is given only as members.

A small sample is full of chance correlations. Its correlation matrix is therefore blended with a
steadier one: for fields on a grid, its own average over all pairs of cells at the same offset; for
other values, the identity. The share is the one with the least expected squared error.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.fourier import cropped_irfft, padded_rfft
from etda_core.support.parallel import blocks

_MEMBERS_PER_VALUE = 4
_MOST_COMPARED = 500
_BLOCK_VALUES = 2**18

Fields = tuple[tuple[int, ...], IntArray]
"""A grid's shape, and the columns of the fields on it: fields × cells."""


class SampleCovariance:
    def __init__(self, members: Matrix, grids: Sequence[Fields]) -> None:
        """Take `members` over, and write to them."""
        self.mean: Vector = members.mean(axis=0)
        self._low, self._high = members.min(axis=0) - self.mean, members.max(axis=0) - self.mean
        members -= self.mean
        varies = self._high > self._low
        self.std: Vector = varies * np.sqrt(
            np.einsum("ij,ij->j", members, members) / (len(members) - 1)
        )
        members *= varies / np.where(varies, self.std, 1) / np.sqrt(len(members) - 1)
        self._scores, self.share = members, 0.0
        self._grids: list[_Stationary] = []
        if _MEMBERS_PER_VALUE * varies.sum() > len(members) > 3:
            self._grids = [_Stationary(members, *grid) for grid in grids]
            self.share = self._best_share()

    def times(self, rows: Matrix) -> Matrix:
        rows = rows * self.std
        products = (1 - self.share) * (rows @ self._scores.T) @ self._scores
        if self.share:
            products += self.share * self._steady(rows)
        return np.asarray(products * self.std)

    def deviations(self, count: int, stream: np.random.Generator) -> Matrix:
        """Draw new members less the mean, within the range that the given ones show is safe."""
        drawn = np.sqrt(1 - self.share) * stream.standard_normal((count, len(self._scores)))
        drawn = drawn @ self._scores
        for row in drawn if self.share else ():
            steady = stream.standard_normal(len(row))
            for grid in self._grids:
                steady[grid.columns] = grid.draw(stream)
            row += np.sqrt(self.share) * steady
        drawn *= self.std
        return np.asarray(np.clip(drawn, self._low, self._high, out=drawn))

    def _steady(self, rows: Matrix) -> Matrix:
        products = rows.copy()
        for grid in self._grids:
            for some in blocks(len(rows), grid.rows_at_once):
                products[some, grid.columns] = grid.times(rows[some, grid.columns])
        return products * (self.std > 0)

    def _best_share(self) -> float:
        """Minimise E|(1 − a) S + a T − C|², with each member standing in for C against the rest."""
        scores, total = self._scores[:_MOST_COMPARED], len(self._scores)
        gram, count = scores @ scores.T * (total - 1), len(scores)
        if np.linalg.matrix_rank(gram, rtol=1e-9) < min(count - 1, np.count_nonzero(self.std)):
            return 0.0  # The members obey exact relations, which an update must keep.
        own = float(np.mean(np.diag(gram) ** 2))
        pairs = (np.sum(gram**2) - count * own) / (count * (count - 1))
        # Centring leaves each pair of members a product of its own.
        truth = pairs - own / total**2
        chance = max(own - truth, 0) / (total - 1)
        overlap = np.sum(scores * self._steady(scores)) * (total - 1) / count
        probes = np.random.default_rng(0).standard_normal((64, len(self.std))) * (self.std > 0)
        steady = np.sum(self._steady(probes) ** 2) / len(probes)
        return float(np.clip(chance / max(truth + chance - 2 * overlap + steady, 1e-300), 0, 1))


class _Stationary:
    """The members' mean periodogram, with the cross terms between fields on one grid."""

    def __init__(self, scores: Matrix, shape: tuple[int, ...], columns: IntArray) -> None:
        self.columns, self._shape = columns, shape
        self._period = [fft.next_fast_len(2 * length - 1, real=True) for length in shape]
        self.rows_at_once = max(1, _BLOCK_VALUES // (len(columns) * int(np.prod(self._period))))
        varied = np.count_nonzero(scores[:, columns].any(axis=0), axis=1)
        scale = 1 / np.sqrt(np.maximum(varied, 1))[:, None]
        self._spectrum = sum(
            np.einsum("ri...,rj...->...ij", waves, waves.conj())
            for some in blocks(len(scores), self.rows_at_once)
            for waves in [self._waves(scores[some, columns] * scale)]
        )
        values, vectors = np.linalg.eigh(self._spectrum)
        scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        self._root = scaled @ vectors.conj().swapaxes(-1, -2)

    def times(self, fields: FloatArray) -> FloatArray:
        return self._fields(np.einsum("...ij,rj...->ri...", self._spectrum, self._waves(fields)))

    def draw(self, stream: np.random.Generator) -> FloatArray:
        noise = stream.standard_normal((1, len(self.columns), *self._period))
        waves = fft.rfftn(noise, self._period)
        return np.asarray(self._fields(np.einsum("...ij,rj...->ri...", self._root, waves))[0])

    def _waves(self, fields: FloatArray) -> FloatArray:
        return padded_rfft(fields.reshape(*fields.shape[:2], *self._shape), self._period)

    def _fields(self, waves: FloatArray) -> FloatArray:
        return cropped_irfft(waves, self._period, self._shape).reshape(*waves.shape[:2], -1)
