"""What a job does on its node: python -m etda_core.runs.queue.job FOLDER NAME TIME_LIMIT."""

import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from etda_core.runs.queue.folder import Done, QueueFolder, Ticket
from etda_core.support.processes import cancelled_by

OUT_OF_MEMORY = "its job ran out of memory"

_LAST_START_SECONDS = 300
"""An older job takes no further run, so that others get their turn on the node."""
_IDLE_SECONDS = 10
"""It waits this long for the next round, which spares short runs a second wait in the queue."""
_LOOK_SECONDS = 0.2
_LONGEST_SILENCE = 30
_SIGNAL_SECONDS = 1.0


class Job:
    def __init__(self, folder: QueueFolder, name: str, time_limit: float) -> None:
        self._folder, self._name, self._time_limit = folder, name, time_limit
        self._work: Callable[[str], Any] = lru_cache(1)(lambda key: folder.read("work", key))
        self._seconds: list[float] = []

    def serve(self) -> None:
        started = busy = time.monotonic()
        for ticket in self._folder.tickets():
            if ticket.job == self._name:  # The scheduler has started this job anew.
                self._folder.change(ticket, Ticket(ticket.run))
        while self._has_time(time.monotonic() - started):
            if self._claim():
                self._perform()
                busy = time.monotonic()
            elif time.monotonic() < busy + _IDLE_SECONDS and self._folder.ledger.exists():
                time.sleep(_LOOK_SECONDS)
            else:
                return

    def _has_time(self, age: float) -> bool:
        if not self._seconds:
            return True
        return age < min(_LAST_START_SECONDS, 0.9 * self._time_limit - 2 * max(self._seconds))

    def _claim(self) -> bool:
        for ticket in self._folder.tickets():
            self._ticket = Ticket(ticket.run, self._name, len(self._seconds))
            if not ticket.job and self._folder.change(ticket, self._ticket):
                return True
        return False

    def _perform(self) -> None:
        folder, run, withdrawn = self._folder, self._ticket.run, threading.Event()
        try:
            if not (folder.path / "done" / run).exists():
                with ThreadPoolExecutor(1) as pool:
                    future = pool.submit(self._run, run, withdrawn)
                    while not withdrawn.is_set() and wait([future], self._silence).not_done:
                        self._report(withdrawn)
                if not withdrawn.is_set():
                    folder.write("done", run, future.result())
        except OSError:  # such as a full disk, which says nothing about the member
            if folder.change(self._ticket, Ticket(run)):
                raise
        folder.remove("tickets", self._ticket.name)

    @property
    def _silence(self) -> int:
        return min(1 + self._ticket.seconds // 10, _LONGEST_SILENCE)

    def _report(self, withdrawn: threading.Event) -> None:
        """The pauses are added up, since a clock would also count the time of a suspended job."""
        later = self._ticket._replace(seconds=self._ticket.seconds + self._silence)
        with suppress(OSError):  # The file server may come back.
            if self._folder.change(self._ticket, later):
                self._ticket = later
            else:
                withdrawn.set()

    def _run(self, run: str, withdrawn: threading.Event) -> Done:
        key, arguments = self._folder.read("inputs", run)
        work, kills, start = self._work(key), memory_kills(), time.perf_counter()
        with cancelled_by(withdrawn):
            value = work(*arguments)
        self._seconds.append(time.perf_counter() - start)
        if not (done := Done(value, self._seconds[-1])).has_failed:
            return done
        # A scheduler that ends a job may signal the model first. That is not the member's failure.
        time.sleep(_SIGNAL_SECONDS)
        return done._replace(cause=OUT_OF_MEMORY) if memory_kills() > kills else done


def memory_kills(root: Path = Path("/")) -> int:
    """Count the processes that Linux has killed for memory in this one's control group.

    Under such a limit only the model is killed, and the job goes on.
    """
    with suppress(OSError):
        groups = (root / "proc/self/cgroup").read_text()
        for pattern, counters in (
            (r"^\d+:memory:(.*)$", "sys/fs/cgroup/memory{}/memory.oom_control"),
            (r"^0::(.*)$", "sys/fs/cgroup{}/memory.events"),
        ):
            if group := re.search(pattern, groups, re.MULTILINE):
                text = (root / counters.format(group[1])).read_text()
                return sum(map(int, re.findall(r"^oom_kill (\d+)$", text, re.MULTILINE)))
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # LSF's first signal
    Job(QueueFolder(Path(sys.argv[1])), sys.argv[2], float(sys.argv[3])).serve()
