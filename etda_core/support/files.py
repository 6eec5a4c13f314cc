"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def whole_file(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """An OSError names `path`, even a full disk's. A `durable` file outlasts a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


class Folder:
    """Files by key, as a service's file store has them."""

    def __init__(self, path: Path, *, durable: bool = True) -> None:
        self.path, self._durable = path, durable

    def writing(self, key: str, *, durable: bool = True) -> AbstractContextManager[BinaryIO]:
        (self.path / key).parent.mkdir(exist_ok=True)
        return whole_file(self.path / key, durable=durable and self._durable)

    def local_path(self, key: str) -> Path:
        return self.path / key

    def names(self, folder: str) -> list[str]:
        return sorted(path.name for path in (self.path / folder).glob("*"))
