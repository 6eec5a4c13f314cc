"""Correlation between the centres of cells whose widths vary.

Where all modes can be had, they are those of the exact matrix. A larger grid needs the FFT, so each
of its cells takes its value from the nearest point of a regular lattice.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from etda_core.errors import required
from etda_core.priors.cells import Cells
from etda_core.priors.fields.covariance import PRACTICAL_LEVEL, Correlation, Lattice
from etda_core.spec.priors import GaussianField
from etda_core.support.arrays import IntArray, Matrix, Vector

_POINTS_PER_RANGE = (100, 70, 50, 35, 25, 18, 12)
_LATTICE_POINTS = 2**19
_ROUNDING = 1e-9


@dataclass(frozen=True)
class UnevenCorrelation(Correlation):
    middles: tuple[tuple[float, ...], ...] = ()
    """The centres along each axis, ordered as `shape`, in mean widths from the first."""

    @classmethod
    def of(cls, spec: GaussianField, cells: Cells, where: str) -> Self:
        regular = Correlation.of(spec, cells, where)
        axes = reversed(range(len(cells.shape)))
        middles = [(cells.shares(a) - cells.shares(a)[0]) * cells.shape[-1 - a] for a in axes]
        return cls(regular.family, regular.shape, regular.metric, tuple(map(_floats, middles)))

    def among(self, first: IntArray, second: IntArray) -> Matrix:
        locations = [
            np.array([np.take(along, at) for along, at in zip(self.middles, cells, strict=True)])
            for cells in (np.unravel_index(first, self.shape), np.unravel_index(second, self.shape))
        ]
        squares = np.zeros((len(first), len(second)))
        for row in self.metric:
            squares += np.subtract.outer(row @ locations[0], row @ locations[1]) ** 2
        return self.of_squares(squares)

    def mirrors(self) -> list[tuple[int, ...]]:
        return [axes for axes in super().mirrors() if all(map(self._is_symmetric, axes))]

    def swaps(self) -> bool:
        return False

    @cached_property
    def lattice_shape(self) -> tuple[int, ...] | None:
        """The finest that is affordable, if any is fine enough."""
        most = max(_LATTICE_POINTS, 4 * math.prod(self.shape))
        shapes = map(self._counts, _POINTS_PER_RANGE)
        return next((shape for shape in shapes if math.prod(shape) <= most), None)

    @cached_property
    def lattice(self) -> Lattice:
        counts = required(self.lattice_shape)
        steps, nearest = [], []
        for axis, (along, count) in enumerate(zip(self.middles, counts, strict=True)):
            steps.append(along[-1] / (count - 1) if count > 1 else 1.0)
            nearest.append(np.rint(np.divide(along, steps[-1])).astype(np.int64))
            if self._is_symmetric(axis):  # rounding must not break a mirror
                half = len(along) // 2
                nearest[-1][len(along) - half :] = count - 1 - nearest[-1][:half][::-1]
        metric = tuple(map(_floats, np.multiply(self.metric, steps)))
        picks = np.ravel_multi_index(np.ix_(*nearest), counts).ravel()
        return Lattice(Correlation(self.family, counts, metric), picks)

    def _counts(self, density: int) -> tuple[int, ...]:
        """An even axis keeps its cells. Another has an odd count, so that its middle is a point."""
        return tuple(
            len(along)
            if np.allclose(np.diff(along), 1, rtol=0, atol=_ROUNDING)
            else 2 * math.ceil(along[-1] / reach * density / 2) + 1
            for along, reach in zip(self.middles, self.reach(PRACTICAL_LEVEL), strict=True)
        )

    def _is_symmetric(self, axis: int) -> bool:
        gaps = np.diff(self.middles[axis])
        return bool(np.allclose(gaps, gaps[::-1], rtol=_ROUNDING, atol=0))


def _floats(values: Vector) -> tuple[float, ...]:
    return tuple(values.tolist())
