"""Running a job in this process."""

import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from etda_core.errors import ComputationError, InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.base import Host
from etda_core.models.predictions import PredictionTable
from etda_core.models.simulators.registry import load_simulators
from etda_core.models.simulators.running import last_lines
from etda_core.problem import Problem
from etda_core.problem.files import with_side_files
from etda_core.results.result import Result
from etda_core.runs.base import Report, Run
from etda_core.runs.ensemble import EnsembleRun
from etda_core.runs.first_failures import stop_if_hopeless
from etda_core.runs.journal import Journal
from etda_core.runs.state import State, outcome
from etda_core.runs.streamed import StreamedRun
from etda_core.spec.models import PredictionsBody
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import FloatArray, Matrix
from etda_core.support.limits import Limits
from etda_core.support.parallel import available_cores, use_cores
from etda_core.support.processes import commands_side_by_side

Witness: TypeAlias = Callable[[EnsembleRun, Matrix], None]
"""Is shown a simulator's predictions while the run still offers the members that gave them."""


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
    simulators: str | Path | None = None,
    jobs: int | None = None,
) -> Result:
    """Run a job request here, with no server, and return its result.

    `model` runs an "external" model: it takes each prior's values, members first, and returns
    members × observations, with None or NaN for a failed member. Files that the request names
    are paths from `folder`; `encoding` and `decimal` settle what their text leaves open.
    `progress` is called with the fraction done and the stage. `simulators` is the TOML file
    that registers a "simulator" model, of which `jobs` members run at once (default: `cores`).
    """
    inputs = Inputs(local_files(Path(folder), encoding, decimal), Limits.from_environment())
    problem = local_problem(request, inputs, simulators, has_function=model is not None)
    return drive(problem, model=model, cores=cores, jobs=jobs, progress=progress)[1]


def local_problem(
    request: Mapping[str, Any],
    inputs: Inputs,
    simulators: str | Path | None,
    *,
    scratch: Path | None = None,
    has_function: bool = False,
) -> Problem:
    """Check a request, and make its model ready to run on this machine."""
    problem = Problem(parse(JobRequest, with_side_files(request, inputs)), inputs)
    if (problem.abilities.runs == "client") != has_function:
        kind = problem.request.model.type
        cause = (
            f"the {kind} model cannot run here {'with' if has_function else 'without'} a function"
        )
        remedy = 'Submit it to a service, or use "external" and assimilate(request, model=...).'
        raise InvalidInputError("model.type", cause, remedy)
    registered = load_simulators(None if simulators is None else Path(simulators))
    remedy = (
        f"Use one of {', '.join(registered)}."
        if registered
        else "Name the file that registers it, with --simulators or assimilate(simulators=...)."
    )
    problem.model.settle_on(Host(registered, scratch or Path(tempfile.gettempdir()), remedy))
    return problem


def drive(
    problem: Problem,
    *,
    model: Callable[[dict[str, FloatArray]], ArrayLike] | None = None,
    cores: int | None = None,
    jobs: int | None = None,
    progress: Report | None = None,
    journal: Journal | None = None,
    witness: Witness | None = None,
) -> tuple[Run, Result]:
    """Take a problem to its end, from where `journal` left it."""
    if jobs is not None and jobs < 1:
        raise InvalidInputError("jobs", f"{jobs} would run nothing", "Give at least 1.")
    report = progress or (lambda fraction, stage: None)
    with use_cores(cores), commands_side_by_side(jobs or cores or available_cores()) as pool:
        run = start_run(problem)
        if journal:
            journal.restore(run)
        while not run.done:
            if model is not None and isinstance(run, EnsembleRun):
                report(*run.progress())
                run.tell([_answer(run, model)])
            elif problem.abilities.runs == "command" and isinstance(run, EnsembleRun):
                _run_commands(run, pool, report, journal, witness)
            else:
                run.advance(report)
            if journal:
                journal.step_done(run)
        report(*run.progress())
        return run, run.result()


def _run_commands(
    run: EnsembleRun,
    pool: Executor,
    report: Report,
    journal: Journal | None,
    witness: Witness | None,
) -> None:
    evaluate = partial(journal.evaluate, run) if journal else run.evaluate
    outcomes: list[State] = []
    failed_log = b""
    report(*run.progress())
    try:
        for done in pool.map(evaluate, run.batches()):
            if done["failures"]:
                failed_log = failed_log or done["logs"][0].tobytes()
            outcomes.append(done | {"logs": []})
            stop_if_hopeless(run, outcomes)
            report(*run.progress(len(outcomes) / run.offered))
        if witness:
            witness(run, np.concatenate([done["predictions"] for done in outcomes]))
        run.tell(outcomes)
    except ComputationError as error:
        if not (printed := last_lines(failed_log)):
            raise
        raise ComputationError(f"{error}\nThe first run that failed printed:\n{printed}") from None


def _answer(run: EnsembleRun, model: Callable[[dict[str, FloatArray]], ArrayLike]) -> State:
    values = {name: members.copy() for name, members in run.values().items()}
    body = parse(PredictionsBody, {"predictions": model(values)})
    count, names = len(run.observations), run.observations.table.names
    expected = PredictionTable(
        run.member_ids(), count, names, "predictions", kept=run.observations.table.reading.kept
    )
    return outcome(expected.read(body.predictions, run.problem.inputs))
