"""Predictions that the user already has."""

from collections.abc import Mapping

from etda_core.models.base import Model, ModelContext, ModelOutput
from etda_core.models.predictions import PredictionTable
from etda_core.spec.models import Precomputed
from etda_core.support.arrays import FloatArray, IntArray


class PrecomputedModel(Model):
    def __init__(self, spec: Precomputed, context: ModelContext) -> None:
        members, names = context.members, context.observations.names
        # Members that are known only by position must not be shifted by ids counted from 1.
        others = () if isinstance(members, range) else None
        expected = PredictionTable(
            members,
            context.observation_count,
            names,
            "model.predictions",
            others,
            context.observations.reading.kept,
        )
        self._output = expected.read(spec.predictions, context.inputs)
        self.batch_size = len(members)

    def run(self, parameters: Mapping[str, FloatArray], *, pressure: bool = False) -> ModelOutput:
        return self._output

    def run_members(
        self, parameters: Mapping[str, FloatArray], positions: IntArray, round: int, maps: bool
    ) -> ModelOutput:
        causes = enumerate(map(self._output.failures.get, positions.tolist()))
        failures = {row: cause for row, cause in causes if cause}
        return ModelOutput(self._output.predictions[positions], failures)


build = PrecomputedModel
