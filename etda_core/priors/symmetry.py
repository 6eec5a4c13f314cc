"""The mirror symmetries of a grid, which split a stationary covariance into blocks.

With k mirrors, every eigenvector can be chosen even or odd in each. That gives 2^k parities, and
a vector of one parity is known from its values on one corner of the grid, a 2^k-th of the cells.
"""

import math

import numpy as np

from etda_core.arrays import Matrix
from etda_core.priors.covariance import Correlation


class Symmetry:
    def __init__(self, correlation: Correlation) -> None:
        count = math.prod(correlation.shape)
        copies, signs = [np.arange(count).reshape(correlation.shape)], np.ones((1, 1))
        for axes in correlation.mirrors():
            copies += [np.flip(copy, axes) for copy in copies]
            signs = np.block([[signs, signs], [signs, -signs]])
        images = np.reshape(copies, (len(copies), count))
        self.images = np.ascontiguousarray(images[:, images.min(axis=0) == images[0]])
        """(reflections, corner): the cell to which each reflection takes each corner cell."""
        self.signs = signs
        """(parities, reflections), symmetric: the sign that a reflection gives to a parity."""
        unmoved = self.images == self.images[0]
        self.repeats = unmoved.sum(axis=0)
        """How often a corner cell is its own image: more than once if it lies on a mirror."""
        self.free = signs @ unmoved > 0
        """(parities, corner): False where a parity must vanish, being odd on a mirror."""
        self._sources = np.empty(count, dtype=np.intp)
        self._sources[self.images.ravel()] = np.arange(self.images.size)

    def unfold(self, parts: Matrix, scale: float, out: Matrix) -> None:
        """Sum (members, parities, corner) values into whole fields, times `scale`."""
        reflected = np.matmul(scale * self.signs, parts).reshape(len(parts), -1)
        # Every index is valid; the default mode would check them and buffer the output.
        np.take(reflected, self._sources, axis=1, out=out, mode="clip")

    def fold(self, fields: Matrix) -> Matrix:
        """Return the transpose of `unfold`, shaped (members, parities, corner)."""
        return np.asarray(
            np.matmul(self.signs, np.take(fields, self.images, axis=1)) / self.repeats
        )
