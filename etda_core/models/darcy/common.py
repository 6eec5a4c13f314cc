"""What the plain sheet and the aquifer read and check in the same way."""

import math

from etda_core.errors import InvalidInputError
from etda_core.models.base import Model, ModelContext
from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.fields import read_permeability, read_source
from etda_core.models.darcy.quantities import QuantityReader
from etda_core.models.darcy.timeline import Timeline
from etda_core.models.darcy.values import POSITIVE
from etda_core.priors.cells import build_cells
from etda_core.spec.darcy import Darcy

SUSPECT_CONTRAST = 1e9
"""Above it, a member's heads are checked for being no more than rounding."""
ROUNDING_ALLOWED = 1e-6
TOO_EXTREME = "the permeability's contrast or scale is too extreme for an accurate pressure"


class FlowModel(Model):
    def __init__(self, spec: Darcy, context: ModelContext) -> None:
        self.grid = grid = build_cells(spec.own_grid, context.inputs, "model.grid")
        if grid.orientation.is_turned:
            remedy = "Leave out rotation and left_handed, and give locations along its own axes."
            raise InvalidInputError("model.grid", "the darcy model's grid is not rotated", remedy)
        self.cells, self._wells = grid.count, spec.wells
        self._timeline = Timeline(spec, context.inputs.limits)
        self._reader = reader = QuantityReader(grid, context, len(self._timeline.ends))
        self._permeability = read_permeability(spec.permeability, grid, reader)
        self._logarithmic = spec.permeability.type == "log"
        self._anisotropy = reader.per_cell(spec.anisotropy, "model.anisotropy", POSITIVE)
        self._source = read_source(spec.source, grid, reader, context.priors)
        self._conditions = Conditions(spec, grid, reader)

    @property
    def wells(self) -> dict[str, list[float]]:
        return {well.name: well.location for well in self._wells}

    @property
    def _factor_entries(self) -> float:
        """Estimate the size of one member's factor, which nested dissection leaves."""
        depth = min(self.grid.layered_shape)
        return self.cells * (
            10 + 2.5 * math.pow(depth, 0.7) * math.log2(self.cells / depth**2 + depth - 1)
        )
