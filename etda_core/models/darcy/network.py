"""The five-point scheme as a network of resistances. The aquifer finds its links here too.

Each cell has a resistance from its centre to a face along each axis. These *halves* are numbered:
all cells in x, then in y, then in z; a sheet has instead one zero, for the far half of a side. A
*link* joins two cells, and conducts 1 / (half + half): the harmonic mean of their permeabilities.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.values import columns
from etda_core.priors.cells import Cells
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector


class Network(NamedTuple):
    """What all members share."""

    active: IntArray
    free: BoolArray
    """(ny, nx): the cells whose pressure is unknown."""
    links: IntArray
    """Faces between free cells, as rows of [resistance, resistance]."""
    anchors: IntArray
    """Faces between a free cell and a head, as rows of [resistance, resistance, condition]."""
    inlets: IntArray
    """Fluxes and rates, as rows of [cell, condition]."""
    extents: Vector
    held: IntArray
    """Wells with a head, as rows of [cell, condition]."""
    shape_factors: tuple[float, float]
    """A cell's resistances in x and y at unit permeability."""
    area: float


class Coefficients(NamedTuple):
    """What members differ in. One row stands for all members, and one column for all cells."""

    permeability: Matrix
    logarithmic: bool
    anisotropy: Matrix
    source: Matrix
    conditions: Matrix


class Solution(NamedTuple):
    """What a solver fills in, a row for each member."""

    readings: Matrix
    pressure: Matrix
    """A column for each cell, or no columns when it is not wanted."""
    health: Matrix
    """The least and greatest resistance, and the sum of all that is supplied, without signs."""


class Sensitivities(NamedTuple):
    """Derivatives of weighted sums of the readings, each sums × members × cells or conditions.

    One that is not wanted has no columns.
    """

    log_permeability: FloatArray
    log_anisotropy: FloatArray
    source: FloatArray
    conditions: FloatArray


class Solver(Protocol):
    block_size: int

    def solve(self, coefficients: Coefficients, solution: Solution) -> None:
        """Fill in `solution`. A member's row never depends on the other members."""

    def differentiate(
        self,
        coefficients: Coefficients,
        solution: Solution,
        weigh: Callable[[], FloatArray],
        found: Sensitivities,
    ) -> None:
        """Solve, and then fill in `found` for the weights that `weigh` gives the readings."""


def find_links(active: BoolArray, is_free: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the links between free cells, and those from a free cell to a held one.

    `active` is (nz, ny, nx) and `is_free` is flat. A link is a row of [cell, cell, half, half].
    """
    cells, found = np.arange(active.size).reshape(active.shape), []
    for axis in range(3):
        ends = np.column_stack([np.delete(cells, edge, 2 - axis).ravel() for edge in (-1, 0)])
        ends = ends[active.ravel()[ends].all(axis=1)]
        found.append(np.c_[ends, ends + axis * active.size])
    links = np.concatenate(found)
    first, second = is_free[links[:, :2]].T
    held = np.r_[links[first & ~second], links[second & ~first][:, [1, 0, 3, 2]]]
    return np.ascontiguousarray(links[first & second]), np.ascontiguousarray(held)


def build_network(grid: Cells, conditions: Conditions) -> Network:
    count, faces, active = grid.count, conditions.face_count, grid.is_active()
    wells = faces + np.flatnonzero(conditions.is_head[faces:])
    holder = np.full(count, -1)
    holder[conditions.cells[wells]] = wells
    free = active.ravel() & (holder < 0)
    links, held_links = find_links(active, free)
    sides = np.flatnonzero((conditions.is_head & free[conditions.cells])[:faces])
    inner = conditions.cells[sides] + count * conditions.face_axes[sides]
    to_sides = np.column_stack([inner, np.full_like(inner, 2 * count), sides])
    to_wells = np.column_stack([held_links[:, 2:], holder[held_links[:, 1]]])
    inlets = np.flatnonzero(~conditions.is_head & conditions.used)
    dx, dy = grid.spacing
    return Network(
        active=np.flatnonzero(active),
        free=free.reshape(grid.shape),
        links=np.ascontiguousarray(links[:, 2:]),
        anchors=np.r_[to_sides, to_wells],
        inlets=np.column_stack([conditions.cells[inlets], inlets]),
        extents=conditions.extents,
        held=np.column_stack([conditions.cells[wells], wells]),
        shape_factors=(dx / (2 * dy), dy / (2 * dx)),
        area=dx * dy,
    )


def resistances(
    network: Network, coefficients: Coefficients, cells: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return these cells' resistances in x and in y; the shapes broadcast."""
    values = columns(coefficients.permeability, cells)
    inverse = np.exp(-values) if coefficients.logarithmic else 1 / values
    in_x, in_y = network.shape_factors
    return in_x * inverse, in_y * inverse / columns(coefficients.anisotropy, cells)
