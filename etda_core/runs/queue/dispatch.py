"""Getting a round's runs done by a queue's jobs, whatever becomes of those."""

import math
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from etda_core.errors import ComputationError
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.running import MemberRun
from etda_core.runs.queue.arrays import LATE_SECONDS, Arrays, Ledger, read_ledger
from etda_core.runs.queue.folder import Done, QueueFolder, Ticket
from etda_core.runs.queue.job import OUT_OF_MEMORY
from etda_core.runs.queue.schedulers import Job, SchedulerError

_ASK_SECONDS = (5.0, 30.0)
"""The least and the most between two queries. It is a tenth of the round's time so far."""
_JOB_SECONDS = 20
"""Short runs get a job for each so many seconds of work."""
_FEW_JOBS = 4
"""What short runs get at least, and all runs until it is known how long they take."""
_MOST_CRASHES, _MOST_LOSSES = 3, 20
_UNREADABLE = (FileNotFoundError, EOFError, UnpicklingError)
"""On a network file system, a file's name may come before its content."""


class Dispatch:
    """It takes over whatever an earlier process left in the folder."""

    def __init__(self, queue: Queue, path: Path, *, shares_limit: bool = False) -> None:
        self._folder = QueueFolder(path)
        ledger = read_ledger(self._folder) or Ledger(queue=queue)
        if ledger.queue.system != queue.system:
            withdraw(path)
            ledger = Ledger(queue=queue)
        ledger.was_accepted &= ledger.queue == queue
        ledger.queue, self._ledger = queue, ledger
        self._arrays = Arrays(self._folder, ledger, shares_limit)
        self._open: dict[str, int] = {}
        self._running: dict[int, float] = {}

    def offer(
        self,
        round: int,
        work: Callable[..., Any],
        runs: Mapping[int, Callable[[], tuple[Any, ...]]],
    ) -> None:
        """Have `work` called on the nodes, once with the arguments that each of `runs` returns."""
        folder, ledger = self._folder, self._ledger
        self._open = {run_name(round, number): number for number in runs}
        folder.make()
        folder.keep_only(self._open, "tickets", "inputs", "done")
        if ledger.round != round:
            ledger.round, ledger.offered, ledger.losses = round, time.time(), {}
        self._arrays.save()
        known = {*folder.names("inputs"), *folder.names("done")}
        if not known:
            folder.keep_only((), "work")
        if new := [run for run in self._open if run not in known]:
            folder.write("work", key := secrets.token_hex(8), work)
        for run in new:
            folder.write("inputs", run, (key, runs[self._open[run]]()))
            folder.issue(run)

    @property
    def age(self) -> float:
        """Of the round, in seconds."""
        return time.time() - self._ledger.offered

    @property
    def running(self) -> Mapping[int, float]:
        """For how many seconds each run has been on its node."""
        return self._running

    def describe(self, done: int) -> str:
        waiting, remark = len(self._open) - len(self._running), self._ledger.remark
        counts = f"{waiting} waiting, {len(self._running)} running, {done} done"
        return (f"{counts} ({remark})" if remark else counts) * bool(self._open)

    def collect(self) -> Iterator[tuple[int, Done]]:
        """Yield the runs that have ended. Each stays in the folder until the caller has it safe."""
        folder, ledger = self._folder, self._ledger
        ended = [run for run in folder.names("done") if run in self._open]
        for run in ended:
            try:
                done: Done = folder.read("done", run)
            except _UNREADABLE:
                continue
            self._running.pop(number := self._open.pop(run), None)
            if not done.has_failed:
                ledger.finished, ledger.seconds = ledger.finished + 1, ledger.seconds + done.seconds
            ledger.fruitless = 0
            yield number, done
            for part in ("tickets", "inputs", "done"):
                folder.remove(part, run)
        if ended:
            self._arrays.save()
        least, most = _ASK_SECONDS
        if self._open and abs(time.time() - ledger.asked) >= min(max(least, self.age / 10), most):
            self._tend()
        claims = (ticket for ticket in self._tickets() if ticket.job)
        self._running = {self._open[ticket.run]: ticket.seconds for ticket in claims}

    def give_up(self, number: int) -> None:
        """Fail a run. Its job stops it on finding the ticket gone."""
        (run,) = (run for run, one in self._open.items() if one == number)
        self._folder.write("done", run, Done(None, self._running[number], "the run was stopped"))
        self._folder.keep_only(self._open.keys() - {run}, "tickets")

    def _tickets(self) -> list[Ticket]:
        return [ticket for ticket in self._folder.tickets() if ticket.run in self._open]

    def _tend(self) -> None:
        ledger, scheduler = self._ledger, self._arrays.scheduler
        self._folder.keep_only(self._open, "tickets")
        # Listed first, so that no claim is newer than what the scheduler says of its job.
        tickets, ledger.remark = self._tickets(), ""
        try:
            jobs = self._arrays.jobs()
            unlisted = self._account_for(tickets, {job.name: job for job in jobs})
            tickets, queued = self._tickets(), [job for job in jobs if job.state == "waiting"]
            if waiting := sum(not ticket.job for ticket in tickets):
                self._arrays.provide(self._jobs_for(tickets), waiting, unlisted, jobs)
                if queued and waiting == len(tickets):
                    ledger.remark = queued[0].detail
            elif queued:
                with suppress(SchedulerError):  # One may just have ended.
                    scheduler.cancel(queued)
        except SchedulerError as error:
            ledger.remark = f"waiting for {scheduler.title}: {error}"
        ledger.asked = time.time()
        self._arrays.save()

    def _jobs_for(self, tickets: list[Ticket]) -> int:
        ledger, runs = self._ledger, len(tickets)
        if not ledger.finished:
            return min(runs, _FEW_JOBS) if self.age < _JOB_SECONDS else runs
        if min((ticket.seconds for ticket in tickets if ticket.job), default=0) >= _JOB_SECONDS:
            return runs  # Those that have finished were only the quick ones.
        work = runs * ledger.seconds / ledger.finished
        return min(runs, max(_FEW_JOBS, math.ceil(work / _JOB_SECONDS)))

    def _account_for(self, tickets: list[Ticket], jobs: Mapping[str, Job]) -> int:
        """Deal with runs whose jobs are gone, and return how many of those may be running still."""
        ledger, now = self._ledger, time.time()
        silent = dict.fromkeys(self._open.keys() - {ticket.run for ticket in tickets}, "")
        for ticket in (ticket for ticket in tickets if ticket.job):
            job = jobs.get(ticket.job)
            if job and job.state == "running":
                ledger.fruitless = 0
            elif job and job.state == "waiting":  # The scheduler has put it back in the queue.
                self._try_again(ticket, "it was requeued", _MOST_LOSSES)
                with suppress(SchedulerError):  # which may hold it back for minutes
                    self._arrays.scheduler.cancel([job])
            elif not self._judge(ticket, job.detail if job else ""):
                silent[ticket.name] = ticket.job
        ledger.silent_since = {name: ledger.silent_since.get(name, now) for name in silent}
        for name, since in ledger.silent_since.items():
            if now > since + LATE_SECONDS and silent[name]:
                self._try_again(Ticket.named(name), "with no known cause", _MOST_LOSSES)
            elif now > since + LATE_SECONDS:
                self._folder.remove("done", name)  # if it cannot be read
                self._folder.issue(name)
        return sum(bool(job) and job not in jobs for job in silent.values())

    def _judge(self, ticket: Ticket, detail: str) -> bool:
        """Return False if the job's end shows no fault, so that its output may only be late."""
        queue, output = self._ledger.queue, self._folder.output_of(ticket.job)
        match self._arrays.scheduler.ending(f"{detail}\n{output.decode(errors='replace')}"):
            case None:
                return False
            case "memory":
                self._fail(ticket, OUT_OF_MEMORY)
            case "time" if not ticket.earlier_runs:  # A later run did not have all of the time.
                self._fail(
                    ticket, "its job ran out of time" + f" ({queue.time})" * bool(queue.time)
                )
            case "failed":
                self._try_again(ticket, detail.strip(), _MOST_CRASHES)
            case _:
                self._try_again(ticket, detail.strip(), _MOST_LOSSES)
        return True

    def _try_again(self, ticket: Ticket, how: str, most: int) -> None:
        self._ledger.fruitless = 0
        losses = self._ledger.losses[ticket.run] = self._ledger.losses.get(ticket.run, 0) + 1
        if losses < most:
            self._folder.change(ticket, Ticket(ticket.run))
        else:
            self._fail(ticket, f"its job was lost {losses} times ({how})")

    def _fail(self, ticket: Ticket, cause: str) -> None:
        folder = self._folder
        if folder.remove("tickets", ticket.name) and ticket.run not in folder.names("done"):
            value = MemberRun(None, cause, folder.output_of(ticket.job))
            folder.write("done", ticket.run, Done(value, ticket.seconds, cause))


def run_name(round: int, number: int) -> str:
    return f"{round}-{number:07}"


def withdraw(path: Path) -> None:
    """Leave no job of this folder in the queue. Only runs that have succeeded stay in it."""
    if (ledger := read_ledger(folder := QueueFolder(path))) is None:
        return
    folder.keep_only((), "tickets", "inputs")
    arrays = Arrays(folder, ledger)
    try:
        arrays.cancel()
    except SchedulerError as error:
        raise ComputationError(
            f"The jobs named {ledger.prefix}* could not be cancelled: {error}. "
            "They have nothing left to run, and will end by themselves."
        ) from None
    finally:
        folder.keep_only((), "tickets")  # A job may have renamed its own meanwhile.
    for run in folder.names("done"):
        with suppress(*_UNREADABLE):
            if folder.read("done", run).has_failed:
                folder.remove("done", run)
    ledger.round, ledger.fruitless, ledger.asked, ledger.refused_since = None, 0, 0, None
    if folder.has_runs:
        arrays.save()
    else:
        shutil.rmtree(path, ignore_errors=True)
