"""The ensemble transform particle filter."""

from etda_core.analysis.transport.etpf import transform
from etda_core.methods.base import MethodContext
from etda_core.methods.importance_sampling import Weighting
from etda_core.spec.methods.particles import Etpf
from etda_core.support.arrays import Matrix, Vector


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


start = Transporting
