"""The ensemble transform Kalman filter, which is ES-MDA with one step."""

from etda_core.methods.base import Method, MethodContext
from etda_core.methods.esmda import MultipleAssimilation
from etda_core.spec.methods.kalman import Esmda, Etkf
from etda_core.support.arrays import Matrix


def start(context: MethodContext, ensemble: Matrix, options: Etkf) -> Method:
    return MultipleAssimilation(context, ensemble, Esmda(type="esmda", steps=1))
