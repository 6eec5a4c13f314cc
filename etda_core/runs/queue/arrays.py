"""Keeping as many jobs in the queue as the runs need and the limit allows, and no others."""

import fcntl
import math
import secrets
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pydantic import BaseModel, Field

from etda_core.errors import ComputationError
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.running import last_lines
from etda_core.runs.queue.folder import QueueFolder
from etda_core.runs.queue.schedulers import Job, SchedulerError, scheduler_of
from etda_core.support.files import whole_file

LATE_SECONDS = 120
"""Twice the longest that NFS, by default, caches what it knows of a folder."""
_LISTED_SECONDS = 30
"""A scheduler that has accepted an array may take a moment to list it."""
_REFUSED_SECONDS = 3600
_MOST_FRUITLESS = 3
_CANCEL_PAUSES = (0.3, 0.7, 2, 4, 8)


class Array(BaseModel):
    at_once: int
    live: int
    """Its jobs that wait or run."""
    listed_by: float = 0


class Ledger(BaseModel):
    """All that a process needs to take over from another. Times are seconds since 1970."""

    queue: Queue
    prefix: str = Field(default_factory=lambda: f"etda{secrets.token_hex(3)}-")
    """Of the arrays' names, for which PBS shows 15 letters."""
    arrays: dict[str, Array] = {}
    largest: int = 1000
    """Of an array. This is what Slurm and LSF allow by default."""
    was_accepted: bool = False
    refused_since: float | None = None
    fruitless: int = 0
    """The arrays since a job last showed that it works."""
    submitted: float = 0
    remark: str = ""
    """Why the jobs wait, or what is wrong with the scheduler."""

    round: int | None = None
    offered: float = 0
    asked: float = 0
    finished: int = 0
    seconds: float = 0
    """Of the `finished` runs together, which are those that succeeded."""
    losses: dict[str, int] = {}
    silent_since: dict[str, float] = {}
    """For runs that no live job accounts for, by their tickets."""

    @property
    def at_once(self) -> int:
        """The most jobs that can run together."""
        return sum(min(array.at_once, array.live) for array in self.arrays.values())


def read_ledger(folder: QueueFolder) -> Ledger | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return Ledger.model_validate_json(folder.ledger.read_bytes())
    return None


class Arrays:
    """With `shares_limit`, `max_running` holds for this folder and those beside it together."""

    def __init__(self, folder: QueueFolder, ledger: Ledger, shares_limit: bool = False) -> None:
        self._folder, self.ledger, self._shares_limit = folder, ledger, shares_limit
        self.scheduler = scheduler_of(ledger.queue)

    def save(self) -> None:
        with whole_file(self._folder.ledger, durable=True) as stream:
            stream.write(self.ledger.model_dump_json().encode())

    def jobs(self) -> list[Job]:
        """Ask the scheduler, once for all."""
        jobs = self.scheduler.jobs(self.ledger.prefix) if self.ledger.arrays else []
        for name, array in self.ledger.arrays.items():
            own = [job for job in jobs if job.array == name]
            if own or time.time() > array.listed_by:
                array.live, array.listed_by = sum(job.state != "ended" for job in own), 0
        return jobs

    def provide(self, wanted: int, waiting: int, unlisted: int, jobs: list[Job]) -> None:
        """Submit an array if `wanted` jobs call for one. Runs may go on in `unlisted` jobs."""
        ledger = self.ledger
        if ledger.fruitless >= _MOST_FRUITLESS:
            self._stop_if_broken(jobs)
            return
        with self._limit() as limit:
            at_once = min(wanted, limit)
            if (lacking := min(at_once - ledger.at_once - unlisted, waiting)) <= 0:
                return
            # The scheduler limits each array by itself, so this one gets its share of the jobs.
            size = min(math.ceil(wanted * lacking / at_once), waiting, ledger.largest)
            self._submit(size, min(lacking, size))

    @contextmanager
    def _limit(self) -> Iterator[int]:
        limit, parent = self.ledger.queue.max_running, self._folder.path.parent
        if not (limit and self._shares_limit):
            yield limit or sys.maxsize
            return
        with (parent / ".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            others = (QueueFolder(one) for one in parent.iterdir() if one != self._folder.path)
            yield limit - sum(one.at_once for one in map(read_ledger, others) if one)

    def _submit(self, size: int, at_once: int) -> None:
        ledger, scheduler = self.ledger, self.scheduler
        name = f"{ledger.prefix}{len(ledger.arrays) + 1}"
        command = [sys.executable, "-P", "-m", "etda_core.runs.queue.job", str(self._folder.path)]
        own = f'"{name}.${{{scheduler.number_variable}:-1}}" {ledger.queue.seconds or math.inf}'
        script = f"#!/bin/sh\nexec {shlex.join(command)} {own}\n"
        (self._folder.jobs / f"{name}.sh").write_text(script, errors="surrogateescape")
        # It is noted first, and counts until a query shows otherwise: the answer may be lost.
        ledger.arrays[name] = array = Array(at_once=at_once, live=size)
        self.save()
        try:
            scheduler.submit(self._folder.jobs, name, size, at_once)
        except SchedulerError as error:
            if not error.is_outage:
                del ledger.arrays[name]
                if error.is_about_size and size > 1:
                    ledger.largest = size // 2
                    return self._submit(size // 2, min(at_once, size // 2))
                self._stop_if_refused(error)
            raise
        ledger.submitted, ledger.was_accepted, ledger.refused_since = time.time(), True, None
        array.listed_by, ledger.fruitless = ledger.submitted + _LISTED_SECONDS, ledger.fruitless + 1
        self.save()
        return None

    def _stop_if_refused(self, error: SchedulerError) -> None:
        """Options that were accepted before are not at fault, so the cause may pass."""
        ledger = self.ledger
        ledger.refused_since = ledger.refused_since or time.time()
        is_lasting = time.time() > ledger.refused_since + _REFUSED_SECONDS and not ledger.at_once
        if is_lasting or not (ledger.was_accepted or error.is_about_size):
            self.save()
            raise ComputationError(
                f"{self.scheduler.title} refused the job: {error}. "
                "Correct the queue's options, or choose the queue local."
            )

    def _stop_if_broken(self, jobs: list[Job]) -> None:
        ledger, name = self.ledger, f"{list(self.ledger.arrays)[-1]}.1"
        detail = next((job.detail for job in jobs if job.name == name), "")
        may_be_late = time.time() < ledger.submitted + LATE_SECONDS
        if ledger.at_once or (may_be_late and not self.scheduler.ending(detail)):
            return
        message = (
            f"{_MOST_FRUITLESS} times in a row, the jobs ended before a run did "
            f"({detail.strip() or 'with no known cause'}). "
            "The nodes must see etda's Python and its folder, at the same paths."
        )
        if printed := last_lines(self._folder.output_of(name)):
            message += f"\nThe last job printed:\n{printed}"
        raise ComputationError(message)

    def cancel(self) -> None:
        """Cancel every job, and wait a moment for them to go. Raise if that is not certain."""
        cancelled: set[str] = set()
        for pause in _CANCEL_PAUSES if self.ledger.at_once else ():
            if not (live := [job for job in self.jobs() if job.state != "ended"]):
                break
            if new := [job for job in live if job.id not in cancelled]:
                with suppress(SchedulerError):  # One may just have ended.
                    self.scheduler.cancel(new)
                    cancelled |= {job.id for job in new}
            time.sleep(pause)
        else:
            if self.ledger.at_once and not cancelled:
                raise SchedulerError(f"{self.scheduler.title} did not cancel them")
        for array in self.ledger.arrays.values():
            array.live = array.listed_by = 0
