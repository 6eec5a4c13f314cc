"""One run of a problem's model, at the middle of its prior."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.simulators.model import SimulatorModel
from etda_core.priors.base import Prior
from etda_core.problem import Problem
from etda_core.support.arrays import FloatArray, Vector


@dataclass(frozen=True)
class CheckRun:
    predictions: Vector
    seconds: float
    cause: str | None
    """Why it failed."""
    log: bytes
    folder: Path | None
    """A simulator's, as the run left it."""


def run_once(problem: Problem) -> CheckRun:
    if not (problem.abilities.built_in or isinstance(problem.model, SimulatorModel)):
        found = f"the {problem.request.model.type} model is not one that etda runs"
        raise InvalidInputError("model.type", found, "Check a simulator or a built-in model.")
    model, folder = problem.model, None
    if isinstance(model, SimulatorModel):
        model.runner.keeps_folders, folder = True, model.runner.folder_of(model.number_at(0), 0)
    values = {name: _middle(prior) for name, prior in problem.parameters.priors.items()}
    start = time.perf_counter()
    output = model.run(values)
    seconds = time.perf_counter() - start
    cause = output.failures.get(0)
    if cause is None and not np.isfinite(output.predictions).all():
        cause = "its predictions are not finite"
    return CheckRun(output.predictions[0], seconds, cause, b"".join(output.logs), folder)


def _middle(prior: Prior) -> FloatArray:
    """Return a distribution's median, or an ensemble's first member."""
    if prior.has_density:
        return prior.physical("standard", np.zeros((1, prior.size("standard"))))
    return prior.physical("analysis", prior.draw("analysis", 0, np.zeros(1, dtype=np.int64)))
