"""The aquifer as a model: checking a request, and running its members in blocks."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError, LimitError
from etda_core.models.base import ModelContext, ModelOutput, Weigh
from etda_core.models.darcy.aquifer.ports import Ports
from etda_core.models.darcy.aquifer.strata import Conductivity, Strata
from etda_core.models.darcy.common import FlowModel
from etda_core.models.darcy.conditions import require_fixed_pressure
from etda_core.models.darcy.sensors import Sensors
from etda_core.models.darcy.values import Parameters
from etda_core.spec.darcy.model import BATCHED_CELLS, Darcy
from etda_core.support.arrays import IntArray, Matrix
from etda_core.support.parallel import available_cores

if TYPE_CHECKING:
    from etda_core.models.darcy.aquifer.runner import AquiferRunner

MAPPED_VALUES = 2_000_000
"""Beyond this many periods × cells, only some periods' heads are mapped."""
_MOST_ENTRIES = 2**30
"""Of a factor, whose plan counts them in 32 bits."""


class AquiferModel(FlowModel):
    """Solves S ∂h/∂t − ∇·(k∇h) = f by finite volumes and implicit steps, and observes it."""

    def __init__(self, spec: Darcy, context: ModelContext) -> None:
        super().__init__(spec, context)
        grid, reader, conditions = self.grid, self._reader, self._conditions
        self._spec = spec
        self._require_room()
        conductivity = Conductivity(self._permeability, self._logarithmic, self._anisotropy)
        self._strata = Strata(spec, grid, reader, conductivity)
        self._ports = ports = Ports(spec, grid, reader, conditions, self._strata, self._source)
        if (self._timeline.rates == 0).any():
            require_fixed_pressure(grid, ports.cells[ports.heads])
        self._initial = None
        if spec.initial_head is not None:
            self._initial = reader.per_cell(spec.initial_head, "model.initial_head")

        layer_at = self._strata.layers_at if len(grid.shape) == 3 else None
        self._sensors = Sensors(grid, context, spec.kernel_width, layer_at)
        for index, radius in ports.borders.known_radii.items():
            self._sensors.notice_well(conditions, index, radius)
        self._moments = self._timeline.moments(context)
        self._observed_terms = self._find_flows(context)
        self._is_drawdown = np.asarray(context.kinds) == "drawdown"
        periods = len(self._timeline.ends)
        if self._is_drawdown.any() and self._initial is None and periods == 1:
            cause = "a drawdown counts from it, and the model has no earlier period"
            raise InvalidInputError("model.initial_head", cause, "Give it, or observe heads.")
        stride = -(-periods // max(1, MAPPED_VALUES // self.cells))
        self._mapped = np.arange(periods)[::-stride][::-1]
        self.parameter_names, self.maps = reader.names, len(self._mapped) + 1

    @property
    def output_labels(self) -> Mapping[str, NDArray[Any]]:
        ends = self._timeline.ends
        return {
            "heads.times": ends[self._mapped],
            "budget.times": ends,
            "budget.terms": np.array(self._ports.terms.labels),
        }

    def pumping(self, parameters: Parameters) -> dict[str, Matrix]:
        if not self._spec.water_table:
            return {}
        values, first = self._conditions.values, self._conditions.face_count
        periods = range(len(self._timeline.ends))
        by_period = [values.of(parameters, one)[:, first:].copy() for one in periods]
        rates = np.stack(np.broadcast_arrays(*by_period), axis=-1)
        return {
            self._ports.terms.of_well(index): rates[:, index]
            for index, well in enumerate(self._wells)
            if well.rate is not None
        }

    def working_bytes(self) -> int:
        entries, sides = self._factor_entries, 1 + self._spec.water_table
        # A block has 8 members, or as many as make 60,000 cells.
        members = max(8, 60_000 / self.cells)
        per_member = 8 * (sides * entries + 40 * self.cells + 8 * len(self._ports.cells))
        shared = 100 * entries + 300 * self.cells + 100 * self._sensors.weight_count
        return int(members * per_member * available_cores() + shared + self._reader.held_bytes)

    def run(self, parameters: Parameters, *, pressure: bool = False) -> ModelOutput:
        """Predict the observations. A member that cannot be solved gets NaN and a cause."""
        return self._runner.run(parameters, self._mapped if pressure else None)

    def differentiate(self, parameters: Parameters, weigh: Weigh, sums: int = 1) -> ModelOutput:
        if lacking := self._spec.abilities.gradients_lacking:
            raise NotImplementedError(lacking)
        return self._runner.differentiate(parameters, weigh, sums)

    @cached_property
    def _runner(self) -> "AquiferRunner":
        from etda_core.models.darcy.aquifer.block import Aquifer
        from etda_core.models.darcy.aquifer.gauges import Gauges
        from etda_core.models.darcy.aquifer.runner import AquiferRunner

        spec, sensors = self._spec, self._sensors
        is_free = self._ports.is_free.reshape(self.grid.layered_shape)
        aquifer = Aquifer(
            self._strata, self._ports, self._initial, is_free, is_transient=spec.is_transient
        )
        gauges = Gauges(
            sensors.readout(self._conditions),
            sensors.identities(),
            self._observed_terms,
            self._is_drawdown,
            self._moments,
        )
        is_linear = not (spec.water_table or spec.has_switches)
        return AquiferRunner(
            aquifer, gauges, self._timeline, self._reader.uncertain, is_linear=is_linear
        )

    def _require_room(self) -> None:
        remedy = "Use fewer, wider cells away from the wells, or fewer layers."
        if self.cells > BATCHED_CELLS:
            cause = f"{self.cells:,} cells is over the limit of {BATCHED_CELLS:,} for this model"
            raise LimitError("model.grid", cause, remedy)
        if (entries := self._factor_entries) > _MOST_ENTRIES:
            cause = (
                f"its factor of about {entries:,.0f} entries is over the limit of {_MOST_ENTRIES:,}"
            )
            raise LimitError("model.grid", cause, remedy)

    def _find_flows(self, context: ModelContext) -> IntArray:
        table, terms = context.observations, np.full(context.observation_count, -1)
        keys = table.keys or table.sites
        for row in np.flatnonzero(np.asarray(context.kinds) == "flow").tolist():
            terms[row] = self._ports.terms.find(
                keys[row] if keys else None, f"observations.keys[{row}]"
            )
        return terms
