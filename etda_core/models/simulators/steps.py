"""What a member's run consists of: commands, and work on files that never leaves its folder."""

import errno
import os
import shutil
import signal
import sys
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Annotated, Literal, TypeAlias

from pydantic import Field

from etda_core.models.simulators.base import (
    AnyPath,
    Command,
    Environment,
    Member,
    MemberFailedError,
    MemberPath,
    Table,
)
from etda_core.spec.base import Label, Positive
from etda_core.support.processes import CannotStartError, run_command

_MACHINE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.ENFILE)


@dataclass(frozen=True)
class Shell:
    """Where and how one try's commands run. They share its time limit."""

    folder: Path
    environment: Mapping[str, str]
    time_limit: float
    started: float
    output: Callable[[bytes], None]

    @property
    def time_left(self) -> float:
        return self.started + self.time_limit - time.monotonic()

    def run(
        self,
        who: str,
        command: Sequence[str],
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
    ) -> None:
        try:
            code = run_command(
                command,
                folder=self.folder,
                environment=self.environment,
                time_limit=self.time_left,
                output=self.output,
                stdin=stdin,
                stdout=stdout,
            )
        except CannotStartError as error:
            raise MemberFailedError(f"{who} could not be started: {error}") from None
        if code is None:
            raise MemberFailedError(f"{who} timed out after {self.time_limit:g} s")
        if code < 0:
            meaning = signal.strsignal(-code)
            raise MemberFailedError(f"{who} was ended by signal {-code} ({meaning})")
        if code:
            raise MemberFailedError(f"{who} exited with code {code}")


class BaseStep(Table):
    type: str
    name: Label | None = None

    @property
    def title(self) -> str:
        return f"the step {self.name or self.type}"

    def perform(self, member: Member, shell: Shell) -> None:
        try:
            self._perform(member, shell)
        except OSError as error:
            if error.errno in _MACHINE_FAULTS:
                raise
            file = f"{Path(error.filename).name}: " if error.filename else ""
            cause = error.strerror or "it would copy or move something onto itself"
            raise MemberFailedError(f"{self.title} failed: {file}{cause}") from None

    @abstractmethod
    def _perform(self, member: Member, shell: Shell) -> None: ...


class RunStep(BaseStep):
    type: Literal["run"]
    command: Command
    environment: Environment = Field(default_factory=dict)
    time_limit: Positive | None = None
    stdin: AnyPath | None = None
    stdout: MemberPath | None = None
    success_file: AnyPath | None = None
    error_file: AnyPath | None = None

    def _perform(self, member: Member, shell: Shell) -> None:
        own = {name: member.expand(text) for name, text in self.environment.items()}
        environment = {**shell.environment, **own}
        # Scripts ask for "python", which many machines have only beside etda.
        folders = environment.get("PATH", os.defpath), str(Path(sys.executable).parent)
        shell = replace(shell, environment=environment | {"PATH": os.pathsep.join(folders)})
        if self.time_limit is not None and self.time_limit < shell.time_left:
            shell = replace(shell, time_limit=self.time_limit, started=time.monotonic())
        with ExitStack() as files:
            stdin = stdout = None
            if self.stdin:
                stdin = files.enter_context(_readable(member, self.stdin).open("rb"))
            if self.stdout:
                stdout = files.enter_context(_writable(member, self.stdout).open("wb"))
            shell.run(self.title, list(map(member.expand, self.command)), stdin, stdout)
        if self.error_file and (path := _readable(member, self.error_file)).exists():
            raise MemberFailedError(f"{self.title} wrote its error file {path.name}")
        if self.success_file and not (path := _readable(member, self.success_file)).exists():
            raise MemberFailedError(f"{self.title} did not write {path.name}")


class CopyStep(BaseStep):
    """A file or folder goes to `path`, or into it if that is a folder; by default the member's."""

    type: Literal["copy"]
    source: AnyPath
    path: MemberPath | None = None
    overwrite: bool = True

    def _perform(self, member: Member, shell: Shell) -> None:
        source = self.source.rstrip("/")
        # As with cp, "folder/." stands for what is in the folder.
        last = "" if source.endswith("/.") else _readable(member, source).name
        target = member.folder / member.expand(self.path or "")
        target = target / last if target.is_dir() else target
        if self.overwrite or not target.exists():
            _copy(member, _readable(member, source), target)


class MoveStep(BaseStep):
    """A file goes into `path` if that is a folder. A folder replaces it."""

    type: Literal["move"]
    source: MemberPath
    path: MemberPath | None = None

    def _perform(self, member: Member, shell: Shell) -> None:
        source, target = member.own(self.source, follow=False), member.own(self.path or ".")
        if target.is_dir() and (not source.is_dir() or target == member.folder):
            target /= source.name
        elif target.is_dir() and not source.is_relative_to(target):
            shutil.rmtree(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)


class LinkStep(BaseStep):
    """A symbolic link at `path`. A relative `source` counts from the link's folder."""

    type: Literal["link"]
    source: AnyPath
    path: MemberPath

    def _perform(self, member: Member, shell: Shell) -> None:
        link, source = member.own(self.path, follow=False), member.expand(self.source)
        link.parent.mkdir(parents=True, exist_ok=True)
        (link.parent / source).stat()
        if link.is_symlink():
            link.unlink()
        link.symlink_to(source)


class MakeFolderStep(BaseStep):
    type: Literal["make_folder"]
    path: MemberPath

    def _perform(self, member: Member, shell: Shell) -> None:
        member.own(self.path).mkdir(parents=True, exist_ok=True)


class DeleteStep(BaseStep):
    type: Literal["delete"]
    path: MemberPath

    def _perform(self, member: Member, shell: Shell) -> None:
        path = member.own(self.path, follow=False)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


class RenderStep(BaseStep):
    """A Jinja template. Each JSON or YAML file of `data` is a variable, named as the file is."""

    type: Literal["render"]
    template: AnyPath
    data: list[AnyPath] = Field(default_factory=list)
    path: MemberPath

    def _perform(self, member: Member, shell: Shell) -> None:
        from etda_core.formats.ert.config.rendering import render

        data = [_readable(member, path) for path in self.data]
        text = render(_readable(member, self.template), data)
        _writable(member, self.path).write_text(text, encoding="utf-8")


def _readable(member: Member, path: str) -> Path:
    return member.folder / member.expand(path)


def _writable(member: Member, path: str | Path) -> Path:
    target = member.own(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _copy(member: Member, source: Path, target: Path) -> None:
    if not source.is_dir():
        shutil.copyfile(source, real := _writable(member, target))
        real.chmod(source.stat().st_mode & 0o777 | 0o200)
    elif not (real := member.own(target)).is_relative_to(source.resolve()):
        real.mkdir(parents=True, exist_ok=True)
        for child in source.iterdir():
            _copy(member, child, target / child.name)
    else:
        raise MemberFailedError(f"the folder {source.name} would be copied into itself")


Step: TypeAlias = Annotated[
    RunStep | CopyStep | MoveStep | LinkStep | MakeFolderStep | DeleteStep | RenderStep,
    Field(discriminator="type"),
]
