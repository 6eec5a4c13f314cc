"""What every built-in model offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Prior
from etda_core.support.arrays import FloatArray, Matrix


@dataclass(frozen=True)
class ModelContext:
    """The parts of a request, beside its own, that a model is checked against."""

    priors: Mapping[str, Prior]
    observation_count: int
    locations: Matrix | None
    kinds: Sequence[str]
    inputs: Inputs


@dataclass(frozen=True)
class ModelOutput:
    predictions: Matrix
    """Members × observations, with a row of NaN for a failed member."""
    failures: Mapping[int, str] = field(default_factory=dict)
    """Why a row failed, where that is known."""
    pressure: FloatArray | None = None
    """Members × ny × nx, when asked for; NaN in inactive cells."""


class Model(Protocol):
    """Constructing a model validates it, cheaply and without Numba: the API does that too."""

    @property
    def parameter_names(self) -> frozenset[str]:
        """The prior entries that the model reads."""

    @property
    def cells(self) -> int:
        """The size of one member's pressure field; 0 without one."""

    def working_bytes(self) -> int:
        """Estimate the memory that `run` needs beyond its input and output."""

    def run(self, parameters: Mapping[str, FloatArray], *, pressure: bool = False) -> ModelOutput:
        """Predict the observations from physical values, each shaped (members, *prior.shape)."""
