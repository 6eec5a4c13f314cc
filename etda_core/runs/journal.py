"""What is kept of a job while it runs, so that it can be looked at, and go on after a crash."""

from etda_core.runs.archive import RunArchive
from etda_core.runs.base import Round, Run
from etda_core.runs.state import State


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
        if self._archive and run.problem.keeps_runs:
            self._archive.add(run, round)

    def save(self, run: Run) -> None:
        """Keep a checkpoint, and `Run.result_so_far`."""
