"""The ensemble transform Kalman filter."""

from etda_core.analysis.kalman.etkf import etkf
from etda_core.methods.base import Method, MethodContext, OneUpdate
from etda_core.spec.methods.kalman import Etkf
from etda_core.support.arrays import Matrix


def start(context: MethodContext, ensemble: Matrix, options: Etkf) -> Method:
    return OneUpdate(context, ensemble, etkf)
