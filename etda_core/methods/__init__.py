"""Methods: state machines that offer an ensemble, are told its predictions, and can be saved
in between. None calls a model. Each type in `spec.methods` has a module of its name here, whose
`start(context, ensemble, options)` returns the machine; `base` and `chains` are what they share.
"""

from importlib import import_module

from etda_core.methods.base import Method, MethodContext
from etda_core.spec.methods import MethodSpec
from etda_core.support.arrays import Matrix


def start_method(spec: MethodSpec, context: MethodContext, ensemble: Matrix) -> Method:
    """Return the method, offering the prior `ensemble`. Nothing is computed yet."""
    method: Method = import_module(f"{__name__}.{spec.type}").start(context, ensemble, spec)
    return method
