"""One member's run: a fresh folder, the steps, and its predictions or the cause of failure."""

import errno
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from etda_core.errors import FormatError
from etda_core.models.base import ModelContext
from etda_core.models.simulators.base import NEST, Member, MemberFailedError, Values
from etda_core.models.simulators.inputs.scalars import Scalars
from etda_core.models.simulators.own_files import is_run_folder
from etda_core.models.simulators.predictions import PredictionReader, output_of
from etda_core.models.simulators.registry import SECRET_PREFIXES, Simulator
from etda_core.models.simulators.steps import Shell
from etda_core.support.arrays import Vector

LOG_BYTES = 2**17
"""Of what a member's tries print, half this much is kept from each end."""
_LEAST_FREE_BYTES = 2**13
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
    unobserved: dict[str, float] = field(default_factory=dict)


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


def last_lines(log: bytes, count: int = 12) -> str:
    """Return the end of what the commands themselves printed, safe to show in a terminal."""
    lines = log.decode(errors="replace").expandtabs().splitlines()
    kept = [line[:200] for line in lines if line.strip() and not line.startswith("[etda]")]
    return "\n".join(
        "  " + "".join(letter if letter.isprintable() else "?" for letter in line)
        for line in kept[-count:]
    )


def _require_room(folder: Path) -> None:
    """A run that failed on a full disk says nothing about its member."""
    with suppress(FileNotFoundError):
        if (usage := shutil.disk_usage(folder)).total and usage.free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


class MemberRunner:
    """Runs the members of a problem that passed `Simulator.check`."""

    def __init__(
        self,
        simulator: Simulator,
        context: ModelContext,
        scratch: Path,
        *,
        interpolate: bool = False,
    ) -> None:
        self._simulator, self._scratch = simulator, scratch.resolve()
        self._reader = PredictionReader(simulator.outputs, context, interpolate=interpolate)
        self.scalars = Scalars(simulator.scalars, context.priors)
        self.keeps_folders = False
        """If set, a member's last try stays in `folder_of`."""
        depth = max((Path(path).parts.count("..") for path in simulator.outside), default=0)
        self._nest = Path(*[NEST] * depth)
        """Sinks a member's folder so deep that what lies outside it is still the member's own."""

    def folder_of(self, number: int, step: int) -> Path:
        return self._kept(number, step) / self._nest

    def _kept(self, number: int, step: int) -> Path:
        path = self._simulator.kept_as
        return self._scratch / path.replace("<IENS>", str(number)).replace("<ITER>", str(step))

    def run(self, values: Values, number: int = 0, step: int = 0) -> MemberRun:
        """OSError means that this machine cannot run any member now, as when its disk is full."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        log, tries, cause = _Log(), self._simulator.retries + 1, None
        for attempt in range(1, tries + 1):
            with self._folder(number, step) as own:
                (folder := own / self._nest).mkdir(parents=True, exist_ok=True)
                member = Member(arrays, number, step, folder, self.scalars.for_model)
                try:
                    self._prepare(member, log)
                    self._execute(member, log)
                    predictions = self._reader.read(folder, member)
                    unobserved = self._reader.unobserved(folder, member, log.note)
                    return MemberRun(predictions, None, log.content(), unobserved)
                except CancelledError:
                    log.note("the run was stopped")
                    return MemberRun(None, "the run was stopped", log.content())
                except (MemberFailedError, FormatError) as error:
                    _require_room(folder)
                    cause = str(error)
                    log.note(f"try {attempt} of {tries} failed: {cause}")
        return MemberRun(None, cause, log.content())

    @contextmanager
    def _folder(self, number: int, step: int) -> Iterator[Path]:
        if self.keeps_folders:
            shutil.rmtree(folder := self._kept(number, step), ignore_errors=True)
            folder.mkdir(parents=True)
            yield folder
            return
        self._scratch.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix="member-", dir=self._scratch, ignore_cleanup_errors=True
        ) as name:
            yield Path(name)

    def _prepare(self, member: Member, log: _Log) -> None:
        simulator, folder = self._simulator, member.folder
        for name, array in member.values.items():
            if not np.isfinite(array).all():
                raise MemberFailedError(f"the parameter {name} is NaN or infinite")
        for source in map(Path, simulator.files):
            if not self._copy(source, folder / source.name):
                absent = f"the simulator's file {source.name} is absent or unreadable"
                if not simulator.files_may_vanish:
                    raise MemberFailedError(absent)
                log.note(absent)
        for path, original in simulator.outside.items():
            (target := Path(os.path.normpath(folder / path))).parent.mkdir(
                parents=True, exist_ok=True
            )
            if Path(original).is_dir():
                target.symlink_to(original)
            elif not self._copy(Path(original), target):
                raise MemberFailedError(f"the simulator's file {path} is absent or unreadable")
        for output in (output_of(member, output) for output in simulator.outputs):
            (folder / output.path).parent.mkdir(parents=True, exist_ok=True)
            # Earlier results may have been copied along, and must not pass for this run's.
            for stale in output.files(folder):
                if stale.is_file():
                    stale.unlink()
        for given in simulator.inputs:
            target = folder / member.expand(given.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            given.write(target, member)
        self._reader.prepare(folder)

    def _copy(self, source: Path, target: Path) -> bool:
        """Make a writable copy with no links, and return whether there was anything to read.

        Unlike copytree, this keeps a full disk's errno. In a folder, files may come and go.
        """
        try:
            if source.is_dir():
                # Neither the members' own folders, nor a link back up, may be copied without end.
                real = source.resolve()
                if real == self._scratch or source.parent.resolve().is_relative_to(real):
                    return True
                children = [] if is_run_folder(source) else list(source.iterdir())
                target.mkdir(exist_ok=True)
                for child in children:
                    self._copy(child, target / child.name)
            elif stat.S_ISREG(mode := source.stat().st_mode):
                shutil.copyfile(source, target)
                target.chmod(stat.S_IMODE(mode) & 0o777 | stat.S_IWUSR)
        except (FileNotFoundError, PermissionError) as error:
            if error.filename != str(source):
                raise
            return False
        return True

    def _execute(self, member: Member, log: _Log) -> None:
        simulator = self._simulator
        names = [*_INHERITED, *simulator.inherit]
        if "*" in names:
            names += [name for name in os.environ if not name.startswith(SECRET_PREFIXES)]
        environment = {name: os.environ[name] for name in names if name in os.environ}
        environment |= {name: member.expand(text) for name, text in simulator.environment.items()}
        shell = Shell(member.folder, environment, simulator.time_limit, time.monotonic(), log.write)
        try:
            if simulator.command:
                shell.run("the simulator", simulator.command)
            for step in simulator.steps:
                step.perform(member, shell)
        except MemberFailedError as error:
            causes = (given.explain(member.folder) for given in simulator.inputs)
            raise MemberFailedError(": ".join([str(error), *filter(None, causes)])) from None
