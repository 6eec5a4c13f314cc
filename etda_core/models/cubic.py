"""The paper's one-parameter problem."""

from collections.abc import Mapping

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import Model, ModelContext, ModelOutput
from etda_core.spec.models import Cubic
from etda_core.support.arrays import FloatArray


class CubicModel(Model):
    """h(u) = 7u³/12 − 7u²/2 + 8u. Several observations are repeated measurements of it."""

    def __init__(self, spec: Cubic, context: ModelContext) -> None:
        prior = context.priors.get(spec.parameter)
        if prior is None or prior.shape not in {(), (1,)}:
            fault = "is not in the prior" if prior is None else "is not a single number"
            remedy = f"Name a scalar among {', '.join(list(context.priors)[:10])}."
            raise InvalidInputError("model.parameter", f"{spec.parameter!r} {fault}", remedy)
        self._name = spec.parameter
        self._count = context.observation_count
        self.parameter_names = frozenset([spec.parameter])

    def run(self, parameters: Mapping[str, FloatArray], *, pressure: bool = False) -> ModelOutput:
        u = parameters[self._name].reshape(-1, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            response = ((7 / 12 * u - 7 / 2) * u + 8) * u
        return ModelOutput(np.repeat(response, self._count, axis=1))


build = CubicModel
