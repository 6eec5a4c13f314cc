"""The science of etda: priors, models, analysis and results.

The names in `__all__` are the public ones. They load on first use, so that importing a light
part, such as the request types, does not bring in the numerics.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from etda_core.errors import ComputationError, EtdaError, InvalidInputError

if TYPE_CHECKING:
    from etda_core.analysis.kalman.etkf import etkf
    from etda_core.analysis.localization.letkf import letkf
    from etda_core.analysis.localization.letpf import letpf
    from etda_core.analysis.observations import Observations
    from etda_core.analysis.transport.etpf import etpf
    from etda_core.analysis.weights import effective_sample_size, importance_weights
    from etda_core.examples import example
    from etda_core.results.measures import kullback_leibler
    from etda_core.results.result import Result
    from etda_core.runs.local import assimilate, forecast

__version__ = "0.1.0"

__all__ = [
    "ComputationError",
    "EtdaError",
    "InvalidInputError",
    "Observations",
    "Result",
    "assimilate",
    "effective_sample_size",
    "etkf",
    "etpf",
    "example",
    "forecast",
    "importance_weights",
    "kullback_leibler",
    "letkf",
    "letpf",
]

_MODULES = {
    "Observations": "analysis.observations",
    "Result": "results.result",
    "assimilate": "runs.local",
    "effective_sample_size": "analysis.weights",
    "etkf": "analysis.kalman.etkf",
    "etpf": "analysis.transport.etpf",
    "example": "examples",
    "forecast": "runs.local",
    "importance_weights": "analysis.weights",
    "kullback_leibler": "results.measures",
    "letkf": "analysis.localization.letkf",
    "letpf": "analysis.localization.letpf",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
