"""Finding the cell of a well or an observation."""

from dataclasses import dataclass

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.priors.cells import Cells
from etda_core.support.arrays import BoolArray, IntArray, Matrix

_ON_FACE = 1e-9
"""In cell widths: a point this near a face is on it, however its coordinates were rounded."""


@dataclass(frozen=True, eq=False)
class Points:
    indices: IntArray
    """[column, row] of each point's cell."""
    offsets: Matrix
    """From that cell's centre, in cell widths: between −½ and ½."""

    def __getitem__(self, chosen: BoolArray | slice) -> "Points":
        return Points(self.indices[chosen], self.offsets[chosen])


def flat_index(grid: Cells, indices: IntArray) -> IntArray:
    return indices[..., 1] * grid.shape[1] + indices[..., 0]


def is_active(grid: Cells, indices: IntArray) -> BoolArray:
    """Whether each [column, row] is inside the grid and active."""
    inside: BoolArray = np.asarray(((indices >= 0) & (indices < grid.shape[::-1])).all(axis=-1))
    if grid.active is None:
        return inside
    return inside & grid.active.ravel()[flat_index(grid, indices) * inside]


def locate(grid: Cells, locations: Matrix, where: str) -> Points:
    """Return the points' cells. `where` is the request's field, with {} for the point's number.

    A point on a face belongs to the cell east or north of it, or to the other if only that is
    active.
    """
    counts = np.array(grid.shape[::-1])
    with np.errstate(over="ignore"):
        position = (locations - grid.origin) / grid.spacing
    slack = _ON_FACE + 4 * np.spacing(np.abs(grid.origin) + grid.size) / grid.spacing
    inside = ((position >= -slack) & (position <= counts + slack)).all(axis=1)
    if not inside.all():
        (west, south), (east, north) = grid.origin, np.add(grid.origin, grid.size)
        remedy = f"Give x from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}."
        raise _misplaced(locations, inside, where, "outside the domain", remedy)

    indices = np.zeros(position.shape, dtype=np.int64)
    found = np.zeros(len(position), dtype=bool)
    for nudge in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
        candidates = np.floor(position + slack * nudge).astype(np.int64)
        chosen = ~found & is_active(grid, candidates)
        indices[chosen] = candidates[chosen]
        found |= chosen
    if not found.all():
        remedy = "Move or remove it, or make the cell active."
        raise _misplaced(locations, found, where, "in an inactive cell", remedy)
    return Points(indices, np.clip(position - indices - 0.5, -0.5, 0.5))


def _misplaced(
    locations: Matrix, placed: BoolArray, where: str, place: str, remedy: str
) -> InvalidInputError:
    first, *others = np.flatnonzero(~placed)
    x, y = locations[first]
    more = f" (and {len(others)} more)" if others else ""
    cause = f"the point [{x:.10g}, {y:.10g}] is {place}{more}"
    return InvalidInputError(where.format(first), cause, remedy)
