"""The folder that etda shares with its jobs.

work/<key>      a function, which many runs share
inputs/<run>    the function's key, and its arguments
tickets/<run>   an empty file while the run waits; a job claims the run by renaming it
done/<run>      what came of it
jobs/           each array's script, and each job's output
ledger.json     what has been submitted

A rename is atomic on a network file system too, whatever a listing shows, so one job gets a run.
Only the folder's owner may enter it, since its files are pickles.
"""

import os
import pickle
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from etda_core.support.files import whole_file

_LOG_BYTES = 2**14


class Ticket(NamedTuple):
    """It is all in the file's name, so that one listing tells how every run stands."""

    run: str
    job: str = ""
    """Empty while the run waits."""
    earlier_runs: int = 0
    """Of that job."""
    seconds: int = 0
    """For how long the job has said that it runs. A job that is lost says no more."""

    @classmethod
    def named(cls, name: str) -> Self:
        run, *claim = name.split("@")
        return cls(run, claim[0], int(claim[1]), int(claim[2])) if claim else cls(run)

    @property
    def name(self) -> str:
        return "@".join(map(str, self)) if self.job else self.run


class Done(NamedTuple):
    value: Any
    seconds: float
    cause: str | None = None
    """Why the run failed, if the value does not say."""

    @property
    def has_failed(self) -> bool:
        return bool(self.cause or getattr(self.value, "cause", None))


class QueueFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.jobs, self.ledger = self.path / "jobs", self.path / "ledger.json"

    def make(self) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        for part in ("work", "inputs", "tickets", "done", "jobs"):
            (self.path / part).mkdir(exist_ok=True)

    @property
    def has_runs(self) -> bool:
        return bool(self.names("tickets") or self.names("done"))

    def names(self, part: str) -> list[str]:
        with suppress(FileNotFoundError):
            return sorted(name for name in os.listdir(self.path / part) if name[0] != ".")  # noqa: PTH208
        return []

    def write(self, part: str, name: str, content: object) -> None:
        with whole_file(self.path / part / name) as stream:
            pickle.dump(content, stream, pickle.HIGHEST_PROTOCOL)

    def read(self, part: str, name: str) -> Any:
        with (self.path / part / name).open("rb") as stream:
            return pickle.load(stream)

    def remove(self, part: str, name: str) -> bool:
        """Return whether it was there."""
        try:
            (self.path / part / name).unlink()
        except FileNotFoundError:
            return False
        return True

    def keep_only(self, runs: Collection[str], *parts: str) -> None:
        for part in parts:
            for name in self.names(part):
                if Ticket.named(name).run not in runs:
                    self.remove(part, name)

    def tickets(self) -> list[Ticket]:
        return list(map(Ticket.named, self.names("tickets")))

    def issue(self, run: str) -> None:
        (self.path / "tickets" / run).touch()

    def change(self, old: Ticket, new: Ticket) -> bool:
        """Return False if someone else has changed or removed it."""
        target = self.path / "tickets" / new.name
        try:
            target.with_name(old.name).rename(target)
        except FileNotFoundError:
            return target.exists()  # NFS reports a failure if it had to send the request twice.
        return True

    def output_of(self, job: str) -> bytes:
        """Return the end of what a job, and the scheduler on its node, printed."""
        with suppress(OSError), (self.jobs / f"{job}.out").open("rb") as stream:
            stream.seek(max(0, os.fstat(stream.fileno()).st_size - _LOG_BYTES))
            return stream.read()
        return b""
