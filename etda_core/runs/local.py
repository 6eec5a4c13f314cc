"""Running a job in this process."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.predictions import Layout
from etda_core.problem import Problem
from etda_core.problem.files import with_side_files
from etda_core.results.result import Result
from etda_core.runs.base import Report, Run
from etda_core.runs.ensemble import EnsembleRun
from etda_core.runs.state import outcome
from etda_core.runs.streamed import StreamedRun
from etda_core.spec.models import PredictionsBody
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import FloatArray
from etda_core.support.limits import Limits
from etda_core.support.parallel import use_cores


def start_run(problem: Problem) -> Run:
    return StreamedRun(problem) if problem.streams else EnsembleRun(problem)


def assimilate(
    request: Mapping[str, Any],
    *,
    model: Callable[[dict[str, FloatArray]], ArrayLike] | None = None,
    folder: str | Path = ".",
    encoding: str | None = None,
    decimal: str | None = None,
    cores: int | None = None,
    progress: Report | None = None,
) -> Result:
    """Run a job request here, with no server, and return its result.

    `model` runs an "external" model: it takes each prior's values, members first, and returns
    members × observations, with None or NaN for a failed member. Files that the request names
    are paths from `folder`; `encoding` and `decimal` settle what their text leaves open.
    `progress` is called with the fraction done and the stage.
    """
    inputs = Inputs(local_files(Path(folder), encoding, decimal), Limits.from_environment())
    problem = Problem(parse(JobRequest, with_side_files(request, inputs)), inputs)
    kind = problem.request.model.type
    if kind == "simulator" or (kind == "external") != (model is not None):
        cause = f"the {kind} model cannot run here {'with' if model else 'without'} a function"
        remedy = 'Submit it to a service, or use "external" and assimilate(request, model=...).'
        raise InvalidInputError("model.type", cause, remedy)
    report = progress or (lambda fraction, stage: None)
    with use_cores(cores):
        run = start_run(problem)
        while not run.done:
            if model is None or not isinstance(run, EnsembleRun):
                run.advance(report)
                continue
            report(*run.progress())
            values = {name: members.copy() for name, members in run.values().items()}
            body = parse(PredictionsBody, {"predictions": model(values)})
            count, names = len(run.observations), run.observations.table.names
            layout = Layout(run.member_ids(), count, names, "predictions")
            run.tell([outcome(layout.read(body.predictions, inputs))])
        report(*run.progress())
        return run.result()
