"""Bringing an array from a file onto a grid."""

from dataclasses import replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import Frame, LabelledArray, SourceFile
from etda_core.formats.faults import fault
from etda_core.spec.files.uploads import GridOutline
from etda_core.support.arrays import FloatArray, IntArray, Vector


def raster_frame(
    source: SourceFile, corner: tuple[float, float], steps: tuple[float, float], nx: int, ny: int
) -> Frame:
    if not (np.abs([*corner, *steps]) < 1e30).all() or min(steps) <= 0:
        cause = "has no usable corner and cell size"
        raise fault(source, None, cause, "Export the raster again.")
    return Frame.regular(corner, steps, nx, ny)


def outline(frame: Frame) -> GridOutline:
    """Return the grid that has the raster's own cells."""
    _, ny, nx = frame.shape
    edges = (frame.x_edges, frame.y_edges)
    size, origin = [one[-1] - one[0] for one in edges], [one[0] for one in edges]
    return GridOutline(nx=nx, ny=ny, size=size, origin=origin)


def sampled(values: FloatArray, own: Frame, grid: Frame) -> FloatArray:
    """Return the value under the centre of each of the grid's cells; NaN beyond `own`."""
    rows, columns = _under(grid, own)
    picked = values[..., rows, columns]
    picked[..., (rows < 0) | (columns < 0)] = np.nan
    return picked


def placed(values: FloatArray, own: Frame, grid: Frame, where: str) -> FloatArray:
    """Sample a raster, which must reach the grid's active cells."""
    rows, columns = _under(grid, own)
    missed = (rows < 0) | (columns < 0)
    if grid.active is not None:
        missed &= grid.active.reshape(-1, *missed.shape).any(axis=0)
    if missed.any():
        cause = f"the raster covers {own}, but the grid {grid}"
        remedy = (
            "Give the grid the raster's coordinates, with origin and size, or extend the raster."
        )
        raise InvalidInputError(where, cause, remedy)
    return sampled(values, own, grid)


def _under(grid: Frame, own: Frame) -> tuple[IntArray, IntArray]:
    """Return the row and column of `own` under each of the grid's centres, or −1."""
    centres = own.orientation.to_grid(grid.middles())

    def along(axis: int, edges: Vector) -> IntArray:
        # A centre on the raster's own edge goes to the cell after it, whatever the rounding.
        shifted = centres[..., axis] + 1e-6 * (edges[1] - edges[0])
        cells = np.searchsorted(edges, shifted, side="right") - 1
        return np.where(cells < len(edges) - 1, cells, -1)

    return along(1, own.y_edges), along(0, own.x_edges)


def turned_south_first(array: LabelledArray, grid: Frame | None, where: str) -> LabelledArray:
    """Reverse the rows of an array that is written as a map, in each layer and member."""
    values, sides = array.values, grid and grid.shape[1:]
    if sides and values.size % (sides[0] * sides[1]) == 0:
        turned = values.reshape(-1, *sides)[:, ::-1]
        # MODFLOW wraps a row over several lines, and writes layer under layer.
        width = values.shape[1] if values.ndim == 2 and values.shape != sides[::-1] else 1
        if width > 1 and sides[1] % width == 0:
            return LabelledArray(np.ascontiguousarray(turned[0] if len(turned) == 1 else turned))
        return replace(array, values=turned.reshape(values.shape))
    if sides or values.ndim < 2:
        cause = f"the array has shape {list(values.shape)}, in which no rows of a map can be told"
        raise InvalidInputError(
            f"{where}.first_row", cause, "Give one line for each row of the grid."
        )
    return replace(array, values=values[..., ::-1, :], row_names=None)
