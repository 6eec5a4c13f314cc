"""What every model offers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.contents import ObservationTable, default_names
from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Prior
from etda_core.priors.members import MemberId
from etda_core.support.arrays import FloatArray, IntArray, Matrix


@dataclass(frozen=True)
class ModelContext:
    """The parts of a request, beside its own, that a model is checked against."""

    priors: Mapping[str, Prior]
    observations: ObservationTable
    observation_count: int
    inputs: Inputs
    members: Sequence[MemberId] = ()

    @property
    def names(self) -> Sequence[str]:
        table = self.observations
        return table.names or default_names(self.observation_count, table.reading.kept)

    @property
    def kinds(self) -> Sequence[str]:
        return self.observations.kinds or ("head",) * self.observation_count


@dataclass(frozen=True)
class ModelOutput:
    predictions: Matrix
    """Members × observations, with a row of NaN for a failed member."""
    failures: Mapping[int, str] = field(default_factory=dict)
    """Why a row failed, where that is known."""
    outputs: Mapping[str, FloatArray] = field(default_factory=dict)
    """By name and with members first, when asked for. A result holds their posterior moments."""
    logs: Sequence[bytes] = ()
    """What each member's command printed."""
    gradients: Mapping[str, FloatArray] = field(default_factory=dict)
    """By prior name, sums × members × values: see `Model.differentiate`."""
    unobserved: Sequence[Mapping[str, float]] = ()
    """For each of a simulator's members, the further outputs that it is asked to keep."""

    @classmethod
    def joined(cls, parts: Sequence["ModelOutput"]) -> "ModelOutput":
        """Return a built-in model's predictions and failures for all members, in order."""
        if len(parts) == 1:
            return parts[0]
        starts = accumulate((len(part.predictions) for part in parts), initial=0)
        failures = {
            start + row: cause
            for start, part in zip(starts, parts, strict=False)
            for row, cause in part.failures.items()
        }
        return cls(np.concatenate([part.predictions for part in parts]), failures)

    def without_maps(self) -> "ModelOutput":
        return replace(self, outputs={})

    @property
    def pressure(self) -> FloatArray | None:
        """Members × the grid's shape; NaN in inactive cells."""
        return self.outputs.get("pressure")


Weigh: TypeAlias = Callable[[Matrix, slice], FloatArray]
"""From some members' predictions, and which members they are, to sums × members × observations."""


class Model:
    """Constructing a model validates it, cheaply and without Numba: the API does that too."""

    parameter_names: frozenset[str] | None = None
    """The prior entries that the model reads, where that is known."""
    cells: int = 0
    """The size of one member's pressure field; 0 without one."""
    maps: int = 1
    """How many such fields one member's outputs hold."""
    batch_size: int | None = None
    """The members that one call of `run` takes, unless only memory limits them."""

    @property
    def wells(self) -> dict[str, list[float]]:
        """The locations to mark on a map, by name."""
        return {}

    @property
    def output_labels(self) -> Mapping[str, NDArray[Any]]:
        """What lies along the outputs' axes, under keys such as "budget.terms"."""
        return {}

    def pumping(self, parameters: Mapping[str, FloatArray]) -> dict[str, Matrix]:
        """Return the rates asked of wells that can dry, by budget term, as members × periods."""
        return {}

    def working_bytes(self) -> int:
        """Estimate the memory that `run` needs beyond its input and output."""
        return 0

    def run(self, parameters: Mapping[str, FloatArray], *, pressure: bool = False) -> ModelOutput:
        """Predict the observations from physical values, each shaped (members, *prior.shape).

        With `pressure`, return the model's `outputs` too.
        """
        raise NotImplementedError("only the client can run this model")

    def run_members(
        self, parameters: Mapping[str, FloatArray], positions: IntArray, round: int, maps: bool
    ) -> ModelOutput:
        """As `run`, for a model that depends on who the members are, or on the round."""
        return self.run(parameters, pressure=maps)

    def differentiate(
        self, parameters: Mapping[str, FloatArray], weigh: Weigh, sums: int = 1
    ) -> ModelOutput:
        """Run, and return also the gradients of weighted sums of each member's predictions.

        The weights count as constants. With the misfit's derivatives by the predictions as
        weights, the gradient is the misfit's.
        """
        raise NotImplementedError("this model has no gradients")
