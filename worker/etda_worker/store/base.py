"""What every file store offers."""

import fcntl
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, ClassVar


class FileStore(ABC):
    """Files by key, such as "jobs/<id>/request.json". Keys are the service's, never a user's.

    A file appears whole or not at all. Every failure is an OSError, and a key that is not there
    a FileNotFoundError.
    """

    variable: ClassVar[str]
    """The setting that says where it is."""

    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir

    @abstractmethod
    def remedy(self, error: OSError) -> str:
        """Say what the operator should change after this failure."""

    @abstractmethod
    def publish(self, key: str, path: Path) -> None:
        """Move a finished file from `scratch` into the store."""

    @abstractmethod
    def local_path(self, key: str) -> Path:
        """Return a local file with this content, only to be read."""

    @abstractmethod
    def open(self, key: str) -> tuple[BinaryIO, int]:
        """Return a stream of the content, and its length."""

    @abstractmethod
    def sizes(self, folder: str) -> dict[str, int]:
        """Return the bytes of each key below `folder`, named without that part."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or all below a folder, if it is there. Raise if any of it stays."""

    def names(self, folder: str) -> list[str]:
        return sorted(self.sizes(folder))

    def read(self, key: str) -> bytes:
        stream, _ = self.open(key)
        with stream:
            return stream.read()

    @contextmanager
    def writing(self, key: str) -> Iterator[BinaryIO]:
        with self.temporary() as path:
            with path.open("wb") as stream:
                yield stream
            self.publish(key, path)

    def write(self, key: str, content: bytes) -> None:
        with self.writing(key) as stream:
            stream.write(content)

    @contextmanager
    def temporary(self) -> Iterator[Path]:
        path = self.scratch / uuid.uuid4().hex
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)

    @cached_property
    def scratch(self) -> Path:
        """This process's own folder, locked for as long as it lives."""
        folder = self.data_dir / "scratch" / uuid.uuid4().hex
        folder.mkdir(parents=True)
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)
        return folder

    def sweep(self) -> None:
        """Remove what dead processes left half written."""
        for folder in (self.data_dir / "scratch").glob("*"):
            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # A folder that is just made is not locked yet.
                    if time.time() - folder.stat().st_mtime > 5:
                        shutil.rmtree(folder)
                finally:
                    os.close(handle)
