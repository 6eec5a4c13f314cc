"""A queue as the driver's executor, and for a single run."""

import logging
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from etda_core.errors import ComputationError
from etda_core.models.simulators.base import Values
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.running import MemberRun
from etda_core.runs.base import Run
from etda_core.runs.executors import Executor
from etda_core.runs.journal import Journal
from etda_core.runs.queue.dispatch import Dispatch, run_name, withdraw
from etda_core.runs.queue.folder import Done, QueueFolder
from etda_core.runs.queue.schedulers import scheduler_of
from etda_core.runs.state import State, outcome

_LOOK_SECONDS = (0.1, 2.0)
"""The least and the most between two looks at the folder: a hundredth of the round's time."""


def shared_folder(purpose: str) -> Path:
    """Make a folder here, since a node does not see this machine's temporary files."""
    return Path(tempfile.mkdtemp(prefix=f"{purpose}-", suffix=".etda", dir=Path.cwd()))


class Queued(Executor):
    """With a `folder`, the jobs outlive a process that is killed, and the next takes them up."""

    def __init__(self, queue: Queue, folder: Path | None, *, shares_limit: bool = False) -> None:
        scheduler_of(queue).require_programs()
        self._is_temporary, self.folder = folder is None, folder or shared_folder("queue")
        self.dispatch = Dispatch(queue, self.folder, shares_limit=shares_limit)

    def submit(self, run: Run, batches: Sequence[int]) -> None:
        self._model = model = cast(SimulatorModel, run.problem.model)
        positions = run.positions()

        def arguments(row: int) -> tuple[Values, int, int]:
            return model.arguments(run.values(slice(row, row + 1)), positions[row], run.round)

        runs = {row: partial(arguments, row) for row in batches}
        self.dispatch.offer(run.round, model.runner.run, runs)

    def poll(self) -> Iterator[tuple[int, State]]:
        for batch, done in self._collect():
            yield batch, _outcome(self._model, done)

    def _collect(self) -> Iterator[tuple[int, Done]]:
        least, most = _LOOK_SECONDS
        time.sleep(min(max(least, self.dispatch.age / 100), most))
        return self.dispatch.collect()

    def running(self) -> Mapping[int, float]:
        return self.dispatch.running

    def cancel(self, batch: int) -> None:
        self.dispatch.give_up(batch)

    def describe(self, done: int) -> str:
        return self.dispatch.describe(done)

    def close(self) -> None:
        try:
            _withdraw_or_warn(self.folder)
        finally:
            if self._is_temporary:
                shutil.rmtree(self.folder, ignore_errors=True)

    def call(self, work: Callable[..., Any], *arguments: Any, show: Callable[[str], None]) -> Done:
        """Have one job call `work`. `show` is told how it stands, and may raise to end the wait."""
        with closing(self):
            self.dispatch.offer(0, work, {0: lambda: arguments})
            while not (ended := list(self._collect())):
                show(self.describe(0))
        return ended[0][1]


def send_runs(
    model: SimulatorModel, queue: Queue, folder: Path, show: Callable[[str], None]
) -> None:
    """Give each run that the model is asked for with no driver a job of its own."""

    def perform(values: Values, number: int, step: int) -> MemberRun:
        done = Queued(queue, folder).call(model.runner.run, values, number, step, show=show)
        return _member_run(done)

    model.perform = perform


def leave_queue(run: Run, journal: Journal, path: Path) -> None:
    """For a run that goes on without its cluster: cancel the jobs, and keep what they finished."""
    if not path.exists():
        return
    _withdraw_or_warn(path)
    folder, model = QueueFolder(path), cast(SimulatorModel, run.problem.model)
    for batch in range(run.offered):
        with suppress(FileNotFoundError):
            done = folder.read("done", run_name(run.round, batch))
            journal.batch_ran(run, batch, _outcome(model, done))
    shutil.rmtree(path, ignore_errors=True)


def _withdraw_or_warn(path: Path) -> None:
    """A scheduler that is away must not cost the result."""
    try:
        withdraw(path)
    except ComputationError as error:
        logging.getLogger("etda.queue").warning("%s", error)


def _outcome(model: SimulatorModel, done: Done) -> State:
    return outcome(model.output_of(_member_run(done)), done.seconds)


def _member_run(done: Done) -> MemberRun:
    if done.cause is None:
        return cast(MemberRun, done.value)
    return MemberRun(None, done.cause, done.value.log if done.value else b"")
