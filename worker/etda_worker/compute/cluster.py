"""A job whose runs are on a cluster. A worker sees to it for a moment, and is then free again."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.registry import Simulator, load_simulators
from etda_core.runs.base import Run
from etda_core.runs.forecast import ForecastRun
from etda_core.runs.queue.executor import Queued
from etda_core.runs.state import State, load_state, save_state
from etda_worker.compute.members import find_simulator, keep_log
from etda_worker.compute.rounds import PausedError, StoreJournal
from etda_worker.queues import queue_folder
from etda_worker.records.record import Record
from etda_worker.settings import Settings

_PAUSE_SECONDS = (1.0, 30.0)
"""The least and the most between two claims: a tenth of the round's time so far."""


def cluster_of(settings: Settings, run: Run) -> Simulator | None:
    """Return the job's simulator, if the operator has given it a cluster's queue."""
    problem = run.scenario if isinstance(run, ForecastRun) else run.problem  # for the baseline too
    if not isinstance(model := problem.model, SimulatorModel):
        return None
    simulator = load_simulators(settings.simulators).get(model.name)
    return simulator if simulator and simulator.queue.is_cluster else None


class Cluster(Queued):
    """Each claim takes up the jobs of the last. `QueueSweeper` cancels them in the end."""

    def __init__(self, settings: Settings, simulator: Simulator, record: Record, run: Run) -> None:
        folder = queue_folder(settings.data_dir, simulator.name, record.id)
        super().__init__(simulator.queue, folder, shares_limit=True)
        self._settings, self._problem = settings, run.problem
        find_simulator(settings, folder / "runs", run)  # The driver needs its `overdue_factor`.

    def submit(self, run: Run, batches: Sequence[int]) -> None:
        if run.problem is not self._problem:  # A forecast has come to its baseline.
            find_simulator(self._settings, self.folder / "runs", run)
        super().submit(run, batches)
        self._run, self._left, self._has_looked = run, len(batches), False

    def poll(self) -> Iterator[tuple[int, State]]:
        if self._has_looked:
            run, (least, most) = self._run, _PAUSE_SECONDS
            now = run.progress(1 - self._left / run.offered)
            stage = f"{now.stage}: {self.describe(run.offered - self._left)}"
            delay = round(1000 * min(max(least, self.dispatch.age / 10), most))
            ending = {"ending": "on_cluster", "stage": stage, "delay": delay}
            raise PausedError(now._asdict() | ending)
        self._has_looked = True
        for ended in super().poll():
            self._left -= 1
            yield ended

    def cancel(self, batch: int) -> None:
        """Only this claim's driver knows the cause, so it must be the one to get the outcome."""
        super().cancel(batch)
        self._has_looked = False

    def close(self) -> None: ...


class ClusterJournal(StoreJournal):
    """Keeps each run of the round in the store, for the next claim."""

    def _is_saved_here(self, run: Run) -> bool:
        return True

    def _runs(self, round: int) -> str:
        return f"{self._record.folder}/work/cluster-{round}"

    def round_begins(self, run: Run) -> None:
        self._kept = set(self._store.names(self._runs(run.round)))
        if not self._kept:
            with suppress(OSError):  # It then goes with the job.
                self._store.remove(self._runs(run.round - 2))

    def outcome(self, run: Run, batch: int) -> State | None:
        if (name := f"{batch}.npz") not in self._kept:
            return None
        return load_state(self._store.local_path(f"{self._runs(run.round)}/{name}"))

    def batch_ran(self, run: Run, batch: int, outcome: State) -> None:
        keep_log(self._store, self._record, run, batch, outcome)
        with self._store.writing(f"{self._runs(run.round)}/{batch}.npz") as stream:
            save_state(stream, outcome)
