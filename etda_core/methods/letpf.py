"""An ETPF for each location."""

from etda_core.analysis.localization.letpf import letpf
from etda_core.methods.base import Method, MethodContext, OneUpdate
from etda_core.spec.methods.particles import Letpf
from etda_core.support.arrays import Matrix


def start(context: MethodContext, ensemble: Matrix, options: Letpf) -> Method:
    return OneUpdate(context, ensemble, context.localised(letpf, options.radius))
