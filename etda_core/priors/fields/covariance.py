"""Stationary correlation between the cells of a regular grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.priors.cells import Cells
from etda_core.spec.priors import Covariance, GaussianField
from etda_core.support.arrays import FloatArray, IntArray, Matrix

PRACTICAL_LEVEL = 0.051
"""Every family's correlation is just below this at the practical range."""

# Each takes the distance in practical ranges.
_FAMILIES: dict[Covariance, Callable[[FloatArray], FloatArray]] = {
    "exponential": lambda h: np.exp(-3 * h),
    "gaussian": lambda h: np.exp(-3 * h**2),
    "spherical": lambda h: np.maximum(1 - h, 0) ** 2 * (1 + h / 2),
    "matern32": lambda h: (1 + 4.744 * h) * np.exp(-4.744 * h),
    "matern52": lambda h: (1 + 5.918 * h + (5.918 * h) ** 2 / 3) * np.exp(-5.918 * h),
}
# Far below rounding, and the subnormal numbers beyond it are slow.
_FARTHEST = {"gaussian": 5.0, "exponential": 25.0, "matern32": 20.0, "matern52": 16.0}


class Lattice(NamedTuple):
    """A regular grid for the FFT, and each cell's point on it; None where they are the same."""

    correlation: "Correlation"
    picks: IntArray | None


@dataclass(frozen=True)
class Correlation:
    """All that a decomposition depends on, so that it serves as the key of the caches."""

    family: Covariance
    shape: tuple[int, ...]
    metric: tuple[tuple[float, ...], ...]
    """Takes a lag in cells, ordered as `shape`, to practical ranges along the principal axes."""

    @classmethod
    def of(cls, spec: GaussianField, cells: Cells, where: str) -> Self:
        axes = len(cells.shape)
        ranges = spec.range if isinstance(spec.range, list) else [spec.range] * axes
        if len(ranges) > axes:
            cause = "has three values, but the grid has no nz"
            raise InvalidInputError(f"{where}.range", cause, "Give [major, minor].")
        if not all(1e-40 < length < 1e40 for length in ranges):
            raise InvalidInputError(
                f"{where}.range", "is too extreme to compute with", "Use the grid's units."
            )
        ranges = [*ranges, ranges[-1]][:axes]
        rotation = np.eye(axes)
        if ranges[0] != ranges[1]:
            turn = cells.orientation
            angle = math.radians((spec.angle - turn.rotation) * (-1) ** turn.left_handed % 180)
            # Rounded, so that a right angle keeps the mirror symmetry exactly.
            cosine, sine = round(math.cos(angle), 15), round(math.sin(angle), 15)
            rotation[:2, :2] = [[cosine, sine], [-sine, cosine]]
        metric = (rotation * cells.spacing / np.array(ranges)[:, None])[:, ::-1]
        return cls(spec.covariance, cells.shape, tuple(map(tuple, metric.tolist())))

    def at(self, lags: Sequence[IntArray]) -> FloatArray:
        """Return the correlation at every combination of the lags along each axis."""
        mesh = np.ix_(*lags)
        squares = np.zeros([len(along) for along in lags])
        for row in self.metric:
            squares += sum(step * lag for step, lag in zip(row, mesh, strict=True) if step) ** 2
        return self.of_squares(squares)

    def among(self, first: IntArray, second: IntArray) -> Matrix:
        """Return the correlation of each of the first cells with each of the second."""
        table = self.at([np.arange(1 - length, length) for length in self.shape])
        rows, columns = (
            np.ravel_multi_index(np.unravel_index(cells, self.shape), table.shape)
            for cells in (first, second)
        )
        return np.take(table, np.subtract.outer(rows + table.size // 2, columns))

    @property
    def lattice(self) -> Lattice:
        return Lattice(self, None)

    def of_squares(self, squares: FloatArray) -> FloatArray:
        """Return the correlation at these squared distances in ranges, which are overwritten."""
        distances = np.sqrt(squares, out=squares)
        np.minimum(distances, _FARTHEST.get(self.family, 1.0), out=distances)
        return _FAMILIES[self.family](distances)

    def mirrors(self) -> list[tuple[int, ...]]:
        """Return the sets of axes that can be reversed together without changing anything."""
        axes = [axis for axis, length in enumerate(self.shape) if length > 1]
        plane = (len(self.shape) - 2, len(self.shape) - 1)
        if set(plane) <= set(axes) and self.is_oblique:
            return [plane, *((axis,) for axis in axes if axis not in plane)]
        return [(axis,) for axis in axes]

    @property
    def is_oblique(self) -> bool:
        return any(row[-1] and row[-2] for row in self.metric)

    def swaps(self) -> bool:
        """Whether x and y can be swapped, besides being mirrored one by one."""
        steps = np.abs(self.metric).sum(axis=0)
        alike = self.shape[-1] == self.shape[-2] > 1 and steps[-1] == steps[-2]
        return bool(alike) and not self.is_oblique

    def reach(self, level: float) -> list[float]:
        """Return the lag along each axis, in cells, beyond which correlation is below `level`."""
        distances = np.arange(1, 501) / 20
        ranges = distances[np.argmax(_FAMILIES[self.family](distances) <= level)]
        # The metric is a scaled rotation: this is the half-width of the ellipsoid's bounding box.
        return [float(ranges * width) for width in np.hypot.reduce(np.linalg.inv(self.metric), 1)]
