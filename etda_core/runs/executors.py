"""Where a round's batches run. The service's workers and clients are one more, in `etda_worker`."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from etda_core.models.base import ModelOutput
from etda_core.models.predictions import PredictionTable
from etda_core.runs.base import Run
from etda_core.runs.state import State, outcome
from etda_core.spec.models import PredictionsBody
from etda_core.spec.parsing import parse
from etda_core.support.arrays import FloatArray
from etda_core.support.processes import cancelled_by

ModelFunction: TypeAlias = Callable[[dict[str, FloatArray]], ArrayLike]
"""From each prior's values, members first, to members × observations."""

_POLL_SECONDS = 0.2


class Executor(ABC):
    """Batches are known by their index in `Run.batches`."""

    capacity: int | None = None
    """How many batches it takes at a time; None for a whole round."""

    @abstractmethod
    def submit(self, run: Run, batches: Sequence[int]) -> None: ...

    @abstractmethod
    def poll(self) -> Iterable[tuple[int, State]]:
        """Return the outcomes that are new, after waiting a moment for one."""

    def running(self) -> Mapping[int, float]:
        """Return for how many seconds each batch has run, of those that can be cancelled."""
        return {}

    def cancel(self, batch: int) -> None:
        """Stop one of `running`. Its outcome still comes, as a failure."""
        raise NotImplementedError

    def describe(self, done: int) -> str:
        """Say how the round stands, where the share that is done says too little."""
        return ""

    def close(self) -> None:  # noqa: B027
        """Leave nothing running."""


class InProcess(Executor):
    """Runs a built-in model, which shares out the cores itself, one batch after another."""

    capacity: int | None = 1

    def submit(self, run: Run, batches: Sequence[int]) -> None:
        self._run, self._batches = run, batches

    def poll(self) -> Iterable[tuple[int, State]]:
        rows = self._run.batches()
        return ((batch, self._evaluate(self._run, rows[batch])) for batch in self._batches)

    def _evaluate(self, run: Run, rows: slice) -> State:
        return run.evaluate(rows)


class Function(InProcess):
    """Runs the caller's own function, as an "external" model."""

    def __init__(self, model: ModelFunction) -> None:
        self._model = model

    def _evaluate(self, run: Run, rows: slice) -> State:
        start, table = time.perf_counter(), run.observations.table
        values = {name: members.copy() for name, members in run.values().items()}
        found, shape = self._model(values), (len(run.member_ids()), len(run.observations))
        if type(found) is np.ndarray and found.dtype == float and found.shape == shape:
            # As lists, they would take four times the memory.
            output = ModelOutput(np.where(np.isfinite(found), found, np.nan))
            return outcome(output, time.perf_counter() - start)
        body = parse(PredictionsBody, {"predictions": found})
        expected = PredictionTable(
            run.member_ids(),
            len(run.observations),
            table.names,
            "predictions",
            kept=table.reading.kept,
        )
        output = expected.read(body.predictions, run.problem.inputs)
        return outcome(output, time.perf_counter() - start)


class _Command(NamedTuple):
    future: Future[State]
    cancelled: threading.Event
    started: float


class Commands(Executor):
    """Runs a simulator's members side by side on this machine."""

    def __init__(self, jobs: int) -> None:
        self.capacity = jobs
        self._pool = ThreadPoolExecutor(jobs, "etda-command")
        self._out: dict[int, _Command] = {}

    def submit(self, run: Run, batches: Sequence[int]) -> None:
        for batch in batches:
            cancelled = threading.Event()
            future = self._pool.submit(self._evaluate, run, batch, cancelled)
            self._out[batch] = _Command(future, cancelled, time.monotonic())

    def _evaluate(self, run: Run, batch: int, cancelled: threading.Event) -> State:
        with cancelled_by(cancelled):
            return run.evaluate(slice(batch, batch + 1))

    def poll(self) -> Iterable[tuple[int, State]]:
        wait([one.future for one in self._out.values()], _POLL_SECONDS, FIRST_COMPLETED)
        ended = [batch for batch, one in self._out.items() if one.future.done()]
        return ((batch, self._out.pop(batch).future.result()) for batch in ended)

    def running(self) -> Mapping[int, float]:
        now = time.monotonic()
        return {batch: now - one.started for batch, one in self._out.items()}

    def cancel(self, batch: int) -> None:
        self._out[batch].cancelled.set()

    def close(self) -> None:
        for batch in self._out:
            self.cancel(batch)
        self._pool.shutdown(cancel_futures=True)
