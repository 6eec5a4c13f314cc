"""The geometry of a grid."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import Frame, Orientation
from etda_core.formats.inputs import Inputs
from etda_core.spec.base import FileRef
from etda_core.spec.grid import UNIT_SIZE, Grid, Strata
from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Cells:
    shape: tuple[int, ...]
    """(ny, nx) or (nz, ny, nx)."""
    size: tuple[float, ...]
    """The whole extent, x first, as are `origin`, `spacing` and every `axis`."""
    origin: tuple[float, ...]
    active: BoolArray | None = None
    """Shaped as the grid; None when every cell is active."""
    uneven: tuple[Vector | None, ...] = (None, None, None)
    """The widths along each axis on which they differ."""
    downward: bool = False
    """Whether layer 0 is the highest."""
    has_heights: bool = True
    """False if the layers' extent in z is not known beforehand."""
    orientation: Orientation = field(default_factory=Orientation)
    """`edges` and `middles` are along its axes, and `centres` on the map."""

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def layered_shape(self) -> tuple[int, int, int]:
        """(nz, ny, nx), with one layer if the grid has no nz."""
        return math.prod(self.shape[:-2]), self.shape[-2], self.shape[-1]

    @property
    def is_regular(self) -> bool:
        return all(widths is None for widths in self.uneven)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The mean width along each axis."""
        return tuple(size / n for size, n in zip(self.size, self.shape[::-1], strict=True))

    @property
    def frame(self) -> Frame:
        """Where the cells lie on the map, for the files that are laid over them."""
        layers = self.layered_shape[0]
        return Frame(self.edges(0), self.edges(1), layers, self.active, self.orientation)

    def widths(self, axis: int) -> Vector:
        widths = self.uneven[axis]
        return np.full(self.shape[-1 - axis], self.spacing[axis]) if widths is None else widths

    def edges(self, axis: int) -> Vector:
        """Return the coordinates of the faces, in the order of the cells."""
        return self._coordinates(axis, np.r_[0, np.cumsum(self.widths(axis))])

    def middles(self, axis: int) -> Vector:
        if (widths := self.uneven[axis]) is not None:
            return self._coordinates(axis, np.cumsum(widths) - widths / 2)
        return self._coordinates(
            axis, (np.arange(self.shape[-1 - axis]) + 0.5) * self.spacing[axis]
        )

    def shares(self, axis: int) -> Vector:
        """Return how far along the axis each centre is, between 0 and 1."""
        if (widths := self.uneven[axis]) is not None:
            return np.asarray((np.cumsum(widths) - widths / 2) / self.size[axis])
        return (np.arange(self.shape[-1 - axis]) + 0.5) / self.shape[-1 - axis]

    def centres(self) -> Matrix:
        """Return [x, y] or [x, y, z] of every cell, x fastest."""
        indices = np.indices(self.shape).reshape(len(self.shape), -1)[::-1]
        centres = np.array([self.middles(axis)[along] for axis, along in enumerate(indices)]).T
        centres[:, :2] = self.orientation.to_map(centres[:, :2])
        return centres

    def is_active(self) -> BoolArray:
        """Return a flag for each cell, in `layered_shape`."""
        active = np.ones(self.shape, dtype=bool) if self.active is None else self.active
        return active.reshape(self.layered_shape)

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether an array holds one value a cell: flat, as in GRDECL, or shaped as the grid."""
        return holds(shape, self.shape)

    def field(self, values: FloatArray, where: str) -> FloatArray:
        """Return an array in the grid's shape. On a model's layers, one map stands for all."""
        if self.fits(values.shape):
            return values.reshape(self.shape)
        if self.downward and holds(values.shape, self.shape[1:]):
            return np.tile(values.reshape(self.shape[1:]), (self.shape[0], 1, 1))
        cause = f"has shape {list(values.shape)}, but the grid is {list(self.shape)}"
        raise InvalidInputError(where, cause, "Give [ny][nx], or a flat list with x fastest.")

    def _coordinates(self, axis: int, distances: Vector) -> Vector:
        if axis == 2 and self.downward:
            distances = self.size[2] - distances
        return self.origin[axis] + distances


def holds(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether an array of the given shape has a value for each position of `shape`."""
    return given == (math.prod(shape),) or _squeezed(given) == _squeezed(shape)


def build_cells(grid: Grid, inputs: Inputs, where: str) -> Cells:
    shape = (grid.ny, grid.nx) if grid.nz is None else (grid.nz, grid.ny, grid.nx)
    inputs.limits.check("cells", math.prod(shape), where, "cells")
    cells = Cells(shape, (*grid.size, 1.0)[: len(shape)], (*grid.origin, 0.0)[: len(shape)])
    turn = Orientation(cells.origin[:2], grid.rotation, grid.left_handed)
    cells = replace(cells, orientation=turn)
    for axis in (0, 1):
        if (widths := _read_widths(grid, axis, inputs, where)) is not None:
            cells = _with_widths(cells, axis, widths)
    if not all(1e-30 < step < 1e30 for step in cells.spacing):
        raise InvalidInputError(f"{where}.size", "is too extreme to compute with", "Change units.")
    if isinstance(grid, Strata):
        cells = replace(cells, downward=True, has_heights=len(grid.size) == 3)
    if grid.active is not None:
        at = f"{where}.active"
        active = cells.field(inputs.flags(grid.active, at, cells.frame), at)
        if not np.isin(active, (0, 1)).all() or not active.any():
            cause = "holds values other than 0 and 1" if active.any() else "leaves no cell active"
            raise InvalidInputError(at, cause, "Give 1 for an active cell, 0 for an inactive one.")
        cells = replace(cells, active=None if active.all() else active == 1)
    if isinstance(grid, Strata) and (levels := _mean_levels(grid, cells, inputs)) is not None:
        cells = replace(cells, origin=(*cells.origin[:2], float(levels[-1])), has_heights=True)
        cells = _with_widths(cells, 2, -np.diff(levels))
    return cells


def _read_widths(grid: Grid, axis: int, inputs: Inputs, where: str) -> Vector | None:
    name, count, given = (("dx", grid.nx, grid.dx), ("dy", grid.ny, grid.dy))[axis]
    if given is None:
        return None
    where = f"{where}.{name}"
    widths = inputs.array(given, where)
    if widths.ndim and not holds(widths.shape, (count,)):
        cause = f"has shape {list(widths.shape)}, but n{name[1]} is {count}"
        remedy = f"Give one width, or one for each {('column', 'row')[axis]}."
        raise InvalidInputError(where, cause, remedy)
    widths = np.broadcast_to(widths.ravel(), count).copy()
    if not ((widths > 1e-30) & (widths < 1e30)).all():
        remedy = "Give positive widths, not the coordinates of edges."
        raise InvalidInputError(where, "holds a width that is not between 1e-30 and 1e30", remedy)
    disagrees = not math.isclose(widths.sum(), grid.size[axis], rel_tol=1e-6)
    if disagrees and grid.size[:2] != UNIT_SIZE:
        cause = f"adds up to {widths.sum():.10g}, but size gives {grid.size[axis]:.10g}"
        raise InvalidInputError(where, cause, "Leave size out, or make the two agree.")
    return widths


def _with_widths(cells: Cells, axis: int, widths: Vector) -> Cells:
    size, uneven = list(cells.size), list(cells.uneven)
    size[axis] = float(widths.sum())
    uneven[axis] = widths if np.ptp(widths) > _ROUNDING * widths.max() else None
    return replace(cells, size=tuple(size), uneven=tuple(uneven))


def _mean_levels(grid: Strata, cells: Cells, inputs: Inputs) -> Vector | None:
    """Return the mean heights of the top and of each bottom, if they are given and in order."""
    if not grid.surfaces:
        return None
    top, bottom = grid.surfaces
    given = [top, *bottom] if isinstance(bottom, tuple) else [top, bottom]
    if not all(isinstance(one, float | list | FileRef) for one in given):
        return None
    layers, columns = cells.shape[0], cells.is_active().any(axis=0).ravel()
    levels: list[float] = []
    for index, one in enumerate(given):
        values = inputs.labelled(one, "model.bottom" if index else "model.top", cells.frame).values
        count = layers if index and len(given) == 2 else 1
        if values.size not in {count, count * len(columns)}:
            return None  # the model says what is wrong
        maps = np.broadcast_to(values.reshape(count, -1), (count, len(columns)))[:, columns]
        known = np.isfinite(maps)
        levels += (maps.sum(axis=1, where=known) / np.maximum(known.sum(axis=1), 1)).tolist()
    is_sound = len(levels) == layers + 1 and (np.diff(levels) < 0).all()
    return np.array(levels) if is_sound else None


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
