"""The geometry of a regular grid."""

import math
from dataclasses import dataclass

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.spec.grid import Grid
from etda_core.support.arrays import BoolArray, FloatArray, Matrix


@dataclass(frozen=True, eq=False)
class Cells:
    shape: tuple[int, ...]
    """(ny, nx) or (nz, ny, nx)."""
    size: tuple[float, ...]
    """The whole extent, x first, as are `origin` and `spacing`."""
    origin: tuple[float, ...]
    active: BoolArray | None = None
    """Shaped as the grid; None when every cell is active."""

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / n for size, n in zip(self.size, self.shape[::-1], strict=True))

    def centres(self) -> Matrix:
        """Return [x, y] or [x, y, z] of every cell, x fastest."""
        indices = np.indices(self.shape).reshape(len(self.shape), -1)[::-1].T
        return np.asarray(self.origin + (indices + 0.5) * self.spacing)

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether an array holds one value a cell: flat, as in GRDECL, or shaped as the grid."""
        return shape == (self.count,) or _squeezed(shape) == _squeezed(self.shape)

    def field(self, values: FloatArray, where: str) -> FloatArray:
        if not self.fits(values.shape):
            cause = f"has shape {list(values.shape)}, but the grid is {list(self.shape)}"
            raise InvalidInputError(where, cause, "Give [ny][nx], or a flat list with x fastest.")
        return values.reshape(self.shape)


def build_cells(grid: Grid, inputs: Inputs, where: str) -> Cells:
    shape = (grid.ny, grid.nx) if grid.nz is None else (grid.nz, grid.ny, grid.nx)
    inputs.limits.check("cells", math.prod(shape), where, "cells")
    cells = Cells(shape, (*grid.size, 1.0)[: len(shape)], (*grid.origin, 0.0)[: len(shape)])
    if not all(1e-30 < step < 1e30 for step in cells.spacing):
        raise InvalidInputError(f"{where}.size", "is too extreme to compute with", "Change units.")
    if grid.active is None:
        return cells
    where = f"{where}.active"
    active = cells.field(inputs.array(grid.active, where), where)
    if not np.isin(active, (0, 1)).all() or not active.any():
        cause = "holds values other than 0 and 1" if active.any() else "leaves no cell active"
        raise InvalidInputError(where, cause, "Give 1 for an active cell, 0 for an inactive one.")
    return Cells(shape, cells.size, cells.origin, None if active.all() else active == 1)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
