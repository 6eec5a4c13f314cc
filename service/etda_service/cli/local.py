"""etda run, check and import: a request, a bare model, or a PEST or ERT case, with no server."""

import errno
import json
import os
import secrets
import shutil
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, cast

from etda_core.cases import read_case
from etda_core.cases.base import REQUEST, SIMULATORS, Case, Choices
from etda_core.cases.check_run import run_once
from etda_core.cases.first_pass import complete, first_job
from etda_core.cases.local import LocalJob, stored_choices, stored_path
from etda_core.cases.pest.reports import Reports
from etda_core.cases.workspace import (
    CANCEL,
    FINISH,
    JOB,
    PROGRESS,
    RESULT,
    SETTINGS,
    FolderJournal,
    RunFolder,
    Workspace,
)
from etda_core.errors import ComputationError, InvalidInputError
from etda_core.models.simulators.base import OFF_STEP
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.running import last_lines
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.runs.base import Progress, Round, Run
from etda_core.runs.local import drive, start_run
from etda_core.runs.queue.executor import leave_queue, shared_folder
from etda_core.spec.files.cases import is_case
from etda_service.cli.case_outcome import finish_case, run_single, witness_of
from etda_service.cli.output import check_output, download_options, save_and_print
from etda_service.cli.queues import one_run_on, queue_for, require_cluster, with_queue
from etda_service.cli.request_file import read_request
from etda_service.cli.settings import bare_choices
from etda_service.cli.terminal import pasteable, print_comparison, print_note, progress_bar

_NOTE_SECONDS = 1.0
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM, errno.EFBIG)


class _FinishedEarlyError(Exception):
    """etda finish or etda cancel has asked for it."""


def run(options: Namespace) -> None:
    check_output(options.output)
    download_options(options)
    with ExitStack() as stack:
        workspace = _workspace(options, stack)
        try:
            _run(options, workspace, stack)
        except OSError as error:
            if error.errno not in _CANNOT_WRITE or error.filename == str(options.request):
                raise
            remedy = "Give --folder DIR, with a folder where you may write."
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                remedy = "Make room and add --resume, or start on another disk with --folder DIR."
            path = str(error.filename or workspace.folder)
            raise InvalidInputError(path, f"cannot be written: {error.strerror}", remedy) from None


def _workspace(options: Namespace, stack: ExitStack) -> Workspace:
    """A request that comes from a pipe, or from a read-only folder, runs without leaving one."""
    path = options.request
    beside = path.with_suffix(".etda") if path.name else path
    is_needed = is_case(path) or options.resume or options.keep
    is_file = path.is_file() and not path.is_relative_to("/dev")
    may_write = os.access(beside if beside.exists() else path.parent, os.W_OK)
    if options.folder or is_needed or (is_file and may_write):
        return Workspace(options.folder or beside)
    return Workspace(Path(stack.enter_context(tempfile.TemporaryDirectory())), is_kept=False)


def _run(options: Namespace, workspace: Workspace, stack: ExitStack) -> None:
    choices, last = _choices(options), workspace.last()
    if resumed := options.resume and last:
        folder, choices = resumed, stored_choices(resumed, choices)
        stack.enter_context(folder.alone())
        earlier = RunFolder(path) if (path := stored_path(folder, "reused")) else None
    else:
        earlier = _reused(options, last)
        # A run can only be resumed with its seed, and an ERT case's translation may need it.
        seed = (earlier.read_json(JOB) or {}).get("seed") if earlier else None
        choices = replace(choices, spare_seed=secrets.randbelow(2**32) if seed is None else seed)
    choices = with_queue(choices, options)
    if source := resumed or earlier:
        options.simulators = options.simulators or (
            None if is_case(options.request) else stored_path(source, "simulators")
        )
    job = _job(options, choices)
    if options.output and job.case and _is_among(options.output, job.case.sources + job.reads()):
        raise InvalidInputError("--output", "is one of the case's files", "Name another.")
    if resumed:
        job = job.as_started(folder, choices)
    elif job.case and job.case.hooks:
        job.case.hooks.before_the_first_round(print_note)
    fingerprint = job.fingerprint(_own_outputs(options, job))
    if resumed:
        job.require_unchanged(folder, fingerprint, options.accept_change)
    else:
        if last and not (last.has(RESULT) or last.is_running):
            print_note(f"{last.path} is unfinished. --resume continues only the newest run.")
            if any(one.queue.exists() for one in last.passes()):
                print_note(f"Its jobs may still be on the cluster: etda cancel {last.path}")
        folder = stack.enter_context(workspace.new())
        stack.enter_context(folder.alone())
    if earlier and not earlier.has(SETTINGS):
        raise InvalidInputError("--resume", f"{earlier.path}, whose runs it reuses, is gone")
    reused = earlier.path if earlier else None

    def run_first(problem: Problem, inner: RunFolder, purpose: str) -> Result:
        queue = queue_for(problem.model, choices)
        job.start(folder, choices, problem, fingerprint, reused)
        print_note(f"Running {problem.size} members first, {purpose}.")
        try:
            return _drive(problem, options, inner, witness_of(job.case, None), queue, inner.queue)
        except _FinishedEarlyError:
            raise ComputationError("It was cancelled. Add --resume to go on.") from None

    runs = complete(job, folder, earlier.as_earlier_job() if earlier else None, run_first)
    problem = job.problem(folder.path, runs)
    queue = queue_for(problem.model, choices)
    job.start(folder, choices, problem, fingerprint, reused)
    if job.case and job.case.single:
        reports = Reports(job.case, folder.path, [*workspace.runs(), folder.path])
        with one_run_on(queue, problem.model, folder.queue):
            run_single(job.case, problem, reports)
        return
    if workspace.is_kept:
        print_note(
            f"{'Resuming' if resumed else f'Running {problem.size} members in'} {folder.path}."
        )
    _finish(options, job.case, problem, workspace, folder, queue)


def _reused(options: Namespace, last: RunFolder | None) -> RunFolder | None:
    if options.reuse is None:
        return None
    if folder := Workspace(Path(options.reuse)).last() if options.reuse else last:
        return folder
    cause = f"{options.reuse} is not a run's folder" if options.reuse else "there is no run yet"
    raise InvalidInputError("--reuse", cause, "Name one such as case.etda/run-1, or leave it out.")


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(map(path.samefile, others))


def _own_outputs(options: Namespace, job: LocalJob) -> list[Path]:
    """Return what this command writes, maybe beside the model: -o, and redirected messages."""
    found = [options.output.resolve()] if options.output else []
    for path, descriptor in product(job.path.parent.resolve().glob("*"), (1, 2)):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                found.append(path)
    return found


def _finish(
    options: Namespace,
    case: Case | None,
    problem: Problem,
    workspace: Workspace,
    folder: RunFolder,
    queue: Queue,
) -> None:
    if isinstance(problem.model, SimulatorModel):
        problem.model.runner.keeps_folders = options.keep
    runs = [*workspace.runs(), folder.path]
    reports = Reports(case, folder.path, runs) if case and case.objective else None

    def hand_over(result: Result) -> None:
        if case and not case.outline:
            finish_case(options, case, problem, result, folder.path, reports)
            return
        save_and_print(result, options)
        if workspace.is_kept and folder.has(RESULT):
            print(f"{RESULT} is in {folder.path}")
        if case:
            run, model = map(pasteable, (folder.path, Path("best", case.path.name)))
            print(f"To save the mean as a model: etda fetch {run} -o {model}")

    try:
        witness, shared = witness_of(case, reports), folder.queue if workspace.is_kept else None
        folder.save_result(result := _drive(problem, options, folder, witness, queue, shared))
    except (KeyboardInterrupt, _FinishedEarlyError) as stop:
        if so_far := folder.result():
            hand_over(so_far)
        if workspace.is_kept:
            print_note("Stopped. Add --resume to go on from the runs that have finished.")
        if isinstance(stop, KeyboardInterrupt):
            raise
    except ComputationError as error:
        folder.write_json(PROGRESS, (folder.read_json(PROGRESS) or {}) | {"error": str(error)})
        hints = (
            f"The logs are in {folder.path / 'logs'}, and etda check keeps a failed run's folder."
        )
        has_logs = workspace.is_kept and folder.has("logs")
        raise ComputationError(
            _with_advice(str(error), options) + f"\n{hints}" * has_logs
        ) from None
    else:
        hand_over(result)


def _with_advice(cause: str, options: Namespace) -> str:
    if OFF_STEP in cause and not options.interpolate:
        return f"{cause}\nAdd --interpolate to read a date between two report steps."
    return cause


def _drive(
    problem: Problem,
    options: Namespace,
    folder: RunFolder,
    witness: Callable[[Run, Round], None] | None,
    queue: Queue,
    shared: Path | None,
) -> Result:
    run, journal, noted = start_run(problem), FolderJournal(folder, witness), (0.0, -1)
    journal.restore(run)
    for request in (FINISH, CANCEL):
        (folder.path / request).unlink(missing_ok=True)
    if not queue.is_cluster:
        leave_queue(run, journal, folder.queue)
    folder.remove_abandoned_runs()

    def report(now: Progress) -> None:
        nonlocal noted
        show(now.fraction, now.stage)
        is_new_round = run.round != noted[1] and not problem.abilities.built_in
        if is_new_round or time.monotonic() > noted[0] + _NOTE_SECONDS:
            noted = time.monotonic(), run.round
            folder.write_json(PROGRESS, now._asdict())
            if (folder.has(CANCEL) or (folder.has(FINISH) and folder.has_result)) and not run.done:
                raise _FinishedEarlyError

    with progress_bar() as show:
        try:
            where: dict[str, Any] = {"jobs": options.jobs, "queue": queue, "shared": shared}
            result = drive(run, **where, journal=journal, report=report)
        finally:
            folder.remove_abandoned_runs()
        show(1.0, "succeeded")
    return result


def check(options: Namespace) -> int:
    is_here = options.queue == "local" or (options.queue is None and not options.queue_option)
    choices = with_queue(replace(_choices(options), queue="local" if is_here else None), options)
    job, kept = _job(options, choices), None
    work = Path(tempfile.mkdtemp(prefix="etda-check-")) if is_here else shared_folder("check")
    try:
        if job.case and job.case.hooks:
            job.case.hooks.before_the_first_round(print_note)
        problem = first_job(job).problem(work)
        queue = queue_for(problem.model, choices)
        if not is_here:
            require_cluster(queue)
        with one_run_on(queue, problem.model, work / "queue"):
            checked = run_once(problem)
        kept = checked.folder if checked.cause or options.keep else None
    finally:
        if kept is None:
            shutil.rmtree(work, ignore_errors=True)
    if checked.cause is None:
        print_comparison(
            problem.observations, checked.predictions, has_values=not problem.request.twin
        )
        waited = "" if is_here else ", with its wait in the queue"
        print(f"One run took {checked.seconds:.3g} s{waited}.")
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
    print(f"ETDA_SIMULATORS={pasteable(options.into / SIMULATORS)} etda serve")
    print(f"etda submit {pasteable(options.into / REQUEST)} -o result.npz")


def _job(options: Namespace, choices: Choices) -> LocalJob:
    path = options.request
    if is_case(path):
        if options.simulators:
            raise InvalidInputError("--simulators", "a case brings its own", "Leave it out.")
        return LocalJob.of_case(path, choices, print_note)
    registry = options.simulators or os.environ.get("ETDA_SIMULATORS")
    return LocalJob(
        choices.applied_to(read_request(path)),
        path=path,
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
        **bare_choices(options),
    )


def _method(text: str | None) -> dict[str, Any] | None:
    if text is None or not text.lstrip().startswith("{"):
        return None if text is None else {"type": text}
    try:
        return cast(dict[str, Any], json.loads(text))
    except ValueError as error:
        remedy = """Give a name, or JSON such as '{"type": "esmda", "steps": 6}'."""
        raise InvalidInputError("--method", f"is not JSON: {error}", remedy) from None
