"""Forward models: physical values in, predicted observations out. Each type in `spec.models` has
a module of its name here, whose `build(options, context)` returns it. `predictions` lines up the
predictions that users bring.
"""

from importlib import import_module

from etda_core.models.base import Model, ModelContext
from etda_core.spec.models import ModelSpec

_FOLDERS = {"simulator": "simulators"}


def build_model(spec: ModelSpec, context: ModelContext) -> Model:
    """Return the model, or refuse it. Nothing is compiled."""
    module = import_module(f"{__name__}.{_FOLDERS.get(spec.type, spec.type)}")
    model: Model = module.build(spec, context)
    return model
