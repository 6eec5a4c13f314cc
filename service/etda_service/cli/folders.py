"""etda status, fetch, cancel, finish and forecast on a run's folder, with no service."""

import json
import os
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from etda_core.cases.bare.afterwards import as_matched, forecast_points, save_model
from etda_core.cases.base import REQUEST, SIMULATORS, Choices
from etda_core.cases.earlier import stored_simulator
from etda_core.cases.local import LocalJob, stored_choices, stored_path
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
from etda_core.errors import InvalidInputError, required
from etda_core.formats.arrays.npz import npz_pieces, open_npz
from etda_core.formats.faults import listed
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.simulators.fingerprint import Fingerprint
from etda_core.models.simulators.registry import Simulator
from etda_core.problem import Problem
from etda_core.problem.files import with_files_replaced, with_side_files
from etda_core.results.result import Origin, Result
from etda_core.runs.local import as_report, drive, forecast_run, start_run
from etda_core.runs.queue.dispatch import withdraw
from etda_core.spec.files.cases import is_bare, is_case
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_core.support.files import whole_file
from etda_core.support.limits import Limits
from etda_service.cli.output import (
    check_output,
    download_options,
    save_and_print,
    save_result,
)
from etda_service.cli.queues import queue_for, with_queue
from etda_service.cli.request_file import read_request
from etda_service.cli.terminal import print_note, print_outcome, printable, progress_bar


def status(options: Namespace) -> None:
    folder = _folder(options)
    noted, result = folder.read_json(PROGRESS) or {}, _result(folder)
    error = noted.pop("error", None)
    state = "running" if folder.is_running else "failed" if error else "stopped"
    if folder.has(RESULT):
        state, noted = "succeeded", noted | {"fraction": 1.0, "stage": "succeeded"}
    if options.json:
        failure = error and {"code": "computation_failed", "message": error}
        document = {"folder": str(folder.path), "status": state, "progress": noted}
        print(json.dumps(document | {"error": failure}, indent=2))
        return
    share = f" {noted.get('fraction', 0):.0%}" * (state != "succeeded" and bool(noted))
    facts = {"Folder": folder.path, "Status": state + share, "Error": error}
    facts["Stage"] = None if state == "succeeded" else noted.get("stage")
    for label, value in facts.items():
        if value:
            print(f"{label:13}{printable(str(value))}")
    if result:
        print("\nIf it were stopped now:" if state == "running" else "")
        print_outcome(result.summary.model_dump(), None)
    if state in ("stopped", "failed"):
        print_note("etda run with --resume goes on from the runs that have finished.")


def fetch(options: Namespace) -> None:
    if not (is_model := is_bare(options.output)):
        check_output(options.output)
    given, folder = download_options(options), _folder(options)
    if is_model:
        _save_model(options, folder, given)
    elif not options.runs:
        save_result(result := _required_result(folder), options)
        if not folder.has(RESULT):
            print_note(result.summary.warnings[0].message)
    elif entries := folder.archive.entries():
        with whole_file(options.output) as stream:
            stream.writelines(npz_pieces(entries)[0])
    else:
        cause = "holds no runs: no round has finished, or the runs were too many and cheap to keep"
        raise InvalidInputError(str(folder.path), cause)
    saved = {"folder": str(folder.path), "saved": str(options.output)}
    print(json.dumps(saved, indent=2) if options.json else f"Saved {options.output}")


def _save_model(options: Namespace, folder: RunFolder, given: dict[str, str]) -> None:
    if (others := given.keys() - {"member"}) and given != {"statistic": "mean"}:
        raise InvalidInputError(f"--{min(others)}", "is not for a model", "Give only --member.")
    result, origin = _required_result(folder), _origin(folder)
    job, registered = _as_it_is_now(
        folder, origin, None, replace(stored_choices(folder), runs_here=False)
    )
    _edited(folder, job)
    simulator = registered.get(getattr(origin.request.model, "name", ""))
    save_model(result, simulator, options.member, options.output)


def cancel(options: Namespace) -> None:
    """A command that was killed has left its jobs on the cluster, so they are cancelled here."""
    is_running = (folder := _folder(options)).is_running
    for one in folder.passes():
        if is_running:
            (one.path / CANCEL).touch()
        else:
            withdraw(one.queue)
            one.remove_abandoned_runs()
    document = {"folder": str(folder.path), "status": "running" if is_running else "stopped"}
    said = "stops in a moment" if is_running else "is not running, and has no jobs on a cluster"
    print(json.dumps(document) if options.json else f"{folder.path} {said}.")


def finish(options: Namespace) -> None:
    if not (folder := _folder(options)).is_running:
        raise InvalidInputError(str(folder.path), "is not running", "etda fetch gives its result.")
    (folder.path / FINISH).touch()
    asked = {"folder": str(folder.path), "status": "running"}
    print(json.dumps(asked) if options.json else f"{folder.path} stops at the next chance.")


def forecast(options: Namespace) -> None:
    check_output(options.output)
    download_options(options)
    folder = _folder(options)
    result = _required_result(folder)
    origin = _origin(folder)
    text = {name: given for name in ("encoding", "decimal") if (given := getattr(options, name))}
    result = replace(result, origin=replace(origin, **text))
    choices = with_queue(stored_choices(folder), options)
    # Beside the match's, the members' folders have room, and are seen from other machines.
    beside = folder.path if os.access(folder.path, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="forecast-", dir=beside) as work:
        changes, registered = _scenario(options, folder, result, choices, Path(work))
        files = options.request.parent if options.request else Path()
        run = forecast_run(result, changes, files, registered, scratch=Path(work))
        queue, shared = queue_for(run.problem.model, choices), beside and Path(work, "queue")
        with progress_bar() as progress:
            report = as_report(progress)
            found = drive(run, jobs=options.jobs, queue=queue, shared=shared, report=report)
            progress(1.0, "succeeded")
    save_and_print(found, options)


def _as_it_is_now(
    folder: RunFolder, origin: Origin, registry: Path | None, choices: Choices
) -> tuple[LocalJob, dict[str, Simulator]]:
    """Return the run's job and its simulators, from their files."""
    source = required(stored_path(folder, "source"))
    job = LocalJob(origin.request.to_dict(), path=source, simulators=registry or origin.simulators)
    registered = job.registered()
    if folder.has(SIMULATORS):
        job = LocalJob.of_case(source, replace(choices, is_forecast=True), lambda note: None)
        # A first pass may have lost members, whose numbers the others do not take.
        numbers = {key: one for key, one in stored_simulator(folder).items() if key == "numbers"}
        required(job.case).simulator |= numbers
        if is_bare(source):
            as_matched(required(job.case), stored_simulator(folder))
        registered |= job.registered()
    return job, registered


def _edited(folder: RunFolder, job: LocalJob) -> bool:
    """Return whether the model's files have changed since the match, and say so."""
    old = folder.read_json(SETTINGS).get("digests")
    now = job.fingerprint()
    if edited := old and replace(now, request=old["request"]).changes_since(Fingerprint(**old)):
        print_note(f"The model is not the one that was matched: {listed(edited)} changed since.")
    return bool(edited)


def _scenario(
    options: Namespace, folder: RunFolder, result: Result, choices: Choices, work: Path
) -> tuple[dict[str, Any], dict[str, Simulator]]:
    """Return the forecast's request, and its simulators as their files are now."""
    other = options.request if options.request and is_case(options.request) else None
    changes = read_request(options.request) if options.request and not other else {}
    origin = required(result.origin)
    name = getattr(origin.request.model, "name", "")
    job, registered = _as_it_is_now(folder, origin, options.simulators, choices)
    if not (other or (name in registered and "model" not in changes)):
        return changes, registered
    if edited := _edited(folder, job):
        # The matched model cannot be run any more, so only its own predictions can be compared.
        registered[f"{name}.changed"] = registered.pop(name)
        changes["model"] = {"name": f"{name}.changed"}
    scenario = job
    if other:
        scenario = _changed_copy(other, job, choices)
        (registered[f"{name}.changed"],) = scenario.registered().values()
        changes["model"] = {"name": f"{name}.changed"}
        names = scenario.request.get("observations", {}).get("names")
        if names not in (None, origin.request.observations.names):
            changes["observations"] = {"names": names}
    if scenario.case and scenario.case.outline and "observations" not in changes:
        if points := forecast_points(scenario.case, result, work):
            changes["observations"] = points
        if points and scenario.case.outline.outlasts(required(required(job.case).outline)):
            print_note("The copy goes on beyond the matched model, so there is no baseline.")
            changes["compare"] = False
    if edited and "observations" in changes and "baseline" not in changes:
        changes["compare"] = False
    return changes, registered


def _changed_copy(path: Path, matched: LocalJob, choices: Choices) -> LocalJob:
    if not (is_bare(path) or is_bare(matched.path)):
        return LocalJob.of_case(path, choices, print_note)
    if matched.case is None or matched.path.suffix.lower() != path.suffix.lower():
        cause = "is not a copy of the model that etda run was given"
        raise InvalidInputError(path.name, cause, "Name such a copy, or changes in JSON.")
    copy = LocalJob.of_case(path, replace(choices, is_forecast=True), lambda note: None)
    as_matched(required(copy.case), matched.case.simulator)
    return copy


def _folder(options: Namespace) -> RunFolder:
    if (folder := Workspace(Path(options.id)).last()) is None:
        remedy = "Name one that etda run made, such as case.etda/run-1."
        raise InvalidInputError(options.id, "is not a run's folder", remedy)
    return folder


def _required_result(folder: RunFolder) -> Result:
    if (result := _result(folder)) is None:
        remedy = "Wait for one." if folder.is_running else "Go on with etda run --resume."
        raise InvalidInputError(str(folder.path), "has no finished round's result yet", remedy)
    return result


def _result(folder: RunFolder) -> Result | None:
    if folder.has_result or not folder.has(RESULT) or folder.has(JOB):
        return folder.result()
    # The first folders have no summary, but their checkpoint gives it again.
    origin = _origin(folder)
    lookup = local_files(origin.folder, origin.encoding, origin.decimal)
    run = start_run(Problem(origin.request, Inputs(lookup, Limits.from_environment())))
    FolderJournal(folder).restore(run)
    result, stored = run.result(), open_npz(folder.path / RESULT)
    for key in stored.keys() & result.arrays.keys():
        if key.startswith(("prior.", "observations")) and not np.allclose(
            result.arrays[key], stored[key]
        ):
            remedy = f"Undo the change, or read its {RESULT}."
            raise InvalidInputError(str(folder.path), "its request has changed since", remedy)
    return result


def _origin(folder: RunFolder) -> Origin:
    settings, choices = folder.read_json(SETTINGS), stored_choices(folder)
    if (source := stored_path(folder, "source")) is None:
        raise InvalidInputError(str(folder.path), "no longer lies beside its case or request")
    files = folder.path.resolve() if folder.has(SIMULATORS) else source.parent
    if (request := folder.read_json(JOB)) is None:
        inputs = Inputs(local_files(files, choices.encoding), Limits.from_environment())
        given = folder.read_json(REQUEST) or choices.applied_to(read_request(source))
        request = Problem(
            parse(JobRequest, with_side_files(given, inputs)), inputs
        ).request.to_dict()
    was = f"{Path(settings.get('source', [source])[-1]).parent}/"
    moved = with_files_replaced(
        request,
        lambda name: str(source.parent / name.removeprefix(was)) if name.startswith(was) else name,
    )
    registry = stored_path(folder, "simulators") or os.environ.get("ETDA_SIMULATORS")
    return Origin(
        parse(JobRequest, moved),
        files,
        choices.encoding,
        settings.get("decimal"),
        Path(registry) if registry and not folder.has(SIMULATORS) else None,
        name=str(folder.path),
    )
