"""The one loop, which takes a job from round to round wherever its model runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

from etda_core.errors import ComputationError
from etda_core.models.simulators.running import last_lines
from etda_core.runs.base import Progress, Run
from etda_core.runs.executors import Executor
from etda_core.runs.giving_up import patience_with, stop_if_hopeless
from etda_core.runs.journal import Journal
from etda_core.runs.state import State

_SAVE_SECONDS = 1.0
_SAVE_SHARE = 0.05
"""The most of a built-in model's job that goes to checkpoints and results so far."""


class Driver:
    def __init__(
        self,
        run: Run,
        executor: Executor,
        journal: Journal | None = None,
        report: Callable[[Progress], None] = lambda _: None,
    ) -> None:
        self._run, self._executor, self._report = run, executor, report
        self._journal = journal or Journal()
        self._next_save = time.monotonic() + _SAVE_SECONDS
        self._failed_log = b""

    def finish(self) -> None:
        """Run the rounds that are left. An executor or a journal may raise to pause the job."""
        run = self._run
        with closing(self._executor):
            while not run.done:
                self._play_round()
                self._save()
                run.forget_round()
        self._report(run.progress())

    def _play_round(self) -> None:
        run, self._failed_log = self._run, b""
        self._journal.round_begins(run)
        try:
            run.tell(self._outcomes(), lambda round: self._journal.round_ran(run, round))
        except ComputationError as error:
            if not (printed := last_lines(self._failed_log)):
                raise
            message = f"{error}\nThe first run that failed printed:\n{printed}"
            raise ComputationError(message) from None

    def _save(self) -> None:
        """Rounds of a model that is not built in are dear, so each one is saved."""
        run, start = self._run, time.monotonic()
        if run.done or start >= self._next_save or not run.problem.abilities.built_in:
            self._journal.save(run)
            pause = max(_SAVE_SECONDS, (time.monotonic() - start) / _SAVE_SHARE)
            self._next_save = time.monotonic() + pause

    def _outcomes(self) -> Iterator[State]:
        """Yield the round's outcomes in order, each as soon as those before it have come."""
        run, first = self._run, list[State]()
        count, ended, told = len(run.batches()), dict[int, State](), 0
        for batch, outcome in self._as_they_end(count):
            ended[batch] = outcome
            while told in ended:
                outcome = ended.pop(told)
                if outcome["failures"] and outcome.get("logs"):
                    self._failed_log = self._failed_log or outcome["logs"][0].tobytes()
                first.append({"failures": outcome["failures"]})
                stop_if_hopeless(run, first)
                told += 1
                yield outcome

    def _as_they_end(self, count: int) -> Iterator[tuple[int, State]]:
        run, executor, journal = self._run, self._executor, self._journal
        patience, seconds, waiting = patience_with(run), list[float](), list[int]()
        for batch in range(count):
            if (kept := journal.outcome(run, batch)) is None:
                waiting.append(batch)
            else:
                seconds.append(kept["seconds"])
                yield batch, kept
        out, overdue = 0, dict[int, str]()

        def report() -> None:
            left = len(waiting) + out
            now, detail = run.progress(1 - left / count), executor.describe(count - left)
            self._report(now._replace(stage=f"{now.stage}: {detail}") if detail else now)

        while waiting or out:
            report()
            if some := waiting[: (executor.capacity or count) - out]:
                executor.submit(run, some)
                waiting, out = waiting[len(some) :], out + len(some)
            for batch, outcome in executor.poll():
                if not outcome["failures"]:
                    seconds.append(outcome["seconds"])
                elif batch in overdue:
                    outcome["failures"] = [(0, overdue[batch])]
                journal.batch_ran(run, batch, outcome)
                out -= 1
                report()
                yield batch, outcome
            running = executor.running()
            for batch in running.keys() - overdue.keys():
                if cause := patience.cause(running[batch], seconds, list(running.values())):
                    overdue[batch] = cause
                    executor.cancel(batch)
