"""A registered simulator as a model."""

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import Host, Model, ModelContext, ModelOutput
from etda_core.models.simulators.base import Values
from etda_core.models.simulators.running import MemberRunner
from etda_core.spec.models import Simulator


class SimulatorModel(Model):
    batch_size = 1

    def __init__(self, spec: Simulator, context: ModelContext) -> None:
        self._spec = spec
        self._context = context

    def settle_on(self, host: Host) -> None:
        if (simulator := host.simulators.get(self._spec.name)) is None:
            cause = f"no simulator called {self._spec.name!r} is registered"
            raise InvalidInputError("model.name", cause, host.remedy)
        simulator.check(self._context)
        interpolate = self._spec.interpolate
        self.runner = MemberRunner(simulator, self._context, host.scratch, interpolate=interpolate)

    def run(self, parameters: Values, *, pressure: bool = False) -> ModelOutput:
        return self.run_member(parameters, 0, 0)

    def number_at(self, position: int) -> int:
        """A method's trial draws share the members' numbers, for which a case has its files."""
        return position % (len(self._context.members) or 1)

    def run_member(self, parameters: Values, position: int, step: int) -> ModelOutput:
        """Run a batch of one."""
        values = {name: members[0, ...] for name, members in parameters.items()}
        done = self.runner.run(values, self.number_at(position), step)
        if done.predictions is not None:
            return ModelOutput(done.predictions[None], logs=[done.log])
        nothing = np.full((1, self._context.observation_count), np.nan)
        return ModelOutput(nothing, {0: done.cause or "the simulator failed"}, logs=[done.log])
