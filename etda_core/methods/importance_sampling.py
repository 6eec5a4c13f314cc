"""Importance sampling: the members stay, and get weights."""

from etda_core.analysis.weights import effective_sample_size, importance_weights
from etda_core.methods.base import Method, MethodContext
from etda_core.spec.methods.particles import ImportanceSampling
from etda_core.support.arrays import Matrix, Vector


class Weighting(Method):
    def tell(self, predictions: Matrix) -> None:
        weights = importance_weights(predictions, self.context.observations)
        self._apply(weights)
        self.effective_sample_size = effective_sample_size(weights)
        self._record_stage(1.0, predictions, effective_sample_size=self.effective_sample_size)
        self.done = True

    def _apply(self, weights: Vector) -> None:
        self.weights = weights


def start(context: MethodContext, ensemble: Matrix, options: ImportanceSampling) -> Method:
    return Weighting(context, ensemble)
