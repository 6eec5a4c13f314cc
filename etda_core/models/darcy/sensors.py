"""The observations: where they are, and how they follow from a solved member."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.network import Coefficients, Network, Sensitivities, resistances
from etda_core.models.darcy.points import flat_index, locate
from etda_core.models.darcy.quantities import columns
from etda_core.models.darcy.stencils import interpolation_terms, kernel_terms, kernel_window
from etda_core.priors.cells import Cells
from etda_core.support.arrays import FloatArray, IntArray, Matrix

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

    def complete_slopes(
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
        for slopes, share in (
            (found.log_permeability, 1),
            (found.log_anisotropy, conditions.face_axes[faces]),
        ):
            if slopes.size:
                np.subtract.at(slopes.T, conditions.cells[faces], (rise * share).T)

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
    def __init__(self, grid: Cells, context: ModelContext, kernel_width: float | None) -> None:
        self._grid = grid
        self._width = kernel_width
        self._points = locate(grid, _locations(context), "observations.locations[{}]")
        self.count = context.observation_count
        self._is_head = np.ones(self.count, dtype=bool)
        self._is_head[np.flatnonzero(np.asarray(context.kinds) == "log_permeability")] = False
        self.weight_count = 16 * self.count
        if kernel_width is not None:
            self._require_sight(kernel_width)
            self.weight_count = self.count * int(kernel_window(grid, kernel_width).prod())

    def readout(self, conditions: Conditions) -> Readout:
        from scipy.sparse import csr_array

        grid, points = self._grid, self._points
        if self._width is None:
            terms = interpolation_terms(grid, points, conditions)
        else:
            terms = kernel_terms(grid, points, self._width)
        rows, nodes, weights = map(np.concatenate, zip(*terms, strict=True))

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
            sampled=np.flatnonzero(~self._is_head),
            sampled_cells=flat_index(grid, points.indices[~self._is_head]),
        )

    def _require_sight(self, width: float) -> None:
        spacing = self._grid.spacing
        distances = np.hypot(*(self._points.offsets * spacing).T)
        blind = (distances > _BLIND * width) | (width < _NARROWEST * max(spacing))
        if (blind := blind & self._is_head).any():
            raise InvalidInputError(
                "model.kernel_width",
                f"{width:g} is too narrow to see a cell from "
                f"observations.locations[{blind.argmax()}]",
                f"Give at least half a cell, {max(spacing) / 2:g}, or leave it out to interpolate.",
            )


def _locations(context: ModelContext) -> Matrix:
    stated = context.observations.as_stated()
    for name in ("times", "layers"):
        if getattr(stated, name) is not None:
            cause = "the darcy model is steady and has one layer"
            raise InvalidInputError(f"observations.{name}", cause, "Leave them out.")
    if other := sorted(set(context.kinds) - {"head", "log_permeability"}):
        cause = f"the steady darcy model has no {other[0]}"
        raise InvalidInputError("observations.kinds", cause, "Give head or log_permeability.")
    locations, count = context.observations.locations, context.observation_count
    remedy = "Give [x, y] for each observation."
    if locations is None:
        raise InvalidInputError("observations.locations", "the darcy model needs them", remedy)
    if locations.shape != (count, 2):
        cause = f"has shape {list(locations.shape)}, but the 2-D darcy model needs [{count}, 2]"
        raise InvalidInputError("observations.locations", cause, remedy)
    return locations
