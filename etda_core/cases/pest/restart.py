"""The runs that a restart brings, as a round of an earlier job."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from etda_core.cases.pest.options import EnsembleFile, Options
from etda_core.errors import required
from etda_core.formats.arrays.npz import write_npz
from etda_core.formats.faults import listed
from etda_core.problem import Problem
from etda_core.spec.priors import Ensemble, GaussianVector

_OUTPUTS, _PARAMETERS = "ies_restart_observation_ensemble", "ies_restart_parameter_ensemble"


@dataclass(frozen=True)
class Restart:
    outputs: EnsembleFile
    parameters: EnsembleFile | None
    """None if the runs are those of the prior's first members."""

    def write(self, stream: BinaryIO, problem: Problem) -> None:
        """See `runs.archive` for the keys."""
        predictions = self.outputs.of(problem.observations.names)
        count = len(predictions)
        arrays: dict[str, NDArray[Any]] = {
            "offer": np.array("prior" if self.parameters is None else "members"),
            "seed": np.array(problem.seed),
            "size": np.array(problem.size),
            "positions": np.arange(count),
            "points": problem.point_keys,
            "predictions": predictions,
            "failures": np.full(count, ""),
            "unobserved.names": np.array([], dtype=str),
            "unobserved.values": np.empty((count, 0)),
            "has_coordinates": np.array(self.parameters is not None),
        }
        for name, prior in problem.request.prior.items() if self.parameters else ():
            assert isinstance(prior, Ensemble | GaussianVector)
            values = required(self.parameters).of(required(prior.names))
            arrays[f"parameters.{name}.0"], coordinates = values, values.copy()
            logarithm: np.ufunc
            if isinstance(prior, GaussianVector):
                logs, logarithm = np.flatnonzero(prior.log10 or []), np.log10
            else:
                logs, logarithm = np.arange(values.shape[1] * (prior.transform == "log")), np.log
            if (values[:, logs] <= 0).any():
                raise required(self.parameters).at.fault("has a log parameter that is not positive")
            coordinates[:, logs] = logarithm(values[:, logs])
            arrays[f"coordinates.{name}.0"] = coordinates
        write_npz(stream, arrays)


def read_restart(
    options: Options, prior: EnsembleFile | None, adjustable: Sequence[str]
) -> Restart | None:
    """If the runs are the prior's own, put their members first in it."""
    if (outputs := options.ensemble(_OUTPUTS)) is None:
        if options.text(_PARAMETERS):
            raise options.at(_PARAMETERS).fault(f"it has no runs without {_OUTPUTS}", "Add that.")
        return None
    if (parameters := options.ensemble(_PARAMETERS) or prior) is None:
        cause = "a restart needs the parameters that were run"
        raise options.at(_OUTPUTS).fault(cause, "Give ies_parameter_ensemble.")
    known = set(parameters.members)
    if not (absent := [name for name in outputs.members if name not in known]):
        parameters.put_first(outputs.members)
    elif len(outputs.members) != len(known):  # Otherwise PESTPP-IES pairs them in order.
        raise parameters.at.fault(f"lacks the restart's members {listed(absent)}", "Add them.")
    names = parameters.members[: len(outputs.members)]
    if prior and set(names) <= set(prior.members):
        prior.put_first(names)
        if np.allclose(
            prior.of(adjustable)[: len(names)], parameters.of(adjustable)[: len(names)], 1e-5, 0
        ):
            return Restart(outputs, None)
    parameters.put_first(names, only=True)
    return Restart(outputs, parameters)
