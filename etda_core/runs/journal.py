"""What is kept of a job while it runs, so that it can be looked at, and go on after a crash."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from etda_core.problem.earlier import EarlierJob, Signature
from etda_core.runs.archive import RunArchive
from etda_core.runs.base import Round, Run
from etda_core.runs.state import State
from etda_core.support.files import Folder


class Journal:
    """This one keeps only the runs, if it is given an archive for them."""

    def __init__(self, archive: RunArchive | None = None) -> None:
        self._archive = archive

    def round_begins(self, run: Run) -> None: ...

    def outcome(self, run: Run, batch: int) -> State | None:
        """Return what a batch of this round gave before the job was interrupted."""
        return None

    def batch_ran(self, run: Run, batch: int, outcome: State) -> None: ...

    def round_ran(self, run: Run, round: Round) -> None:
        if not (self._archive and run.problem.keeps_runs):
            return
        if run.round == 0 and run.problem.earlier:
            self._archive.take_over(run.problem.earlier.paths)
        if run.offered:
            self._archive.add(run, round)

    def save(self, run: Run) -> None:
        """Keep a checkpoint, and `Run.result_so_far`."""


class TemporaryJournal(Journal):
    """Keeps the runs on disk for as long as this process holds their result, if there is room."""

    def __init__(self) -> None:
        super().__init__()
        self._is_full = False

    def round_ran(self, run: Run, round: Round) -> None:
        if self._is_full or run.problem.request.method.moves_chains or not run.problem.keeps_runs:
            return
        try:
            if self._archive is None:
                self._files = _TemporaryFiles()
                self._archive = RunArchive(self._files)
            super().round_ran(run, round)
        except OSError:
            self._is_full, self._archive = True, None

    def as_earlier_job(self, signature: Signature | None) -> EarlierJob:
        if self._archive is None:
            return EarlierJob(None, [])
        return EarlierJob(signature, self._archive.reusable(), self._files)


class _TemporaryFiles(Folder):
    def __init__(self) -> None:
        super().__init__(Path(tempfile.mkdtemp(prefix="etda-runs-")), durable=False)
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(path, ignore_errors=True)
