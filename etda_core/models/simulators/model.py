"""A registered simulator as a model."""

from collections.abc import Mapping

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import Host, Model, ModelContext, ModelOutput
from etda_core.models.simulators.running import run_member
from etda_core.spec.models import Simulator
from etda_core.support.arrays import FloatArray


class SimulatorModel(Model):
    batch_size = 1

    def __init__(self, spec: Simulator, context: ModelContext) -> None:
        self._name = spec.name
        self._context = context

    def settle_on(self, host: Host) -> None:
        if self._name not in host.simulators:
            cause = f"no simulator called {self._name!r} is registered"
            raise InvalidInputError("model.name", cause, host.remedy)
        self._simulator, self._scratch = host.simulators[self._name], host.scratch
        self._simulator.check(self._context)

    def run(self, parameters: Mapping[str, FloatArray], *, pressure: bool = False) -> ModelOutput:
        values = {name: members[0, ...] for name, members in parameters.items()}
        done = run_member(self._simulator, values, self._context, self._scratch)
        if done.predictions is not None:
            return ModelOutput(done.predictions[None], logs=[done.log])
        nothing = np.full((1, self._context.observation_count), np.nan)
        return ModelOutput(nothing, {0: done.cause or "the simulator failed"}, logs=[done.log])
