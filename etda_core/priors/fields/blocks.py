"""Blocks of cells, which stand in for a very large grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from etda_core.priors.fields.covariance import Correlation
from etda_core.support.arrays import FloatArray, IntArray

_LEFT_OVER = 1 / 32
"""Of an axis: the most that its last cells may be, which fill no block."""


def block_sides(draws: FloatArray, most: int) -> tuple[int, ...]:
    """Return the sides of at most so many blocks, given some draws of the standard scores.

    They grow along the axis on which neighbouring blocks are most alike.
    """
    shape, sides = np.array(draws.shape[1:]), np.ones(draws.ndim - 1, np.int64)

    def variogram(axis: int) -> float:
        along = np.moveaxis(draws, 1 + axis, 0)
        return float(np.mean((along[sides[axis] :] - along[: -sides[axis]]) ** 2))

    while math.prod(shape // sides) > most:
        axis = min(np.flatnonzero(shape > sides).tolist(), key=variogram)
        sides[axis] += 1
        while shape[axis] % sides[axis] > _LEFT_OVER * shape[axis]:
            sides[axis] += 1
    return tuple(sides.tolist())


def block_sums(shape: Sequence[int], sides: Sequence[int]) -> sparse.csr_array:
    """Return blocks × cells, with orthonormal rows that are each constant on one block."""
    sums = sparse.csr_array([[1.0]])
    for cells, side in zip(shape, sides, strict=True):
        used = np.arange(cells - cells % side)
        along = sparse.csr_array(
            (np.full(len(used), side**-0.5), (used // side, used)), (cells // side, cells)
        )
        sums = sparse.kron(sums, along, format="csr")
    return sums


@dataclass(frozen=True)
class BlockCorrelation(Correlation):
    """The covariance between the `block_sums` of a stationary field, which is stationary too."""

    cells: Correlation
    sides: tuple[int, ...]

    @classmethod
    def over(cls, cells: Correlation, sides: tuple[int, ...]) -> Self:
        shape = tuple(count // side for count, side in zip(cells.shape, sides, strict=True))
        metric = tuple(map(tuple, np.multiply(cells.metric, sides).tolist()))
        return cls(cells.family, shape, metric, cells, sides)

    def at(self, lags: Sequence[IntArray]) -> FloatArray:
        total = np.zeros([len(along) for along in lags])
        for offsets in itertools.product(*(range(1 - side, side) for side in self.sides)):
            pairs = np.prod(1 - np.abs(offsets) / self.sides)
            parts = zip(lags, self.sides, offsets, strict=True)
            total += pairs * self.cells.at([lag * side + offset for lag, side, offset in parts])
        return total

    def reach(self, level: float) -> list[float]:
        return [blocks + 1 for blocks in super().reach(level)]
