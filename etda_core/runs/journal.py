"""A local job's progress on disk, so that it goes on after Ctrl-C or a crash."""

import os
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path

from etda_core.runs.base import Run
from etda_core.runs.state import State, load_state, save_state

_PAUSE_SECONDS = 10.0
"""Between checkpoints of a built-in model, whose steps may be far quicker than saving them."""


class Journal:
    """Keeps the last finished step, the finished members of the next, and failed runs' logs."""

    def __init__(self, folder: Path) -> None:
        self.logs = folder / "logs"
        self._checkpoint, self._members = folder / "checkpoint.npz", folder / "members"
        self._saved = time.monotonic()

    def restore(self, run: Run) -> None:
        if self._checkpoint.exists():
            run.restore(load_state(self._checkpoint))

    def evaluate(self, run: Run, rows: slice) -> State:
        """A member that failed is tried again on resuming: its cause may have been mended."""
        name = f"iter-{run.step}-run-{rows.start}"
        with suppress(OSError, ValueError, zipfile.BadZipFile):
            return load_state(self._members / f"{name}.npz")
        outcome = run.evaluate(rows)
        if outcome["failures"]:
            self.logs.mkdir(exist_ok=True)
            (self.logs / f"{name}.log").write_bytes(outcome["logs"][0].tobytes())
        else:
            self._members.mkdir(exist_ok=True)
            # A member lost to a power cut is only run again, which costs less than waiting here.
            _save(self._members / f"{name}.npz", outcome | {"logs": []}, sync=False)
        return outcome

    def step_done(self, run: Run) -> None:
        is_quick = run.problem.abilities.runs != "command" and not run.done
        if is_quick and time.monotonic() < self._saved + _PAUSE_SECONDS:
            return
        _save(self._checkpoint, run.snapshot(), sync=True)
        self._saved = time.monotonic()
        shutil.rmtree(self._members, ignore_errors=True)


def _save(path: Path, state: State, *, sync: bool) -> None:
    partial = path.with_suffix(".partial")
    with partial.open("wb") as stream:
        save_state(stream, state)
        if sync:
            stream.flush()
            os.fsync(stream.fileno())
    partial.replace(path)
