"""Running a job in this process."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from etda_core.errors import InvalidInputError, required
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.simulators.host import Host
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.registry import Simulator, load_simulators
from etda_core.problem import Problem
from etda_core.problem.earlier import EarlierJob
from etda_core.problem.files import with_files_replaced, with_side_files
from etda_core.problem.forecast import Forecast, MatchedJob
from etda_core.results.result import Origin, Result
from etda_core.runs.base import Progress, Run
from etda_core.runs.driver import Driver
from etda_core.runs.ensemble import EnsembleRun
from etda_core.runs.executors import Commands, Executor, Function, InProcess, ModelFunction
from etda_core.runs.forecast import ForecastRun
from etda_core.runs.journal import Journal, TemporaryJournal
from etda_core.runs.queue.executor import Queued
from etda_core.runs.streamed import StreamedRun
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest, JobRequest
from etda_core.support.limits import Limits
from etda_core.support.parallel import available_cores, use_cores

Report: TypeAlias = Callable[[float, str], None]
"""Takes the fraction done and the stage's name."""


def start_run(problem: Problem) -> Run:
    return StreamedRun(problem) if problem.streams else EnsembleRun(problem)


def assimilate(
    request: Mapping[str, Any],
    *,
    model: ModelFunction | None = None,
    folder: str | Path = ".",
    encoding: str | None = None,
    decimal: str | None = None,
    cores: int | None = None,
    progress: Report | None = None,
    simulators: str | Path | None = None,
    jobs: int | None = None,
    reuse: Result | None = None,
) -> Result:
    """Run a job request here, with no server, and return its result.

    `model` runs an "external" model: it takes each prior's values, members first, and returns
    members × observations, with None or NaN for a failed member. Files that the request names
    are paths from `folder`; `encoding` and `decimal` settle what their text leaves open.
    `progress` is called with the fraction done and the stage. `simulators` is the TOML file
    that registers a "simulator" model, of which `jobs` members run at once (default: `cores`).
    `reuse` is an earlier result with the same model and prior, whose runs this job starts from.
    """
    inputs = Inputs(local_files(Path(folder), encoding, decimal), Limits.from_environment())
    earlier = None if reuse is None else _runs_of(reuse)
    problem = local_problem(
        request, inputs, simulators, has_function=model is not None, earlier=earlier
    )
    signature, journal = problem.signature(), TemporaryJournal()
    with use_cores(cores):
        run = start_run(problem)
    report = as_report(progress)
    result = drive(run, model=model, cores=cores, jobs=jobs, journal=journal, report=report)
    registry = None if simulators is None else Path(simulators).absolute()
    origin = Origin(problem.request, Path(folder).absolute(), encoding, decimal, registry)
    return replace(result, origin=replace(origin, runs=journal.as_earlier_job(signature)))


def _runs_of(result: Result) -> EarlierJob:
    runs = result.origin.runs if isinstance(result, Result) and result.origin else None
    if runs is None or not all(path.exists() for path in runs.rounds):
        remedy = "Give what assimilate() returned in this process, or use etda run --reuse."
        raise InvalidInputError("reuse", "is not a result that holds its runs", remedy)
    return runs


def forecast(
    result: Result,
    changes: Mapping[str, Any] | None = None,
    *,
    model: ModelFunction | None = None,
    folder: str | Path = ".",
    cores: int | None = None,
    progress: Report | None = None,
    simulators: str | Path | None = None,
    jobs: int | None = None,
) -> Result:
    """Run the posterior members of what `assimilate` returned, and update nothing.

    `changes` may hold `model`, the fields to replace, and `observations`, the points to predict.
    Files that it names are paths from `folder`. The other arguments are as for `assimilate`, and
    `simulators` is by default the match's own.
    """
    if not isinstance(result, Result) or result.origin is None:
        cause = "is not the result of a match in Python"
        raise InvalidInputError("result", cause, "Give what assimilate() returned.")
    registry = result.origin.simulators if simulators is None else Path(simulators)
    registered = load_simulators(registry)
    run = forecast_run(result, changes or {}, Path(folder), registered, model is not None)
    return drive(run, model=model, cores=cores, jobs=jobs, report=as_report(progress))


def forecast_run(
    result: Result,
    changes: Mapping[str, Any],
    folder: Path,
    registered: Mapping[str, Simulator],
    has_function: bool = False,
    scratch: Path | None = None,
) -> ForecastRun:
    """Check a forecast of a result that has an origin, with the files of `changes` in `folder`."""
    origin = required(result.origin)
    inputs = Inputs(local_files(folder, origin.encoding, origin.decimal), Limits.from_environment())

    def with_whole_paths(request: Mapping[str, Any], start: Path) -> Any:
        return with_files_replaced(request, lambda name: str((start / name).resolve()))

    own = parse(JobRequest, with_whole_paths(origin.request.to_dict(), origin.folder))
    matched = MatchedJob(origin.name or own.name or "", own, result.summary, result.arrays)
    request = parse(ForecastRequest, with_whole_paths(with_side_files(changes, inputs), folder))
    checked = Forecast(request, matched, inputs)
    _check_function(checked.scenario, has_function)
    checked.prepare_on(_host(registered, scratch))
    return ForecastRun(checked)


def local_problem(
    request: Mapping[str, Any],
    inputs: Inputs,
    simulators: str | Path | None,
    *,
    scratch: Path | None = None,
    has_function: bool = False,
    earlier: EarlierJob | None = None,
) -> Problem:
    """Check a request, and make its model ready to run on this machine."""
    problem = Problem(parse(JobRequest, with_side_files(request, inputs)), inputs, earlier)
    _check_function(problem, has_function)
    registered = load_simulators(None if simulators is None else Path(simulators))
    _host(registered, scratch).prepare(problem.model)
    return problem


def _check_function(problem: Problem, has_function: bool) -> None:
    if ((kind := problem.request.model.type) == "external") != has_function:
        cause = (
            f"the {kind} model cannot run here {'with' if has_function else 'without'} a function"
        )
        remedy = 'Submit it to a service, or use "external" and assimilate(request, model=...).'
        raise InvalidInputError("model.type", cause, remedy)


def _host(registered: Mapping[str, Simulator], scratch: Path | None) -> Host:
    remedy = (
        f"Use one of {', '.join(registered)}."
        if registered
        else "Name the file that registers it, with --simulators or assimilate(simulators=...)."
    )
    return Host(registered, scratch or Path(tempfile.gettempdir()), remedy)


def as_report(progress: Report | None) -> Callable[[Progress], None]:
    return lambda now: progress(now.fraction, now.stage) if progress else None


def drive(
    run: Run,
    *,
    model: ModelFunction | None = None,
    cores: int | None = None,
    jobs: int | None = None,
    queue: Queue | None = None,
    shared: Path | None = None,
    journal: Journal | None = None,
    report: Callable[[Progress], None] = lambda _: None,
) -> Result:
    """Take a run to its end. `queue` replaces a simulator's own, and works in `shared`."""
    if jobs is not None and jobs < 1:
        raise InvalidInputError("jobs", f"{jobs} would run nothing", "Give at least 1.")
    executor: Executor = Function(model) if model else InProcess()
    if isinstance(run.problem.model, SimulatorModel):
        queue = queue or run.problem.model.simulator.queue
        if queue.is_cluster:
            executor = Queued(queue.at_most(jobs), shared)
        else:
            here = queue.at_most(jobs or cores or available_cores())
            executor = Commands(required(here.max_running))
    with use_cores(cores):
        Driver(run, executor, journal, report).finish()
        return run.result()
