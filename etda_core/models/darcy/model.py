"""A plain sheet: one steady, confined layer of equal cells, with only sides and wells.

One kernel takes a member from its permeability to its predictions. The aquifer's assembly and
adjoint solve the same sheet to rounding, but take 1.5 to 3 times as long on 50² to 200² cells.
"""

from functools import cached_property

import numpy as np

from etda_core.models.base import ModelContext, ModelOutput, Weigh
from etda_core.models.darcy.common import ROUNDING_ALLOWED, SUSPECT_CONTRAST, TOO_EXTREME, FlowModel
from etda_core.models.darcy.conditions import require_fixed_pressure
from etda_core.models.darcy.network import (
    Coefficients,
    Network,
    Sensitivities,
    Solution,
    Solver,
    build_network,
)
from etda_core.models.darcy.sensors import Readout, Sensors
from etda_core.models.darcy.values import EXTREME, Gradients, Parameters, Value, faults, rows
from etda_core.spec.darcy.model import BATCHED_CELLS, Darcy
from etda_core.support.arrays import FloatArray
from etda_core.support.parallel import available_cores, map_blocks


class DarcyModel(FlowModel):
    """Solves −∇·(k∇p) = f by cell-centred finite volumes, and observes the result."""

    def __init__(self, spec: Darcy, context: ModelContext) -> None:
        super().__init__(spec, context)
        conditions = self._conditions
        require_fixed_pressure(self.grid, conditions.cells[conditions.is_head & conditions.used])
        self._sensors = Sensors(self.grid, context, spec.kernel_width)
        self._timeline.moments(context)  # refuses times, which a steady model does not have
        self.parameter_names = self._names = self._reader.names

    @cached_property
    def _cores(self) -> int:
        return available_cores()

    def working_bytes(self) -> int:
        entries = self._factor_entries
        per_core = entries * (64 if self.cells <= BATCHED_CELLS else 32)
        return int(per_core * self._cores + 40 * entries + 100 * self._sensors.weight_count)

    def run(self, parameters: Parameters, *, pressure: bool = False) -> ModelOutput:
        """Predict the observations. A member that cannot be solved gets NaN and a cause."""
        members = len(next(iter(parameters.values()))) if parameters else 1
        parameters = {name: parameters[name] for name in self._names}
        solution = self._solve(parameters, members, pressure=pressure)
        failures = self._discard_unsound(solution, parameters)
        maps = (
            {"pressure": solution.pressure.reshape(members, *self.grid.shape)} if pressure else {}
        )
        return ModelOutput(solution.readings, failures, maps)

    def differentiate(self, parameters: Parameters, weigh: Weigh, sums: int = 1) -> ModelOutput:
        from etda_core.models.darcy.solvers.batched import in_halves

        members = len(next(iter(parameters.values())))
        parameters = {name: parameters[name] for name in self._names}
        solver, network, readout = self._solver, self._network, self._readout
        solution = self._blank(members, pressure=False)
        gradients = {
            name: np.empty((sums, members, values[0].size)) for name, values in parameters.items()
        }

        def differentiate_block(block: slice) -> None:
            some, part = rows(parameters, block), Solution(*(one[block] for one in solution))
            coefficients = self._coefficients(some, unsigned=False)
            weights = np.empty((sums, *part.readings.shape))
            found = self._blank_gradients(sums, len(part.readings))

            def weigh_readings() -> FloatArray:
                readout.complete(part.readings, network, coefficients)
                weights[:] = weigh(part.readings, block)
                return weights

            with np.errstate(all="ignore"):
                solver.differentiate(coefficients, part, weigh_readings, found)
                readout.complete_gradients(found, weights, network, coefficients)
                for name, gradient in self._by_prior(found, some).items():
                    gradients[name][:, block] = gradient

        map_blocks(differentiate_block, members, in_halves(members, self.cells, solver.block_size))
        failures = self._discard_unsound(solution, parameters)
        return ModelOutput(solution.readings, failures, gradients=gradients)

    def _blank(self, members: int, *, pressure: bool) -> Solution:
        widths = (self._sensors.count, self.cells if pressure else 0, 3)
        return Solution(*(np.empty((members, width)) for width in widths))

    def _blank_gradients(self, sums: int, members: int) -> Sensitivities:
        widths = [0 if value.is_fixed else self.cells for value in self._cell_values]
        widths.append(0 if self._conditions.values.is_fixed else len(self._conditions.cells))
        return Sensitivities(*(np.zeros((sums, members, width)) for width in widths))

    @property
    def _cell_values(self) -> tuple[Value, Value, Value]:
        return self._permeability, self._anisotropy, self._source

    def _by_prior(self, found: Sensitivities, parameters: Parameters) -> Gradients:
        gradients: Gradients = {}
        by_logarithm = (not self._logarithmic, True, False)
        for value, gradient, divided in zip(self._cell_values, found, by_logarithm, strict=False):
            if divided and gradient.size:  # an inactive cell's value may be zero
                np.divide(gradient, value.of(parameters), out=gradient, where=gradient != 0)
            value.pass_on(gradient, parameters, gradients)
        self._conditions.values.pass_on(found.conditions, parameters, gradients)
        return gradients

    def _discard_unsound(self, solution: Solution, parameters: Parameters) -> dict[int, str]:
        least, greatest, supplied = solution.health.T
        sound = (least > 1 / EXTREME) & (greatest < EXTREME) & (supplied < EXTREME**1.5)
        suspects = np.flatnonzero(sound & (greatest / SUSPECT_CONTRAST > least))
        for member in suspects.tolist():
            sound[member] = self._survives_rounding(rows(parameters, slice(member, member + 1)))
        failures = {
            member: self._cause(rows(parameters, slice(member, member + 1)))
            for member in np.flatnonzero(~sound).tolist()
        }
        if failures:
            solution.readings[~sound] = solution.pressure[~sound] = np.nan
        return failures

    @cached_property
    def _network(self) -> Network:
        return build_network(self.grid, self._conditions)

    @cached_property
    def _readout(self) -> Readout:
        return self._sensors.readout(self._conditions)

    @cached_property
    def _solver(self) -> Solver:
        if self.cells <= BATCHED_CELLS and self._network.free.any():
            from etda_core.models.darcy.solvers.batched import BatchedSolver

            return BatchedSolver(self._network, self._readout.cell_weights)
        from etda_core.models.darcy.solvers.library import LibrarySolver

        return LibrarySolver(self._network, self._readout.cell_weights)

    def _solve(
        self, parameters: Parameters, members: int, *, pressure: bool, unsigned: bool = False
    ) -> Solution:
        solver, network, readout = self._solver, self._network, self._readout
        readings, pressures, health = self._blank(members, pressure=pressure)

        def solve_block(block: slice) -> None:
            # A bad member's NaN or overflow is found afterwards, from its health.
            with np.errstate(all="ignore"):
                coefficients = self._coefficients(rows(parameters, block), unsigned=unsigned)
                solver.solve(
                    coefficients, Solution(readings[block], pressures[block], health[block])
                )
                readout.complete(readings[block], network, coefficients)

        # Large ensembles take longer blocks, which spares Python's share of each.
        size = solver.block_size
        longer = min(4, members // (4 * self._cores * size)) if size > 1 else 1
        map_blocks(solve_block, members, max(longer, 1) * size)
        return Solution(readings, pressures, health)

    def _coefficients(self, parameters: Parameters, *, unsigned: bool) -> Coefficients:
        source, conditions = self._source.of(parameters), self._conditions.values.of(parameters)
        if unsigned:
            source, conditions = np.abs(source), np.abs(conditions)
        permeability, anisotropy = (
            self._permeability.of(parameters),
            self._anisotropy.of(parameters),
        )
        return Coefficients(permeability, self._logarithmic, anisotropy, source, conditions)

    def _survives_rounding(self, member: Parameters) -> bool:
        """Whether the pressure is more than the rounding of inflows and outflows that cancel.

        The matrix's inverse has no negative entry, so the pressure with every sign made positive,
        times the unit roundoff, measures that rounding.
        """
        signed, unsigned = (
            np.abs(self._solve(member, 1, pressure=True, unsigned=unsigned).pressure)
            for unsigned in (False, True)
        )
        active = self._network.active
        rounding = np.finfo(float).eps * unsigned[0, active].max()
        return bool(rounding <= ROUNDING_ALLOWED * signed[0, active].max())

    def _cause(self, member: Parameters) -> str:
        return faults(self._reader.uncertain, member).get(0, TOO_EXTREME)
