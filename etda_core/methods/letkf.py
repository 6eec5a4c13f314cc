"""An ETKF for each location."""

from etda_core.analysis.localization.letkf import letkf
from etda_core.methods.base import Method, MethodContext, OneUpdate
from etda_core.spec.methods.kalman import Letkf
from etda_core.support.arrays import Matrix


def start(context: MethodContext, ensemble: Matrix, options: Letkf) -> Method:
    return OneUpdate(context, ensemble, context.localised(letkf, options.radius))
