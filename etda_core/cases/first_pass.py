"""What a case needs done before its match, in the folder `first` of its run."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from etda_core.cases.local import LocalJob
from etda_core.cases.workspace import FIRST, RunFolder
from etda_core.models.simulators.model import SimulatorModel
from etda_core.problem import Problem
from etda_core.problem.earlier import EarlierJob
from etda_core.results.result import Result

_BROUGHT = "restart.npz"


def first_job(job: LocalJob) -> LocalJob:
    """Return what can be run at once: the job's first pass if it has one, and else the job."""
    if job.case is None or (first := job.case.first_pass) is None:
        return job
    return replace(job, request=first.case.request, case=first.case)


def complete(
    job: LocalJob,
    folder: RunFolder,
    earlier: EarlierJob | None,
    run: Callable[[Problem, RunFolder, str], Result],
) -> EarlierJob | None:
    """Complete the job's case, and return the runs that its match is to reuse.

    `run` is given the first pass, its folder and its purpose.
    """
    if (case := job.case) is None or not (case.first_pass or case.write_runs):
        return earlier
    (inner := RunFolder(folder.path / FIRST)).path.mkdir(exist_ok=True)
    first = case.first_pass
    # The match checks that the earlier job is its like.
    unchecked = replace(earlier, signature={}) if earlier and first and first.is_reused else None
    problem, rounds = first_job(job).problem(inner.path, unchecked), []
    if case.write_runs:
        with inner.writing(_BROUGHT) as stream:
            case.write_runs(stream, problem)
        rounds = [inner.local_path(_BROUGHT)]
    elif first:
        cast(SimulatorModel, problem.model).runner.keeps_folders = not first.is_reused
        first.conclude(problem, run(problem, inner, first.purpose))
        if first.is_reused:
            rounds = list(inner.archive.paths().values())
    if not rounds:
        return earlier
    return (
        replace(earlier, rounds=[*earlier.rounds, *rounds]) if earlier else EarlierJob({}, rounds)
    )
