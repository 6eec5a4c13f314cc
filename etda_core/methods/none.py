"""No update: the prior's members are run once, as a Monte Carlo."""

from etda_core.methods.base import Method, MethodContext
from etda_core.spec.methods.auto import NoUpdate
from etda_core.support.arrays import Matrix


class MonteCarlo(Method):
    def tell(self, predictions: Matrix) -> None:
        self.done = True


def start(context: MethodContext, ensemble: Matrix, options: NoUpdate) -> Method:
    return MonteCarlo(context, ensemble)
