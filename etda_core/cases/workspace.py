"""The folder beside a case or request where `etda run` keeps its runs: run-1, run-2 and so on."""

import fcntl
import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from etda_core.cases.base import Choices
from etda_core.errors import InvalidInputError

_SETTINGS = "settings.json"


class Workspace:
    def __init__(self, path: Path) -> None:
        self.folder = path.with_suffix(".etda")

    def runs(self) -> list[Path]:
        """Oldest first."""
        found = (path for path in self.folder.glob("run-*") if re.fullmatch(r"run-\d+", path.name))
        return sorted(found, key=lambda path: int(path.name[4:]))

    def last(self) -> "RunFolder | None":
        started = [path for path in self.runs() if (path / _SETTINGS).exists()]
        return RunFolder(started[-1]) if started else None

    @contextmanager
    def new(self) -> Iterator["RunFolder"]:
        """Give an empty folder, which goes again if the run is refused before it is started."""
        self.folder.mkdir(exist_ok=True)
        number = max((int(path.name[4:]) for path in self.runs()), default=0) + 1
        (path := self.folder / f"run-{number}").mkdir()
        try:
            yield RunFolder(path)
        finally:
            if not (path / _SETTINGS).exists():
                shutil.rmtree(path)
                with suppress(OSError):
                    self.folder.rmdir()


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def start(self, choices: Choices, fingerprint: str) -> None:
        settings = {"format_version": 1, "choices": asdict(choices), "fingerprint": fingerprint}
        (partial := self.path / "settings.partial").write_text(json.dumps(settings))
        partial.replace(self.path / _SETTINGS)

    def _settings(self) -> Any:
        return json.loads((self.path / _SETTINGS).read_text())

    def choices_with(self, repeated: Choices) -> Choices:
        """Return those that the run was started with, under any that are given now."""
        unset = asdict(Choices())
        given = {key: one for key, one in asdict(repeated).items() if one != unset[key]}
        return Choices(**self._settings()["choices"] | given)

    def require(self, fingerprint: str) -> None:
        if fingerprint != self._settings()["fingerprint"]:
            cause = f"the case or the options are not those that {self.path.name} was started with"
            raise InvalidInputError("--resume", cause, "Undo the change, or start without it.")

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


def fingerprint(settings: Any, files: Iterable[Path]) -> str:
    digest = hashlib.sha256(json.dumps(settings, default=str).encode())
    for path in files:
        with suppress(FileNotFoundError), path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
