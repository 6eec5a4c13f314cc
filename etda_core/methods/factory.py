"""From a method's options to its state machine."""

from collections.abc import Callable
from functools import partial
from typing import assert_never

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.localization.adaptive import adaptive_etkf
from etda_core.analysis.localization.letkf import letkf
from etda_core.analysis.localization.letpf import letpf
from etda_core.errors import InvalidInputError
from etda_core.methods.base import Method, MethodContext, Update
from etda_core.methods.esmda import MultipleAssimilation
from etda_core.methods.importance_sampling import OneUpdate, Transporting, Weighting
from etda_core.methods.mcmc import MarkovChains
from etda_core.methods.tempered_etpf import Tempering
from etda_core.spec import methods as options
from etda_core.support.arrays import Matrix


def start_method(spec: options.MethodSpec, context: MethodContext, ensemble: Matrix) -> Method:
    """Return the method, offering the prior `ensemble`. Nothing is computed yet."""
    match spec:
        case options.ImportanceSampling():
            return Weighting(context, ensemble)
        case options.Etkf():
            return OneUpdate(context, ensemble, etkf)
        case options.Etpf():
            return Transporting(context, ensemble, spec)
        case options.Letkf():
            return OneUpdate(context, ensemble, _within(spec.radius, letkf, context))
        case options.Letpf():
            return OneUpdate(context, ensemble, _within(spec.radius, letpf, context))
        case options.Esmda():
            return MultipleAssimilation(context, ensemble, spec, _kalman_update(spec, context))
        case options.TemperedEtpf():
            return Tempering(context, ensemble, spec)
        case options.Mcmc():
            return MarkovChains(context, ensemble, spec)
        case _:
            assert_never(spec)


def _kalman_update(spec: options.Esmda, context: MethodContext) -> Update:
    if isinstance(spec.localization, options.DistanceLocalization):
        return _within(spec.localization.radius, letkf, context)
    return etkf if spec.localization is None else adaptive_etkf


def _within(radius: float, local_update: Callable[..., Matrix], context: MethodContext) -> Update:
    if context.locations is None:
        remedy = "Give the prior a grid or locations, or choose a global method."
        raise InvalidInputError("method", "no parameter has a location", remedy)
    return partial(local_update, locations=context.locations, radius=radius)
