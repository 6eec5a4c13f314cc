"""The symmetries of a grid, which split a stationary covariance into independent blocks.

With k mirrors, every eigenvector can be chosen even or odd in each. That gives 2^k blocks, and a
vector in one is known from its values on a 2^k-th of the cells. Where x and y can be swapped as
well, the blocks that are alike in x and y split once more.
"""

import math
from dataclasses import dataclass

import numpy as np

from etda_core.priors.fields.covariance import Correlation
from etda_core.support.arrays import IntArray, Matrix, Vector


@dataclass(frozen=True)
class Block:
    """The fields that each reflection multiplies by a sign, with an orthonormal basis.

    Basis vector j is `signs * sqrt(repeats[j] / len(signs))` on the cells `images[:, j]`.
    """

    images: IntArray
    signs: Vector
    repeats: IntArray
    """How often a cell is its own image: more than once if it lies on a mirror."""
    cells: IntArray
    """Where `Symmetry.unfold` needs such a field's values."""
    columns: slice
    """Where it expects them."""

    @property
    def size(self) -> int:
        return len(self.repeats)

    def sample(self, vectors: Matrix) -> Matrix:
        """Return the values on `cells` of the fields with these coordinates in the basis."""
        if not vectors.size:
            return np.zeros((len(vectors), len(self.cells)))
        span = max(self.images.max(), self.cells.max()) + 1
        sources, factors = np.zeros(span, dtype=np.intp), np.zeros(span)
        sources[self.images] = np.arange(self.size)
        factors[self.images] = np.outer(self.signs, np.sqrt(self.repeats / len(self.signs)))
        return np.asarray(np.take(vectors, sources[self.cells], axis=1) * factors[self.cells])


class Symmetry:
    def __init__(self, correlation: Correlation) -> None:
        count = math.prod(correlation.shape)
        copies, parities = [np.arange(count).reshape(correlation.shape)], np.ones((1, 1))
        for axes in correlation.mirrors():
            copies += [np.flip(copy, axes) for copy in copies]
            parities = np.block([[parities, parities], [parities, -parities]])
        mirrored = every = np.reshape(copies, (len(copies), count))
        if correlation.swaps():
            swapped = np.swapaxes(copies, -1, -2).reshape(mirrored.shape)
            every = np.concatenate([mirrored, swapped])
        self._images = _orbits(every)
        self._shares = np.tile(1 / (self._images == self._images[0]).sum(axis=0), len(every))
        self._sources = np.empty(count, dtype=np.intp)
        self._sources[self._images.ravel()] = np.arange(self._images.size)
        self.width = self._images.size
        """The number of values, over all blocks, from which a field is unfolded."""
        self.blocks: list[Block] = []

        if every is mirrored:
            self._signs = parities
            for signs in parities:
                self._add_block(self._images, signs, self._images[0])
            return
        rows, corner = [], _orbits(mirrored)
        # The last two mirrors are those of y and x.
        along_y, along_x = len(parities) // 4, len(parities) // 2
        for signs in parities:
            if signs[along_y] == signs[along_x]:
                for swap_sign in (1, -1):
                    rows.append(np.concatenate([signs, swap_sign * signs]))
                    self._add_block(self._images, rows[-1], self._images[0])
            else:
                rows += list(np.kron(np.eye(2), signs))
                self._add_block(corner, signs, self._images[[0, len(signs)]].ravel())
        self._signs = np.array(rows)

    def unfold(self, parts: Matrix, scale: float, *, spare: Matrix, out: Matrix) -> None:
        """Sum the blocks' values into whole fields, times `scale`.

        `parts` and `spare`, which is overwritten, are contiguous and shaped (members, width).
        """
        shape = (len(parts), *self._images.shape)
        np.matmul(scale * self._signs.T, parts.reshape(shape), out=spare.reshape(shape))
        # Every index is valid; the default mode would check them and buffer the output.
        np.take(spare, self._sources, axis=1, out=out, mode="wrap")

    def fold(self, fields: Matrix, *, spare: Matrix, out: Matrix) -> None:
        """Apply the transpose of `unfold`. `fields` may share the memory of `out`."""
        shape = (len(fields), *self._images.shape)
        reflected, parts = spare.reshape(shape), out.reshape(shape)
        np.take(fields, self._images, axis=1, out=reflected, mode="wrap")
        np.matmul(self._signs, reflected, out=parts)
        out *= self._shares

    def _add_block(self, images: IntArray, signs: Vector, cells: IntArray) -> None:
        unmoved = images == images[0]
        free = signs @ unmoved > 0  # a field that is odd in a mirror vanishes on it
        start = self.blocks[-1].columns.stop if self.blocks else 0
        columns = slice(start, start + len(cells))
        self.blocks.append(Block(images[:, free], signs, unmoved.sum(axis=0)[free], cells, columns))


def _orbits(images: IntArray) -> IntArray:
    """Keep one column of each set of cells that the reflections take into one another."""
    return np.ascontiguousarray(images[:, images.min(axis=0) == images[0]])
