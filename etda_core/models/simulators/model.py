"""A registered simulator as a model."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from etda_core.models.base import Model, ModelContext, ModelOutput
from etda_core.models.simulators.base import Values
from etda_core.models.simulators.registry import Simulator
from etda_core.models.simulators.running import MemberRun, MemberRunner
from etda_core.spec.models import Simulator as SimulatorSpec
from etda_core.support.arrays import IntArray


class SimulatorModel(Model):
    batch_size = 1

    def __init__(self, spec: SimulatorSpec, context: ModelContext) -> None:
        self.name, self._interpolate, self._context = spec.name, spec.interpolate, context
        self.overdue_factor: float | None = None

    def run_with(self, simulator: Simulator, scratch: Path) -> None:
        """Take the definition that `run` needs, or refuse the request."""
        simulator.check(self._context)
        self.runner = MemberRunner(simulator, self._context, scratch, interpolate=self._interpolate)
        self.simulator, self.overdue_factor = simulator, simulator.overdue_factor
        self.perform: Callable[[Values, int, int], MemberRun] = self.runner.run

    def run(self, parameters: Values, *, pressure: bool = False) -> ModelOutput:
        return self.run_members(parameters, np.zeros(1, dtype=np.int64), 0, maps=False)

    def number_at(self, position: int) -> int:
        """A method's trial draws share the members' numbers, for which a case has its files."""
        position %= len(self._context.members) or 1
        return self.simulator.numbers[position] if self.simulator.numbers else position

    def run_members(
        self, parameters: Values, positions: IntArray, round: int, maps: bool
    ) -> ModelOutput:
        """Run a batch of one."""
        return self.output_of(self.perform(*self.arguments(parameters, positions[0], round)))

    def arguments(self, parameters: Values, position: int, round: int) -> tuple[Values, int, int]:
        """Return those of `MemberRunner.run` for a batch of one."""
        values = {name: members[0, ...] for name, members in parameters.items()}
        return values, self.number_at(int(position)), self.simulator.first_iteration + round

    def output_of(self, done: MemberRun) -> ModelOutput:
        if done.predictions is not None:
            return ModelOutput(
                done.predictions[None], logs=[done.log], unobserved=[done.unobserved]
            )
        nothing = np.full((1, self._context.observation_count), np.nan)
        return ModelOutput(nothing, {0: done.cause or "the simulator failed"}, logs=[done.log])
