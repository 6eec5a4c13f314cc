"""The files of PESTPP-IES that its users' scripts read."""

import filecmp
import os
import re
import shutil
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import cast

import numpy as np

from etda_core.cases.base import Case
from etda_core.cases.members import write_parameters, write_table
from etda_core.errors import required
from etda_core.priors.members import MemberId
from etda_core.runs.base import Round, Run, usable
from etda_core.runs.ensemble import EnsembleRun
from etda_core.support.arrays import Matrix
from etda_core.support.files import whole_file

_STATISTICS = ("total_runs", "mean", "standard_deviation", "min", "max")


class Reports:
    """Writes them in the run's folder, and beside the control file if nothing is lost by that.

    A file there is etda's only if one of the `runs` still has the same.
    """

    def __init__(self, case: Case, folder: Path, runs: Sequence[Path]) -> None:
        self._case, self._folder, self._runs = case, folder, runs
        self._stem = case.path.stem
        self._names = re.compile(re.escape(self._stem) + r"\.(\d+\.(par|obs)|phi\.actual)\.csv")
        self.beside = case.path.parent
        self.obstacle = (
            None if os.access(self.beside, os.W_OK) else "the case's folder is read-only"
        )
        """Why they are only in the run's folder."""

    def __call__(self, run: Run, round: Round) -> None:
        method, predictions = cast(EnsembleRun, run).method, round.predictions
        if (method and method.offer == "proposals") or not (good := usable(predictions)).any():
            return
        endings = (f"{run.round}.par", f"{run.round}.obs", "phi.actual")
        parameters, outputs, phi = (self._folder / f"{self._stem}.{end}.csv" for end in endings)
        if self._may_write_beside():
            for path in (parameters, outputs, phi):
                (self.beside / path.name).unlink(missing_ok=True)
        ids = list(compress(run.member_ids(), good))
        values = {name: members[good] for name, members in run.values().items()}
        write_parameters(parameters, self._case, run.problem, run.positions()[good], values)
        write_table(outputs, ids, run.observations.names, predictions[good])
        self._add_phi(phi, run, ids, predictions[good])
        self.publish()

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

    def _add_phi(self, path: Path, run: Run, ids: Sequence[MemberId], predictions: Matrix) -> None:
        """PEST's objective function: the squared weighted residuals, of a bound only if broken."""
        residuals, sides = predictions - run.observations.values, run.observations.sides
        residuals[sides * residuals < 0] = 0
        phi = ((residuals * np.array(required(self._case.weights))) ** 2).sum(axis=1)
        spread = phi.std(ddof=1) if len(phi) > 1 else 0.0
        everyone, by_id = run.problem.parameters.members, dict(zip(ids, phi.tolist(), strict=True))
        row = [run.round, run.model_runs + run.offered, phi.mean(), spread, phi.min(), phi.max()]
        row += [by_id.get(member, "") for member in everyone]
        if not path.exists():
            columns = [*_STATISTICS, *map(str, everyone)]
            write_table(path, [], columns, np.empty((0, len(columns))))
        header, *lines = path.read_text(encoding="utf-8").splitlines()
        # A round that was cut short before its checkpoint is reported again.
        lines = [line for line in lines if int(line.partition(",")[0]) < run.round]
        lines = [header.replace("real_name", "iteration", 1), *lines, ",".join(map(str, row))]
        with whole_file(path) as stream:
            stream.write("\n".join([*lines, ""]).encode())
