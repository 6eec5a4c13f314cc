"""The layers: their surfaces, their resistances and what they store."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.aquifer.wiring import full
from etda_core.models.darcy.points import ANY_LAYER, cell_name, search
from etda_core.models.darcy.quantities import Positions, QuantityReader, Readable
from etda_core.models.darcy.values import (
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Assembled,
    Gradients,
    Parameters,
    Picked,
    Value,
)
from etda_core.priors.cells import Cells
from etda_core.spec.darcy import Darcy
from etda_core.support.arrays import FloatArray, IntArray, Matrix


@dataclass(frozen=True)
class Conductivity:
    values: Value
    logarithmic: bool
    anisotropy: Value


class Strata:
    def __init__(
        self, spec: Darcy, grid: Cells, reader: QuantityReader, conductivity: Conductivity
    ) -> None:
        self._grid, self.conductivity = grid, conductivity
        layers, ny, nx = grid.layered_shape
        self._plane, self._active = ny * nx, grid.is_active().ravel()
        self.unconfined = self._plane * spec.water_table
        self._read_surfaces(spec, reader)
        where = "model.vertical_anisotropy"
        self._vertical = reader.per_cell(spec.vertical_anisotropy, where, POSITIVE)
        self._storage = self._yield = None
        if spec.storage is not None:
            self._storage = reader.per_cell(spec.storage, "model.storage", NOT_NEGATIVE)
        if spec.specific_yield is not None:
            used = reader.cells.used & (np.arange(layers) == 0)[:, None, None]
            positions = replace(reader.cells, used=used, bounds=FRACTION)
            self._yield = reader.read(spec.specific_yield, "model.specific_yield", positions)
        dy, dx = (one.ravel() for one in np.meshgrid(grid.widths(1), grid.widths(0), indexing="ij"))
        self.dx, self.dy = np.tile(dx, layers), np.tile(dy, layers)
        self.areas = self.dx * self.dy
        self.axes = 2 + (layers > 1)

    def halves(self, parameters: Parameters, members: int) -> Matrix:
        """Return each cell's resistances from its centre to a face: all in x, in y, then in z."""
        given = self.conductivity
        values, halves = (
            given.values.of(parameters),
            np.empty((members, self.axes, self._grid.count)),
        )
        inverse = halves[:, 0]
        if given.logarithmic:
            np.exp(np.negative(values, out=inverse), out=inverse)
        else:
            np.divide(1, values, out=inverse)
        shapes = self._fixed_shapes or self._shapes(parameters)
        for axis in reversed(range(self.axes)):
            np.multiply(inverse, shapes[axis], out=halves[:, axis])
        return halves.reshape(members, -1)

    def pass_on(self, gradient: FloatArray, parameters: Parameters, gradients: Gradients) -> None:
        """Take the derivatives by the logarithms of the halves to the priors."""
        given = self.conductivity
        in_x, in_y, *rest = np.split(gradient, self.axes, axis=-1)
        in_z = rest[0] if rest else np.zeros_like(in_x)
        for value, by_logarithm, is_logarithm in (
            (given.values, -in_x - in_y - in_z, given.logarithmic),
            (given.anisotropy, -in_y, False),
            (self._vertical, -in_z, False),
            (self._thickness, in_z - in_x - in_y, False),
        ):
            if not value.is_fixed:
                found = by_logarithm if is_logarithm else by_logarithm / value.of(parameters)
                value.pass_on(np.where(self._active, found, 0.0), parameters, gradients)

    def capacities(self, parameters: Parameters, members: int) -> tuple[Matrix, Matrix]:
        """Return `Medium.capacity` and `Medium.yields`."""
        capacity, count = np.zeros((members, self._grid.count)), self.unconfined
        if self._yield is not None:
            capacity[:, :count] = self._yield.of(parameters)[:, :count] * self.areas[:count]
        yields = capacity[:, :count].copy()
        if self._storage is not None:
            volumes = self._thickness.of(parameters) * self.areas
            np.multiply(self._storage.of(parameters), volumes, out=capacity)
        return capacity, yields

    def surfaces(self, parameters: Parameters, datum: Matrix) -> tuple[Matrix, Matrix]:
        """Return the bottom and the top of each unconfined cell, above the datum."""
        members, count = len(datum), self.unconfined
        bottom, top = (one.of(parameters)[:, :count] for one in (self._bottom, self._top))
        return full(bottom, members, count) - datum, full(top, members, count) - datum

    def crossings(self, parameters: Parameters) -> dict[int, str]:
        """Return the members in which a layer has no thickness, with the cell."""
        if self._thickness.is_fixed:
            return {}
        return {
            member: f"model.bottom: {cause}"
            for member, row in enumerate(self._thickness.of(parameters))
            if (cause := self._crossing(row))
        }

    def layers_at(self, locations: Matrix) -> IntArray:
        """Return the layer that holds each [x, y, z]; any layer for those that have no z."""
        layers, heights = np.full(len(locations), ANY_LAYER), locations[:, 2]
        points, _, found = search(self._grid, locations[:, :2], layers)
        if not (found := found & ~np.isnan(heights)).any():
            return layers
        remedy = "Give [x, y], and the layers under observations.layers."
        if not (self._has_levels and self._thickness.is_fixed):
            cause = "a height tells no layer, since the layers' surfaces are not fixed"
            raise InvalidInputError("observations.locations", cause, remedy)
        count = self._grid.count
        column = points.indices[:, 1] * self._grid.shape[-1] + points.indices[:, 0]
        cells = column[:, None] + np.arange(0, count, self._plane)
        bottom = np.broadcast_to(self._bottom.of({})[0], count)[cells]
        top = bottom + self._thickness.of({})[0, cells]
        within = (bottom <= heights[:, None]) & (heights[:, None] <= top) & self._active[cells]
        if (outside := found & ~within.any(axis=1)).any():
            row = int(outside.argmax())
            cause = f"the height {heights[row]:.10g} is in no active layer"
            raise InvalidInputError(f"observations.locations[{row}]", cause, remedy)
        return np.where(found, within.argmax(axis=1), layers)

    def _shapes(self, parameters: Parameters) -> tuple[Matrix, ...]:
        """Return the halves along each axis at a conductivity of 1."""
        thickness = self._thickness.of(parameters)
        return (
            self.dx / (2 * self.dy * thickness),
            self.dy / (2 * self.dx * thickness * self.conductivity.anisotropy.of(parameters)),
            thickness / (2 * self.areas * self._vertical.of(parameters)),
        )

    @cached_property
    def _fixed_shapes(self) -> tuple[Matrix, ...] | None:
        parts = (self._thickness, self.conductivity.anisotropy, self._vertical)
        return self._shapes({}) if all(part.is_fixed for part in parts) else None

    def _read_surfaces(self, spec: Darcy, reader: QuantityReader) -> None:
        grid, active, plane = self._grid, reader.cells.used, self._plane
        self._has_levels = spec.top is not None or len(spec.grid.size) == 3
        top: Readable | None = spec.top
        bottom: Readable | None = spec.bottom
        if top is None or bottom is None:  # equal layers, or one of unit thickness
            levels = grid.edges(2) if len(grid.shape) == 3 else np.array([1.0, 0.0])
            top, bottom = levels[:1], np.repeat(levels[1:], plane)
        wanted = f"one number, or one for each column as [ny][nx] = {list(grid.shape[-2:])}"
        self._top = reader.read(top, "model.top", Positions(active[:1], wanted))
        # A cell's bottom is also the top of the cell below it.
        used = active | np.r_[active[1:], active[-1:]]
        self._bottom = reader.read(bottom, "model.bottom", replace(reader.cells, used=used))
        self._thickness = thickness = Assembled(grid.count)
        thickness.add(slice(plane), self._top)
        if grid.count > plane:
            above = Picked(self._bottom, np.arange(grid.count - plane), grid.count)
            thickness.add(slice(plane, None), above)
        thickness.add(slice(None), self._bottom, -1.0)
        if thickness.is_fixed and (cause := self._crossing(thickness.of({})[0])):
            remedy = (
                "Give one bottom for each layer, each lower than the last. Or make it inactive."
            )
            raise InvalidInputError("model.bottom", cause, remedy)

    def _crossing(self, thickness: FloatArray) -> str | None:
        if not (thin := self._active & ~(thickness > POSITIVE.low)).any():
            return None
        cell = int(thin.argmax())
        return f"the thickness is {thickness[cell]:g} in {cell_name(self._grid, cell)}"
