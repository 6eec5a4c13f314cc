"""A grid around the wells, in round numbers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from etda_core.support.arrays import Matrix, Vector

CORNERS = ("southwest", "southeast", "northwest", "northeast")
_MARGIN = 0.12
_NARROWEST = 0.25
_CELLS_PER_WELL = 10
_FEWEST_CELLS, _MOST_CELLS = 700, 1600


def rounded(value: float, scale: float | None = None) -> float:
    """Keep the digits of `value` down to the second of `scale`, which by default is itself."""
    return round(float(value), 1 - math.floor(math.log10(abs(scale or value))))


@dataclass(frozen=True)
class Area:
    origin: Vector
    cell: float
    nx: int
    ny: int

    @classmethod
    def around(cls, locations: Matrix) -> Self:
        """Leave a margin, so that the straight lines of head on the sides bind no well."""
        low, high = locations.min(axis=0), locations.max(axis=0)
        length = np.max(high - low)
        size = np.maximum(high - low, _NARROWEST * length) + 2 * _MARGIN * length
        cells = np.clip(_CELLS_PER_WELL * len(locations), _FEWEST_CELLS, _MOST_CELLS)
        cell = rounded(math.sqrt(size.prod() / cells))
        origin = np.array([rounded(start, cell) for start in (low + high - size) / 2])
        nx, ny = np.ceil(size / cell).astype(int).tolist()
        return cls(origin, cell, nx, ny)

    @property
    def size(self) -> Vector:
        return np.array([rounded(count * self.cell, self.cell) for count in (self.nx, self.ny)])

    @property
    def corners(self) -> Matrix:
        return np.asarray(self.origin + self.size * [[0, 0], [1, 0], [0, 1], [1, 1]])

    def share_apart(self, locations: Matrix) -> float:
        """Return the number of cells with a well, over the number of wells."""
        return len(np.unique((locations - self.origin) // self.cell, axis=0)) / len(locations)
