"""The driver's executor and journal in a worker. Waiting for others ends the worker's claim."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from etda_core.errors import ComputationError, required
from etda_core.models.simulators.model import SimulatorModel
from etda_core.runs.archive import RunArchive
from etda_core.runs.base import Run
from etda_core.runs.ensemble import EnsembleRun
from etda_core.runs.executors import InProcess
from etda_core.runs.journal import Journal
from etda_core.runs.state import State, load_state, save_state
from etda_worker.compute.link import Link
from etda_worker.compute.members import failed_member, save_offer
from etda_worker.records.record import Assignment, Record
from etda_worker.store import FileStore
from etda_worker.store.contents import StoredResult, archive_of
from etda_worker.store.result_writer import ResultWriter, result_writer

Ending: TypeAlias = dict[str, Any]
"""The arguments of one of the `endings` in records.lua."""

SPREAD_FROM_BATCHES = 3


class PausedError(Exception):
    """The job goes no further in this process."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


def _is_handed_out(run: Run) -> bool:
    abilities = run.problem.abilities
    is_large = len(run.batches()) >= SPREAD_FROM_BATCHES
    return is_large or (abilities.runnable and not abilities.built_in)


class StoreJournal(Journal):
    """A study's jobs have no `writer`, and keep neither their runs nor results so far."""

    def __init__(
        self, store: FileStore, record: Record, link: Link, writer: ResultWriter | None
    ) -> None:
        archive: RunArchive | None = archive_of(store, record) if writer else None
        super().__init__(archive)
        self._store, self._record, self._link, self._writer = store, record, link, writer

    def round_begins(self, run: Run) -> None:
        if self._writer and isinstance(run, EnsembleRun) and not _is_handed_out(run):
            with run.timed("model"):
                self._writer.write_ahead(run.settled_arrays())

    def save(self, run: Run) -> None:
        """A round that is handed out is saved with that."""
        if run.done:
            return
        if self._writer and (so_far := run.result_so_far()) is not None:
            folder = f"{self._record.folder}/so-far/{self._record.token}-{run.round}"
            with result_writer(StoredResult(self._store, folder)) as writer:
                self._link.send(so_far=writer.save(so_far))
        if self._is_saved_here(run) and self._link.must_give_way(self.checkpoint(run)):
            raise PausedError({"ending": "gave_way"})

    def _is_saved_here(self, run: Run) -> bool:
        return not _is_handed_out(run)

    def checkpoint(self, run: Run) -> str:
        key = f"{self._record.folder}/work/checkpoint-{uuid.uuid4().hex}.npz"
        with self._store.writing(key) as stream:
            save_state(stream, run.snapshot())
        return key


class Workers(InProcess):
    """Gives a round to the client or to all workers, unless it is best done here.

    The job is claimed again once all the outcomes are in, and they come with that claim.
    """

    capacity = None

    def __init__(self, store: FileStore, assignment: Assignment, journal: StoreJournal) -> None:
        self._store, self._assignment, self._journal = store, assignment, journal

    def submit(self, run: Run, batches: Sequence[int]) -> None:
        super().submit(run, batches)
        record = self._assignment.record
        self._is_answered = bool(self._assignment.outcomes) and record.round == run.round
        if self._is_answered or not _is_handed_out(run):
            return
        ending = run.progress()._asdict() | {"round": run.round}
        ending["checkpoint"] = self._journal.checkpoint(run)
        if run.problem.request.model.type != "external":
            after = run.progress(1.0).fraction
            spread = {"ending": "spread", "count": len(batches), "fraction_after": after}
            raise PausedError(ending | spread)
        offer = f"{record.folder}/work/round-{run.round}/offer-{record.token}"
        save_offer(self._store, offer, run)
        stage = f"waiting for the predictions of step {run.round}"
        raise PausedError(ending | {"ending": "waiting", "offer": offer, "stage": stage})

    def poll(self) -> Iterable[tuple[int, State]]:
        return enumerate(self._answers()) if self._is_answered else super().poll()

    def _answers(self) -> Iterator[State]:
        for outcome in self._assignment.outcomes:
            if outcome.file is not None:
                yield load_state(self._store.local_path(outcome.file))
            elif isinstance(self._run.problem.model, SimulatorModel):
                yield failed_member(self._run, required(outcome.error))
            else:
                raise ComputationError(f"A batch of members failed. {outcome.error}")
