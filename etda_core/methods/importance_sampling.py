"""The paper's five methods, which need only the prior's predictions."""

from etda_core.analysis.transport.etpf import transform
from etda_core.analysis.weights import effective_sample_size, importance_weights
from etda_core.methods.base import Method, MethodContext, Update
from etda_core.spec.methods import Etpf
from etda_core.support.arrays import Matrix, Vector


class OneUpdate(Method):
    """ETKF, LETKF or LETPF: whichever function `update` is."""

    def __init__(self, context: MethodContext, ensemble: Matrix, update: Update) -> None:
        super().__init__(context, ensemble)
        self._update = update

    def tell(self, predictions: Matrix) -> None:
        self.ensemble = self._update(self.ensemble, predictions, self.context.observations)
        self._record_stage(1.0, predictions)
        self.done = True


class Weighting(Method):
    """Importance sampling: the members stay, and get weights."""

    def tell(self, predictions: Matrix) -> None:
        weights = importance_weights(predictions, self.context.observations)
        self._apply(weights)
        self.effective_sample_size = effective_sample_size(weights)
        self._record_stage(1.0, predictions, effective_sample_size=self.effective_sample_size)
        self.done = True

    def _apply(self, weights: Vector) -> None:
        self.weights = weights


class Transporting(Weighting):
    """ETPF: the weights move the members, which stay equally likely."""

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Etpf) -> None:
        super().__init__(context, ensemble)
        self._options = options

    def _apply(self, weights: Vector) -> None:
        self.ensemble = transform(
            self.ensemble,
            weights,
            transport=self._options.transport,
            second_order=self._options.second_order,
            limits=self.context.limits,
        )
