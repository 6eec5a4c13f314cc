"""Finding the cell of a well or an observation."""

from dataclasses import dataclass

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.priors.cells import Cells
from etda_core.support.arrays import BoolArray, IntArray, Matrix

ANY_LAYER = -1
"""Stands for the highest layer that is active at a point."""
_ON_FACE = 1e-9
"""In cell widths: a point this near a face is on it, however its coordinates were rounded."""


@dataclass(frozen=True, eq=False)
class Points:
    indices: IntArray
    """[column, row, layer] of each point's cell."""
    offsets: Matrix
    """From that cell's centre in x and y, in cell widths: between −½ and ½."""


def flat_index(grid: Cells, indices: IntArray) -> IntArray:
    _, ny, nx = grid.layered_shape
    return (indices[..., 2] * ny + indices[..., 1]) * nx + indices[..., 0]


def cell_name(grid: Cells, cell: int) -> str:
    layer, row, column = np.unravel_index(cell, grid.layered_shape)
    return f"layer {layer}, " * (len(grid.shape) == 3) + f"row {row}, column {column}"


def is_active(grid: Cells, indices: IntArray) -> BoolArray:
    """Whether each [column, row, layer] is inside the grid and active."""
    inside = np.asarray(((indices >= 0) & (indices < grid.layered_shape[::-1])).all(axis=-1))
    if grid.active is None:
        return inside
    return np.asarray(inside & grid.active.ravel()[flat_index(grid, indices) * inside])


def stated_layer(grid: Cells, layer: int | None, where: str) -> int:
    count = grid.layered_shape[0]
    if layer is not None and layer >= count:
        cause = f"there is no layer {layer}: the model has {count}"
        raise InvalidInputError(where, cause, "Count the layers from 0, at the top.")
    return ANY_LAYER if layer is None else layer


def locate(grid: Cells, locations: Matrix, layers: IntArray, where: str) -> Points:
    """Return the points' cells. `where` is the request's field, with {} for the point's number."""
    points, inside, found = search(grid, locations, layers)
    if not inside.all():
        (west, south), (east, north) = grid.origin[:2], np.add(grid.origin, grid.size)[:2]
        remedy = f"Give x from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}."
        raise _bad_location(locations, inside, where, "outside the domain", remedy)
    if not found.all():
        remedy = "Move or remove it, or make the cell active."
        raise _bad_location(locations, found, where, "in an inactive cell", remedy)
    return points


def search(grid: Cells, locations: Matrix, layers: IntArray) -> tuple[Points, BoolArray, BoolArray]:
    """Return the points' cells, and which points are inside the domain and in an active cell.

    A point on a face belongs to the cell east or north of it, or to the other if only that is
    active.
    """
    counts = np.array(grid.layered_shape[:0:-1])
    position, slack = _positions(grid, locations)
    inside = ((position >= -slack) & (position <= counts + slack)).all(axis=1)
    position = np.where(inside[:, None], position, -2.0)
    highest = grid.is_active().argmax(axis=0)
    indices = np.zeros((len(position), 3), dtype=np.int64)
    found = np.zeros(len(position), dtype=bool)
    for nudge in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
        plane = np.floor(position + slack * nudge).astype(np.int64)
        column, row = np.clip(plane, 0, counts - 1).T
        candidates = np.c_[plane, np.where(layers == ANY_LAYER, highest[row, column], layers)]
        chosen = ~found & is_active(grid, candidates)
        indices[chosen] = candidates[chosen]
        found |= chosen
    return Points(indices, np.clip(position - indices[:, :2] - 0.5, -0.5, 0.5)), inside, found


def _positions(grid: Cells, locations: Matrix) -> tuple[Matrix, Matrix]:
    """Return the coordinates in cells from the origin, and how far rounding may have moved them."""
    position, slack = np.empty((2, len(locations), 2))
    for axis in (0, 1):
        start, cell = grid.origin[axis], np.zeros(len(locations), dtype=np.int64)
        edges, widths = grid.edges(axis), grid.widths(axis)
        if grid.uneven[axis] is not None:
            cell = np.searchsorted(edges[1:-1], locations[:, axis], "right")
        with np.errstate(over="ignore"):
            position[:, axis] = cell + (locations[:, axis] - edges[cell]) / widths[cell]
        slack[:, axis] = _ON_FACE + 4 * np.spacing(abs(start) + grid.size[axis]) / widths[cell]
    return position, slack


def _bad_location(
    locations: Matrix, is_valid: BoolArray, where: str, problem: str, remedy: str
) -> InvalidInputError:
    first, *others = np.flatnonzero(~is_valid)
    x, y = locations[first]
    more = f" (and {len(others)} more)" if others else ""
    cause = f"the point [{x:.10g}, {y:.10g}] is {problem}{more}"
    return InvalidInputError(where.format(first), cause, remedy)
