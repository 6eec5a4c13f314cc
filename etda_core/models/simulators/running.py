"""One member's run: a fresh folder, the command, and its predictions or the cause of failure."""

import os
import shutil
import signal
import stat
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etda_core.errors import FormatError
from etda_core.models.base import ModelContext
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.predictions import PredictionReader
from etda_core.models.simulators.registry import Simulator
from etda_core.support.arrays import FloatArray, Vector
from etda_core.support.processes import CannotStartError, run_command

LOG_BYTES = 2**17
"""Of what a member's tries print, half this much is kept from each end."""
_INHERITED = (
    "PATH",
    "HOME",
    "USER",
    "LOGNAME",
    "LANG",
    "LC_ALL",
    "LC_CTYPE",
    "TZ",
    "TMPDIR",
    "LD_LIBRARY_PATH",
)


@dataclass(frozen=True)
class MemberRun:
    predictions: Vector | None
    cause: str | None
    """Why the last try failed, if there are no predictions."""
    log: bytes


class _Log:
    def __init__(self) -> None:
        self._kept = bytearray()
        self._left_out = 0

    def write(self, chunk: bytes) -> None:
        self._kept += chunk
        if (excess := len(self._kept) - LOG_BYTES) > 0:
            del self._kept[LOG_BYTES // 2 : LOG_BYTES // 2 + excess]
            self._left_out += excess

    def note(self, text: str) -> None:
        gap = "\n" if self._kept and not self._kept.endswith(b"\n") else ""
        self.write(f"{gap}[etda] {text}\n".encode(errors="replace"))

    def content(self) -> bytes:
        gap = f"\n[etda] {self._left_out:,} bytes left out\n".encode() if self._left_out else b""
        return bytes(self._kept[: LOG_BYTES // 2] + gap + self._kept[LOG_BYTES // 2 :])


def run_member(
    simulator: Simulator,
    values: Mapping[str, FloatArray],
    context: ModelContext,
    scratch: Path,
) -> MemberRun:
    """Run one member of a problem that passed `Simulator.check`, with its retries.

    OSError means that this machine cannot run any member now, as when `scratch` is full.
    """
    reader = PredictionReader(simulator.outputs, context)
    arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
    scratch.mkdir(parents=True, exist_ok=True)
    log, tries, cause = _Log(), simulator.retries + 1, None
    for attempt in range(1, tries + 1):
        with tempfile.TemporaryDirectory(
            prefix="member-", dir=scratch.absolute(), ignore_cleanup_errors=True
        ) as name:
            folder = Path(name)
            try:
                _prepare(simulator, arrays, folder)
                _execute(simulator, folder, log)
                return MemberRun(reader.read(folder), None, log.content())
            except (MemberFailedError, FormatError) as error:
                cause = str(error)
                log.note(f"try {attempt} of {tries} failed: {cause}")
    return MemberRun(None, cause, log.content())


def _prepare(simulator: Simulator, values: Mapping[str, FloatArray], folder: Path) -> None:
    for name, array in values.items():
        if not np.isfinite(array).all():
            raise MemberFailedError(f"the parameter {name} is NaN or infinite")
    for source in map(Path, simulator.files):
        _copy(source, folder / source.name)
    for output in simulator.outputs:
        (folder / output.path).parent.mkdir(parents=True, exist_ok=True)
        # The results of a trial run may have been copied along; they must not pass for this one's.
        for stale in output.files(folder):
            if stale.is_file():
                stale.unlink()
    for given in simulator.inputs:
        target = folder / given.path
        target.parent.mkdir(parents=True, exist_ok=True)
        given.write(target, values)


def _copy(source: Path, target: Path) -> None:
    """Make a writable copy with no links. Unlike copytree, this keeps a full disk's errno."""
    if not os.access(source, os.R_OK):
        raise MemberFailedError(f"the simulator's file {source.name} is absent or unreadable")
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for child in source.iterdir():
            _copy(child, target / child.name)
    elif source.is_file():
        shutil.copyfile(source, target)
        target.chmod(stat.S_IMODE(source.stat().st_mode) & 0o777 | stat.S_IWUSR)


def _execute(simulator: Simulator, folder: Path, log: _Log) -> None:
    names = (*_INHERITED, *simulator.inherit)
    inherited = {name: os.environ[name] for name in names if name in os.environ}
    try:
        code = run_command(
            simulator.command,
            folder=folder,
            environment=inherited | simulator.environment,
            time_limit=simulator.time_limit,
            output=log.write,
        )
    except CannotStartError as error:
        raise MemberFailedError(f"the simulator could not be started: {error}") from None
    if code is None:
        raise MemberFailedError(f"the simulator timed out after {simulator.time_limit:g} s")
    if code < 0:
        meaning = signal.strsignal(-code)
        raise MemberFailedError(f"the simulator was ended by signal {-code} ({meaning})")
    if code:
        raise MemberFailedError(f"the simulator exited with code {code}")
