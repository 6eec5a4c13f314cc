"""etda run, check and import: a request, or a PEST or ERT case, with no server."""

import json
import os
import secrets
import shutil
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from etda_core.cases import is_case, read_case
from etda_core.cases.base import REQUEST, SIMULATORS, Case, Choices
from etda_core.cases.check_run import run_once
from etda_core.cases.local import LocalJob
from etda_core.cases.pest.reports import Reports
from etda_core.cases.workspace import RunFolder, Workspace
from etda_core.errors import ComputationError, InvalidInputError
from etda_core.models.simulators.base import OFF_STEP
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.running import last_lines
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.runs.base import Run
from etda_core.runs.journal import Journal
from etda_core.runs.local import Witness, drive
from etda_service.cli.case_outcome import finish_case
from etda_service.cli.output import check_output, download_options, save_result
from etda_service.cli.request_file import read_request
from etda_service.cli.terminal import print_comparison, print_note, print_outcome, progress_bar

_RESULT = "result.npz"


def run(options: Namespace) -> None:
    check_output(options.output)
    download_options(options)
    if is_case(options.request) or options.resume or options.keep:
        _run_in_workspace(options)
        return
    _, result = _drive(_job(options, _choices(options)).problem(None), options)
    _save_and_print(result, options)


def _run_in_workspace(options: Namespace) -> None:
    workspace, choices = Workspace(options.request), _choices(options)
    with ExitStack() as stack:
        if options.resume and (folder := workspace.last()):
            stack.enter_context(folder.alone())
            job = _job(options, folder.choices_with(choices))
            folder.require(job.fingerprint())
            problem = job.problem(folder.path)
            print_note(f"Resuming {folder.path}.")
        else:
            # A run can only be resumed with its seed, and an ERT case's translation may need it.
            spare_seed = secrets.randbelow(2**32)
            job = _job(options, replace(choices, spare_seed=spare_seed))
            if (last := workspace.last()) and not (last.path / _RESULT).exists():
                print_note(f"{last.path} is unfinished. --resume continues only the newest run.")
            folder = stack.enter_context(workspace.new())
            stack.enter_context(folder.alone())
            problem = job.problem(folder.path)
            folder.start(replace(choices, spare_seed=spare_seed), job.fingerprint())
            print_note(f"Running {problem.size} members in {folder.path}.")
        if options.output and job.case and _is_among(options.output, job.case.sources):
            raise InvalidInputError("--output", "is one of the case's files", "Name another.")
        _finish(options, job.case, problem, workspace, folder)


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(map(path.samefile, others))


def _finish(
    options: Namespace, case: Case | None, problem: Problem, workspace: Workspace, folder: RunFolder
) -> None:
    if isinstance(problem.model, SimulatorModel):
        problem.model.runner.keeps_folders = options.keep
    for left_by_a_crash in folder.path.glob("runs/member-*"):
        shutil.rmtree(left_by_a_crash, ignore_errors=True)
    reports = Reports(case, folder.path, workspace.runs()) if case and case.weights else None
    journal = Journal(folder.path)
    try:
        run, result = _drive(problem, options, journal, reports)
    except KeyboardInterrupt:
        print_note("Stopped. Add --resume to go on from the runs that have finished.")
        raise
    except ComputationError as error:
        hints = f"The logs are in {journal.logs}, and etda check keeps a failed run's folder."
        message = _with_advice(str(error), options)
        raise ComputationError(message + f"\n{hints}" * journal.logs.exists()) from None
    result.save(folder.path / _RESULT)
    if case:
        finish_case(options, case, run, result, folder.path, reports)
    else:
        _save_and_print(result, options)
        print(f"{_RESULT} is in {folder.path}")


def _save_and_print(result: Result, options: Namespace) -> None:
    if options.output:
        save_result(result, options)
    print_outcome(result.summary.model_dump(), options.output)


def _with_advice(cause: str, options: Namespace) -> str:
    if OFF_STEP in cause and not options.interpolate:
        return f"{cause}\nAdd --interpolate to read a date between two report steps."
    return cause


def _drive(
    problem: Problem,
    options: Namespace,
    journal: Journal | None = None,
    witness: Witness | None = None,
) -> tuple[Run, Result]:
    with progress_bar() as progress:
        done = drive(
            problem, jobs=options.jobs, progress=progress, journal=journal, witness=witness
        )
        progress(1.0, "succeeded")
    return done


def check(options: Namespace) -> int:
    job, work = _job(options, _choices(options)), Path(tempfile.mkdtemp(prefix="etda-check-"))
    kept = None
    try:
        checked = run_once(problem := job.problem(work))
        kept = checked.folder if checked.cause or options.keep else None
    finally:
        if kept is None:
            shutil.rmtree(work, ignore_errors=True)
    if checked.cause is None:
        print_comparison(
            problem.observations, checked.predictions, has_values=not problem.request.twin
        )
        print(f"One run took {checked.seconds:.3g} s.")
    else:
        for line in _with_advice(f"etda: the run failed: {checked.cause}", options).split("\n"):
            print_note(line, wrap=False)
        if printed := last_lines(checked.log):
            print(f"It printed:\n{printed}", file=sys.stderr)
    if kept:
        (log := work / "run.log").write_bytes(checked.log)
        print(f"Its folder is kept: {kept}\nIts log: {log}", file=sys.stderr)
    return int(checked.cause is not None)


def import_case(options: Namespace) -> None:
    case = read_case(options.request, replace(_choices(options), runs_here=False))
    for note in case.notes:
        print_note(note)
    with tempfile.TemporaryDirectory() as work:  # What the service would refuse is not saved.
        LocalJob(case.request, case, encoding=options.encoding).problem(Path(work))
    for path in case.save(options.into):
        print(f"Saved {path}")
    print(f"ETDA_SIMULATORS={options.into / SIMULATORS} etda serve")
    print(f"etda submit {options.into / REQUEST} -o result.npz")


def _job(options: Namespace, choices: Choices) -> LocalJob:
    path = options.request
    if is_case(path):
        if options.simulators:
            raise InvalidInputError("--simulators", "a case brings its own", "Leave it out.")
        return LocalJob.of_case(path, choices, print_note)
    registry = options.simulators or os.environ.get("ETDA_SIMULATORS")
    return LocalJob(
        choices.applied_to(read_request(path)),
        folder=path.parent,
        simulators=Path(registry) if registry else None,
        encoding=choices.encoding,
        decimal=options.decimal,
    )


def _choices(options: Namespace) -> Choices:
    given = vars(options)
    return Choices(
        members=given.get("members"),
        method=_method(given.get("method")),
        seed=given.get("seed"),
        interpolate=options.interpolate,
        encoding=options.encoding,
    )


def _method(text: str | None) -> dict[str, Any] | None:
    if text is None or not text.lstrip().startswith("{"):
        return None if text is None else {"type": text}
    try:
        return cast(dict[str, Any], json.loads(text))
    except ValueError as error:
        remedy = """Give a name, or JSON such as '{"type": "esmda", "steps": 6}'."""
        raise InvalidInputError("--method", f"is not JSON: {error}", remedy) from None
