"""The observations: where they are, and how they follow from a solved member."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.network import Coefficients, Network, Sensitivities, resistances
from etda_core.models.darcy.points import ANY_LAYER, flat_index, locate, stated_layer
from etda_core.models.darcy.stencils import interpolation_terms, kernel_terms, kernel_window
from etda_core.models.darcy.values import columns
from etda_core.priors.cells import Cells
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix

_BLIND = 6.0
"""In widths: a kernel whose nearest cell centre is further off sees nothing."""
_NARROWEST = 1e-6
"""In cell widths: even on a centre, a narrower kernel only magnifies rounding."""


@dataclass(frozen=True, eq=False)
class Readout:
    """A solver applies `cell_weights` to the pressure, and `complete` adds the rest."""

    cell_weights: Any
    """Sparse rows, observations × cells."""
    face_weights: Any
    faces: IntArray
    """The conditions that are read: faces of the sides, and wells that have a head of their own."""
    conditions: Conditions
    sampled: IntArray
    """The observations of log permeability."""
    sampled_cells: IntArray

    def complete(self, readings: Matrix, network: Network, coefficients: Coefficients) -> None:
        if len(self.faces):
            readings += (self.face_weights @ self._face_terms(network, coefficients).T).T
        if len(self.sampled):
            values = columns(coefficients.permeability, self.sampled_cells)
            readings[:, self.sampled] = values if coefficients.logarithmic else np.log(values)

    def complete_gradients(
        self, found: Sensitivities, weights: FloatArray, network: Network, given: Coefficients
    ) -> None:
        """Add the derivatives of what `complete` adds."""
        if len(self.sampled) and found.log_permeability.size:
            np.add.at(found.log_permeability.T, self.sampled_cells, weights[..., self.sampled].T)
        if not len(self.faces):
            return
        conditions, faces = self.conditions, self.faces
        on_faces = weights.reshape(-1, weights.shape[-1]) @ self.face_weights
        on_faces = on_faces.reshape(*weights.shape[:2], -1)
        unit = given._replace(conditions=np.ones((1, len(conditions.cells))))
        by_value = on_faces * self._face_terms(network, unit)
        if found.conditions.size:
            found.conditions[..., faces] += by_value
        rise = by_value * given.conditions[:, faces] * ~conditions.is_head[faces]
        for gradient, share in (
            (found.log_permeability, 1),
            (found.log_anisotropy, conditions.face_axes[faces]),
        ):
            if gradient.size:
                np.subtract.at(gradient.T, conditions.cells[faces], (rise * share).T)

    def _face_terms(self, network: Network, coefficients: Coefficients) -> Matrix:
        """Return a head face's head, and a flux face's rise in head over its cell's."""
        conditions, faces = self.conditions, self.faces
        values = coefficients.conditions[:, faces]
        in_x, in_y = resistances(network, coefficients, conditions.cells[faces])
        rise = (
            values * conditions.extents[faces] * np.where(conditions.face_axes[faces], in_y, in_x)
        )
        return np.where(conditions.is_head[faces], values, rise)


class Sensors:
    def __init__(
        self,
        grid: Cells,
        context: ModelContext,
        kernel_width: float | None,
        layer_at: Callable[[Matrix], IntArray] | None = None,
    ) -> None:
        """`layer_at` finds the layers of points [x, y, z]; without it, they are refused."""
        self._grid, self._width, self.count = grid, kernel_width, context.observation_count
        kinds = np.asarray(context.kinds)
        self._is_head, self._is_sample = (
            np.isin(kinds, ("head", "drawdown")),
            kinds == "log_permeability",
        )
        locations = _locations(grid, context, kinds == "flow", allow_z=layer_at is not None)
        layers = _layers(grid, context)
        layers[kinds == "flow"] = ANY_LAYER
        if layer_at is not None and locations.shape[1] == 3:
            locations[layers != ANY_LAYER, 2] = np.nan
            layers = np.where(layers == ANY_LAYER, layer_at(locations), layers)
        self._locations = locations[:, :2]
        self._points = locate(grid, self._locations, layers, "observations.locations[{}]")
        self._wells = np.full(self.count, -1)
        self.weight_count = 16 * self.count
        if kernel_width is not None:
            self._require_sight(kernel_width)
            self.weight_count = self.count * int(kernel_window(grid, kernel_width).prod())

    def notice_well(self, conditions: Conditions, index: int, radius: float) -> None:
        """Let the heads that are observed within this well be its own."""
        condition = conditions.face_count + index
        layer = conditions.cells[condition] // math.prod(self._grid.shape[-2:])
        distances = np.hypot(*(self._locations - conditions.wells[index].location).T)
        self._wells[(distances <= radius) & (self._points.indices[:, 2] == layer)] = condition

    def identities(self) -> Matrix:
        """Return a row for each observation, which is the same for those of one head."""
        return np.column_stack([self._points.indices, self._points.offsets, self._wells])

    def readout(self, conditions: Conditions) -> Readout:
        from scipy.sparse import csr_array

        grid, points = self._grid, self._points
        if self._width is None:
            terms = interpolation_terms(grid, points, conditions)
        else:
            terms = kernel_terms(grid, points, self._width)
        rows, nodes, weights = map(np.concatenate, zip(*terms, strict=True))
        if len(inside := np.flatnonzero(self._wells >= 0)):
            weights = np.r_[weights * (self._wells[rows] < 0), np.ones(len(inside))]
            rows, nodes = np.r_[rows, inside], np.r_[nodes, grid.count + self._wells[inside]]

        def gathered(chosen: Any, at: IntArray, width: int) -> Any:
            return csr_array((weights[chosen], (rows[chosen], at)), shape=(self.count, width))

        counted = self._is_head[rows] & (weights != 0)
        on_face = counted & (nodes >= grid.count)
        faces, face_columns = np.unique(nodes[on_face] - grid.count, return_inverse=True)
        # A flux face's head is its cell's plus a rise, so its weight falls on the cell too.
        node_cells = np.r_[
            np.arange(grid.count), np.where(conditions.is_head, -1, conditions.cells)
        ]
        on_cell = counted & (node_cells[nodes] >= 0)
        return Readout(
            cell_weights=gathered(on_cell, node_cells[nodes[on_cell]], grid.count),
            face_weights=gathered(on_face, face_columns, len(faces)),
            faces=faces,
            conditions=conditions,
            sampled=np.flatnonzero(self._is_sample),
            sampled_cells=flat_index(grid, points.indices[self._is_sample]),
        )

    def _require_sight(self, width: float) -> None:
        if any(widths is not None for widths in self._grid.uneven[:2]):
            cause = "the kernel needs columns and rows of equal widths"
            raise InvalidInputError("model.kernel_width", cause, "Leave it out to interpolate.")
        spacing = self._grid.spacing[:2]
        distances = np.hypot(*(self._points.offsets * spacing).T)
        blind = (distances > _BLIND * width) | (width < _NARROWEST * max(spacing))
        if (blind := blind & self._is_head).any():
            raise InvalidInputError(
                "model.kernel_width",
                f"{width:g} is too narrow to see a cell from "
                f"observations.locations[{blind.argmax()}]",
                f"Give at least half a cell, {max(spacing) / 2:g}, or leave it out to interpolate.",
            )


def _locations(grid: Cells, context: ModelContext, is_flow: BoolArray, *, allow_z: bool) -> Matrix:
    """A flow needs no location, so it is given some active cell's."""
    given, count = context.observations.locations, context.observation_count
    remedy = "Give [x, y] for each observation."
    if given is None and not is_flow.all():
        raise InvalidInputError("observations.locations", "the darcy model needs them", remedy)
    locations = np.empty((count, 2)) if given is None else np.array(given)
    if locations.shape not in {(count, 2), (count, 2 + allow_z)}:
        model = f"the {len(grid.shape)}-D darcy model"
        cause = f"has shape {list(locations.shape)}, but {model} needs [{count}, 2]"
        raise InvalidInputError("observations.locations", cause, remedy)
    if is_flow.any():
        _, row, column = np.unravel_index(grid.is_active().argmax(), grid.layered_shape)
        anywhere = [grid.middles(0)[column], grid.middles(1)[row], np.nan]
        locations[is_flow] = anywhere[: locations.shape[1]]
    if (absent := np.isnan(locations[:, :2]).any(axis=1)).any():
        row = absent.argmax()
        cause = f"{context.observations.cite(int(row))} has none"
        raise InvalidInputError(f"observations.locations[{row}]", cause, remedy)
    return locations


def _layers(grid: Cells, context: ModelContext) -> IntArray:
    table = context.observations if len(grid.shape) == 3 else context.observations.as_stated()
    layers = np.full(context.observation_count, ANY_LAYER)
    for row, layer in enumerate(table.layers or ()):
        layers[row] = stated_layer(grid, layer, f"observations.layers[{row}]")
    return layers
