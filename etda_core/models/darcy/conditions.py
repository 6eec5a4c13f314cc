"""The sides and the wells: where heads are held, and where water is let in."""

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.points import flat_index, locate
from etda_core.models.darcy.quantities import Gradients, Parameters, QuantityReader, Value
from etda_core.priors.cells import Cells
from etda_core.spec.darcy import Darcy, Side, Well
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix

_SIDES = ("west", "east", "south", "north")


class Conditions:
    """One condition for each face of the west, east, south and north sides, then for each well."""

    def __init__(self, spec: Darcy, grid: Cells, reader: QuantityReader) -> None:
        ny, nx = grid.shape
        rows, columns = np.arange(ny) * nx, np.arange(nx)
        side_cells = [rows, rows + nx - 1, columns, columns + rows[-1]]
        sides: list[Side] = [getattr(spec.boundary, name) for name in _SIDES]
        counts = [ny, ny, nx, nx]
        self._side_starts = np.cumsum([0, *counts])
        self.face_count = sum(counts)
        self.cells: IntArray = np.concatenate([*side_cells, _well_cells(spec.wells, grid)])
        self.is_head: BoolArray = np.repeat(
            [side.type == "head" for side in sides] + [w.head is not None for w in spec.wells],
            counts + [1] * len(spec.wells),
        )
        self.used: BoolArray = np.ones(len(self.cells), dtype=bool)
        if grid.active is not None:
            self.used = grid.active.ravel()[self.cells]
        self.face_axes: IntArray = np.repeat([0, 0, 1, 1], counts)
        self.extents = np.ones(len(self.cells))
        """What turns a flux or rate into an inflow: a face's length, or 1 for a well."""
        self.extents[: self.face_count] = np.take(grid.spacing, 1 - self.face_axes)

        self._fixed = np.zeros((1, len(self.cells)))
        self._uncertain: list[tuple[slice, Value, Matrix | float]] = []
        for index, (name, side) in enumerate(zip(_SIDES, sides, strict=True)):
            faces = slice(*self._side_starts[index : index + 2])
            self._read_side(side, f"model.boundary.{name}", faces, reader)
        for index, well in enumerate(spec.wells):
            column = slice(self.face_count + index, self.face_count + index + 1)
            for kind, quantity in (("rate", well.rate), ("head", well.head)):
                if quantity is not None:
                    self._add(column, reader.number(quantity, f"model.wells[{index}].{kind}"))
        _require_fixed_pressure(grid, self.cells[self.is_head & self.used])

    def values(self, parameters: Parameters) -> Matrix:
        """Return (members or 1, conditions) heads, fluxes and rates."""
        if not self._uncertain:
            return self._fixed
        parts = [(at, value.of(parameters) * share) for at, value, share in self._uncertain]
        values = np.repeat(self._fixed, len(parts[0][1]), axis=0)
        for at, part in parts:
            values[:, at] += part
        return values

    @property
    def are_fixed(self) -> bool:
        return not self._uncertain

    def pass_on(self, slopes: FloatArray, parameters: Parameters, gradients: Gradients) -> None:
        """Add the derivatives by `values` to those by the priors."""
        for at, value, share in self._uncertain:
            value.pass_on(slopes[..., at] * share, parameters, gradients)

    def face(self, axis: int, high: BoolArray, indices: IntArray) -> IntArray:
        """Return the face of the low or high side across `axis`, level with each [column, row]."""
        faces: IntArray = self._side_starts[2 * axis + high] + indices[:, 1 - axis]
        return faces

    def _read_side(self, side: Side, where: str, faces: slice, reader: QuantityReader) -> None:
        used = self.used[faces]
        if side.value is not None:
            self._add(faces, reader.per_face(side.value, f"{where}.value", used))
        along = (np.arange(len(used)) + 0.5) / len(used)
        for name, quantity, share in (("start", side.start, 1 - along), ("end", side.end, along)):
            if quantity is not None:
                self._add(faces, reader.number(quantity, f"{where}.{name}"), share)

    def _add(self, at: slice, value: Value, share: Matrix | float = 1.0) -> None:
        if value.is_fixed:
            self._fixed[:, at] += value.of({}) * share
        else:
            self._uncertain.append((at, value, share))


def _well_cells(wells: list[Well], grid: Cells) -> IntArray:
    locations = np.array([well.location for well in wells]).reshape(-1, 2)
    cells = flat_index(grid, locate(grid, locations, "model.wells[{}].location").indices)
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


def _require_fixed_pressure(grid: Cells, cells_with_head: IntArray) -> None:
    if not len(cells_with_head):
        raise InvalidInputError(
            "model.boundary",
            "nothing fixes the pressure: no active cell has a head side or a well with a head",
            "Give a side or a well a head.",
        )
    if grid.active is None:
        return
    from scipy.ndimage import label

    regions = label(grid.active)[0].ravel()
    floating = ~np.isin(regions, [0, *np.unique(regions[cells_with_head])])
    if floating.any():
        first = int(floating.argmax())
        row, column = divmod(first, grid.shape[1])
        count = np.count_nonzero(regions == regions[first])
        raise InvalidInputError(
            "model.grid.active",
            f"nothing fixes the pressure in the cut-off region of {count} cell(s) "
            f"that includes row {row}, column {column}",
            "Make it inactive, join it to a head side by cell faces, or add a well with a head.",
        )
