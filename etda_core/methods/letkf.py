"""An ETKF for each location, which is localised ES-MDA with one step."""

from etda_core.methods.base import Method, MethodContext
from etda_core.methods.esmda import MultipleAssimilation
from etda_core.spec.methods.kalman import DistanceLocalization, Esmda, Letkf
from etda_core.support.arrays import Matrix


def start(context: MethodContext, ensemble: Matrix, options: Letkf) -> Method:
    near = DistanceLocalization(type="distance", radius=options.radius)
    return MultipleAssimilation(context, ensemble, Esmda(type="esmda", steps=1, localization=near))
