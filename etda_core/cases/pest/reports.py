"""Which of PESTPP-IES's files a run leaves, and where."""

import filecmp
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from etda_core.cases.base import MEAN, Case
from etda_core.cases.members import member_names
from etda_core.cases.pest.model import REPORTS
from etda_core.cases.pest.report_files import ReportFiles
from etda_core.errors import ComputationError, InvalidInputError
from etda_core.formats.faults import listed, quoted
from etda_core.models.simulators.running import last_lines
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.runs.base import Round, Run, usable
from etda_core.runs.ensemble import EnsembleRun
from etda_core.support.arrays import Vector
from etda_core.support.files import whole_file


class Reports:
    """Writes them in the run's folder, and beside the control file if nothing is lost by that.

    A file there is etda's only if one of the `runs` still has the same.
    """

    def __init__(self, case: Case, folder: Path, runs: Sequence[Path]) -> None:
        self._case, self._folder, self._runs = case, folder, runs
        self._names = re.compile(rf"{re.escape(case.path.stem)}\.({REPORTS})")
        self.beside = case.path.parent
        self.obstacle = (
            None if os.access(self.beside, os.W_OK) else "the case's folder is read-only"
        )
        """Why they are only in the run's folder."""

    def __call__(self, run: Run, round: Round) -> None:
        match = cast(EnsembleRun, run)
        if match.method and match.method.offer == "proposals":
            return
        positions, values, predictions = match.members_of(round)
        if (good := usable(predictions)).any():
            values = {name: members[good] for name, members in values.items()}
            self._files(run.problem).write_iteration(
                run.round, run.model_runs + run.offered, positions[good], values, predictions[good]
            )
            self.publish()

    def conclude(self, problem: Problem, result: Result) -> None:
        """Make the last iteration the posterior, of which the last round's runs may not all be."""
        arrays = result.arrays
        if not problem.request.method.only_weights and "predictions.posterior" in arrays:
            files = self._files(problem)
            files.write_iteration(
                files.last_iteration(),
                result.summary.diagnostics.model_runs,
                problem.parameters.positions_of(arrays["members"]),
                {name: arrays[f"posterior.{name}"] for name in result.summary.shapes},
                arrays["predictions.posterior"],
            )
        self.publish()

    def run_single(self, problem: Problem, name: str) -> Vector:
        """Run one member or the members' mean, as NOPTMAX -2 does, and return the predictions."""
        positions, parameters = np.arange(problem.size), problem.parameters
        names = list(map(str, member_names(problem, positions)))
        if name not in (MEAN, *names):
            cause = f"there is no member {quoted(name)}"
            raise InvalidInputError("ies_run_realname", cause, f"Give one of {listed(names)}.")
        positions = positions if name == MEAN else positions[[names.index(name)]]
        middle = parameters.draw(problem.seed, positions).mean(axis=0, keepdims=True)
        values = parameters.physical(middle)
        output = problem.model.run_members(values, positions[:1], 0, maps=False)
        if output.failures:
            printed = last_lines(b"".join(output.logs))
            raise ComputationError(f"The run failed: {output.failures[0]}\n{printed}".strip())
        self._files(problem).write_single(name, int(positions[0]), values, output.predictions)
        self.publish()
        return np.asarray(output.predictions[0])

    def _files(self, problem: Problem) -> ReportFiles:
        self._may_write_beside()
        return ReportFiles(self._case, problem, self._folder, self._withdraw)

    def _withdraw(self, path: Path) -> None:
        """Remove the copy of a file that is about to change: it would then pass for the user's."""
        if not self.obstacle:
            (self.beside / path.name).unlink(missing_ok=True)

    def publish(self) -> None:
        if not self._may_write_beside():
            return
        own = {path.name: path for path in self._reports_in(self._folder)}
        for path in self._reports_in(self.beside):
            if path.name not in own or not filecmp.cmp(path, own[path.name]):
                path.unlink()
        for name, path in own.items():
            if not (self.beside / name).exists():
                with path.open("rb") as source, whole_file(self.beside / name) as copy:
                    shutil.copyfileobj(source, copy)
                shutil.copystat(path, self.beside / name)

    def _reports_in(self, folder: Path) -> list[Path]:
        return [path for path in folder.iterdir() if self._names.fullmatch(path.name)]

    def _may_write_beside(self) -> bool:
        if not all(map(self._is_copy, self._reports_in(self.beside))):
            self.obstacle = "files beside the case have such names"
        return self.obstacle is None

    def _is_copy(self, path: Path) -> bool:
        if path.is_symlink() or path in self._case.sources:
            return False
        twins = (run / path.name for run in self._runs)
        # An empty one is what a full disk left.
        return not path.stat().st_size or any(
            twin.exists() and filecmp.cmp(twin, path) for twin in twins
        )
