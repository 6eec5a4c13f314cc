"""The folders in which `etda run` keeps its work: run-1, run-2 and so on.

settings.json            the job's file, the command's choices and the fingerprint
job.json                 the request, with its defaults filled in
progress.json            how far it is, or why it failed
checkpoint.npz           the job after its last finished round
members/, logs/          the finished runs of the next round, and what failed runs printed
queue/                   what is shared with a cluster's jobs, while there are any
archive/                 every run of the finished rounds
so-far.npz               the last finished round's result, with its summary
result.npz, summary.json the result
"""

import fcntl
import json
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.arrays.npz import open_npz, write_npz
from etda_core.models.simulators.model import SimulatorModel
from etda_core.problem.earlier import EarlierJob
from etda_core.results.result import Result
from etda_core.results.selection import in_file_order
from etda_core.runs.archive import RunArchive
from etda_core.runs.base import Round, Run
from etda_core.runs.journal import Journal
from etda_core.runs.queue.folder import QueueFolder
from etda_core.runs.state import State, load_state, save_state
from etda_core.spec.results.document import Summary
from etda_core.support.files import Folder

SETTINGS, JOB, PROGRESS = "settings.json", "job.json", "progress.json"
RESULT, CHECKPOINT, FINISH = "result.npz", "checkpoint.npz", "finish"
CANCEL, FIRST = "cancel", "first"
_SUMMARY, _SO_FAR = "summary.json", "so-far.npz"


class Workspace:
    def __init__(self, folder: Path, *, is_kept: bool = True) -> None:
        self.folder, self.is_kept = folder, is_kept

    def runs(self) -> list[Path]:
        """Oldest first."""
        found = (path for path in self.folder.glob("run-*") if re.fullmatch(r"run-\d+", path.name))
        return sorted(found, key=lambda path: int(path.name[4:]))

    def last(self) -> "RunFolder | None":
        """The folder may itself be a run's."""
        started = [path for path in (*self.runs(), self.folder) if (path / SETTINGS).exists()]
        own = [one for one in map(RunFolder, started) if one.path != self.folder or one.has("lock")]
        return own[-1] if own else None

    @contextmanager
    def new(self) -> Iterator["RunFolder"]:
        """Give an empty folder, which goes again if the run is refused before it is started."""
        is_new = not self.folder.exists()
        for number in count(max((int(path.name[4:]) for path in self.runs()), default=0) + 1):
            self.folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                (path := self.folder / f"run-{number}").mkdir()
                break
        try:
            yield RunFolder(path)
        finally:
            if not (path / SETTINGS).exists():
                shutil.rmtree(path)
                with suppress(OSError):
                    if is_new:
                        self.folder.rmdir()


class RunFolder(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.archive, self.queue = RunArchive(self), path / "queue"

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def passes(self) -> list["RunFolder"]:
        """Return itself, and the folder of a first pass if there is one."""
        return [self, *map(RunFolder, self.path.glob(FIRST))]

    @property
    def has_runs(self) -> bool:
        """Whether any has succeeded, or may yet on a cluster."""
        is_out = any(QueueFolder(one.queue).has_runs for one in self.passes())
        return self.has(CHECKPOINT) or bool(self.names("members")) or is_out

    def remove_abandoned_runs(self) -> None:
        """Remove the members' folders that a crash has left, unless a cluster may be using them."""
        for path in () if self.queue.exists() else self.path.glob("runs/member-*"):
            shutil.rmtree(path, ignore_errors=True)

    def write_json(self, name: str, document: Any) -> None:
        with self.writing(name, durable=name != PROGRESS) as stream:
            stream.write(json.dumps(document).encode())

    def read_json(self, name: str) -> Any:
        """Return None if the file is absent."""
        try:
            return json.loads((self.path / name).read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise InvalidInputError(str(self.path / name), "is damaged", "Start anew.") from None

    def as_earlier_job(self) -> EarlierJob:
        if self.is_running:
            raise InvalidInputError("--reuse", f"{self.path} is still running", "Let it end.")
        return EarlierJob(self.read_json(SETTINGS).get("signature"), self.archive.reusable())

    def save_result(self, result: Result) -> None:
        with self.writing(RESULT) as stream:
            write_npz(stream, {key: result.arrays[key] for key in in_file_order(result.arrays)})
        self.write_json(_SUMMARY, result.summary.model_dump(mode="json"))
        (self.path / _SO_FAR).unlink(missing_ok=True)

    def save_so_far(self, result: Result) -> None:
        """In one file, since it is replaced while others may read it."""
        summary = np.frombuffer(result.summary.model_dump_json().encode(), dtype=np.uint8)
        with self.writing(_SO_FAR, durable=False) as stream:
            write_npz(stream, {**result.arrays, _SUMMARY: summary})

    @property
    def has_result(self) -> bool:
        return self.has(_SUMMARY) or self.has(_SO_FAR)

    def result(self) -> Result | None:
        """Return the result, or else the one so far."""
        with suppress(FileNotFoundError, zipfile.BadZipFile):
            if not self.has(_SUMMARY):
                arrays = open_npz(self.path / _SO_FAR)
                return Result(Summary.model_validate_json(arrays.pop(_SUMMARY).tobytes()), arrays)
        summary = self.read_json(_SUMMARY)
        return summary and Result(Summary.model_validate(summary), open_npz(self.path / RESULT))

    @contextmanager
    def alone(self) -> Iterator[None]:
        with (self.path / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InvalidInputError("--resume", f"{self.path} is still running") from None
            except OSError:
                pass  # Some network file systems have no locks.
            yield

    @property
    def is_running(self) -> bool:
        try:
            with (self.path / "lock").open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False


class FolderJournal(Journal):
    """`witness` is shown each round while the run still offers its members."""

    def __init__(
        self, folder: RunFolder, witness: Callable[[Run, Round], None] | None = None
    ) -> None:
        super().__init__(folder.archive)
        self._folder, self._witness = folder, witness

    def restore(self, run: Run) -> None:
        if self._folder.has(CHECKPOINT):
            run.restore(load_state(self._folder.path / CHECKPOINT))

    def outcome(self, run: Run, batch: int) -> State | None:
        """A member that failed is tried again on resuming: its cause may have been mended."""
        with suppress(OSError, ValueError, zipfile.BadZipFile):
            return load_state(self._folder.path / f"members/iter-{run.round}-run-{batch}.npz")
        return None

    def batch_ran(self, run: Run, batch: int, outcome: State) -> None:
        if not isinstance(run.problem.model, SimulatorModel):
            return
        # A member lost to a power cut is only run again, which costs less than waiting here.
        name = f"iter-{run.round}-run-{batch}"
        if outcome["failures"]:
            with self._folder.writing(f"logs/{name}.log", durable=False) as stream:
                stream.write(outcome["logs"][0].tobytes())
        else:
            with self._folder.writing(f"members/{name}.npz", durable=False) as stream:
                save_state(stream, outcome | {"logs": []})

    def round_ran(self, run: Run, round: Round) -> None:
        super().round_ran(run, round)
        if self._witness:
            self._witness(run, round)

    def save(self, run: Run) -> None:
        if (so_far := run.result_so_far()) is not None:
            self._folder.save_so_far(so_far)
        with self._folder.writing(CHECKPOINT) as stream:
            save_state(stream, run.snapshot())
        shutil.rmtree(self._folder.path / "members", ignore_errors=True)
