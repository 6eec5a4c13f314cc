"""The sides and the wells: where heads are held, and where water is let in."""

from dataclasses import replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.points import ANY_LAYER, cell_name, flat_index, locate, stated_layer
from etda_core.models.darcy.quantities import ONE, Positions, QuantityReader
from etda_core.models.darcy.values import Assembled
from etda_core.priors.cells import Cells
from etda_core.spec.darcy import Darcy
from etda_core.spec.darcy.stresses import Side, Well
from etda_core.support.arrays import BoolArray, IntArray

SIDES = ("west", "east", "south", "north")
_NUMBER = replace(ONE, is_stress=True)


class Conditions:
    """One condition for each face of the west, east, south and north sides, then for each well.

    A side's faces run towards rising x or y, layer after layer.
    """

    def __init__(self, spec: Darcy, grid: Cells, reader: QuantityReader) -> None:
        self._grid, self.wells = grid, spec.wells
        cells = np.arange(grid.count).reshape(grid.layered_shape)
        side_cells = [cells[:, :, 0], cells[:, :, -1], cells[:, 0], cells[:, -1]]
        sides: list[Side] = [getattr(spec.boundary, name) for name in SIDES]
        counts = [one.size for one in side_cells]
        self._side_starts = np.cumsum([0, *counts])
        self.face_count = sum(counts)
        self.cells: IntArray = np.concatenate([*side_cells, _well_cells(spec.wells, grid)], None)
        self.owners: IntArray = np.repeat(
            np.arange(len(sides) + len(spec.wells)), counts + [1] * len(spec.wells)
        )
        """Each one's side or well, counted in that order."""
        self.is_head: BoolArray = np.array(
            [side.type == "head" for side in sides] + [w.head is not None for w in spec.wells]
        )[self.owners]
        self.used: BoolArray = grid.is_active().ravel()[self.cells]
        self.face_axes: IntArray = np.repeat([0, 0, 1, 1], counts)
        lengths = [np.tile(grid.widths(1 - axis), len(cells)) for axis in (0, 0, 1, 1)]
        self.extents = np.concatenate([*lengths, np.ones(len(spec.wells))])
        """What turns a flux or rate into an inflow: a face's length, or 1 for a well."""

        self.values = Assembled(len(self.cells))
        """The heads, fluxes and rates."""
        for index, side in enumerate(sides):
            self._read_side(side, index, reader)
        for index, well in enumerate(spec.wells):
            column = slice(self.face_count + index, self.face_count + index + 1)
            for kind, quantity in (("rate", well.rate), ("head", well.head)):
                if quantity is not None:
                    where = f"model.wells[{index}].{kind}"
                    self.values.add(column, reader.read(quantity, where, _NUMBER))

    def face(self, axis: int, high: BoolArray, indices: IntArray) -> IntArray:
        """Return the face of the low or high side across `axis`, level with each of these cells."""
        along = indices[:, 2] * self._grid.shape[axis - 2] + indices[:, 1 - axis]
        faces: IntArray = self._side_starts[2 * axis + high] + along
        return faces

    def _read_side(self, side: Side, index: int, reader: QuantityReader) -> None:
        where, grid = f"model.boundary.{SIDES[index]}", self._grid
        faces, layers = slice(*self._side_starts[index : index + 2]), grid.layered_shape[0]
        used, split = self.used[faces].reshape(layers, -1), None
        wanted = f"one number, or one for each of the side's {used.shape[1]} cells"
        if layers > 1:
            wanted += f", for each of its {layers} layers, or for both"
            if side.type == "flux":
                heights = used * grid.widths(2)[:, None]
                split = np.ravel(heights / np.where(used.any(axis=0), heights.sum(axis=0), 1))
        if side.value is not None:
            positions = Positions(used, wanted, is_stress=True, split=split)
            self.values.add(faces, reader.read(side.value, f"{where}.value", positions))
        along = np.tile(grid.shares(1 - index // 2), layers)
        for name, quantity, share in (("start", side.start, 1 - along), ("end", side.end, along)):
            if quantity is not None:
                value = reader.read(quantity, f"{where}.{name}", _NUMBER)
                self.values.add(faces, value, share if split is None else share * split)


def _well_cells(wells: list[Well], grid: Cells) -> IntArray:
    locations = np.array([well.location for well in wells]).reshape(-1, 2)
    layers = np.full(len(wells), ANY_LAYER)
    for index, well in enumerate(wells):
        layers[index] = stated_layer(grid, well.layer, f"model.wells[{index}].layer")
    cells = flat_index(grid, locate(grid, locations, layers, "model.wells[{}].location").indices)
    names: set[str] = set()
    first_in_cell: dict[int, Well] = {}
    for index, (well, cell) in enumerate(zip(wells, cells.tolist(), strict=True)):
        if well.name in names:
            cause = f"another well is already named {well.name!r}"
            raise InvalidInputError(f"model.wells[{index}].name", cause, "Rename one of them.")
        names.add(well.name)
        other = first_in_cell.setdefault(cell, well)
        if other is not well and (well.head is not None or other.head is not None):
            raise InvalidInputError(
                f"model.wells[{index}].location",
                f"{well.name!r} is in the same cell as {other.name!r}, and one of them sets a head",
                "A well with a head needs a cell to itself: move one, or refine the grid.",
            )
    return cells


def require_fixed_pressure(grid: Cells, cells_with_head: IntArray) -> None:
    """Refuse a steady flow that has a region whose level nothing decides."""
    if not len(cells_with_head):
        raise InvalidInputError(
            "model.boundary",
            "nothing fixes the pressure: no active cell has a head side, a well with a head, "
            "a fixed head or an exchange",
            "Give a side or a well a head, or add an exchange.",
        )
    if grid.active is None:
        return
    from scipy.ndimage import label

    regions = label(grid.active)[0].ravel()
    floating = ~np.isin(regions, [0, *np.unique(regions[cells_with_head])])
    if floating.any():
        first = int(floating.argmax())
        count = np.count_nonzero(regions == regions[first])
        raise InvalidInputError(
            "model.grid.active",
            f"nothing fixes the pressure in the cut-off region of {count} cell(s) "
            f"that includes {cell_name(grid, first)}",
            "Make it inactive, join it to a head side by cell faces, or add a well with a head.",
        )
