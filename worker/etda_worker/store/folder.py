"""A file store in a folder, which several machines may share."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from etda_worker.store.base import FileStore


class FolderStore(FileStore):
    variable = "ETDA_DATA_DIR"

    def __str__(self) -> str:
        return str(self.data_dir)

    def remedy(self, error: OSError) -> str:
        return f"Name a folder in which user {os.getuid()} may write and delete."

    def publish(self, key: str, path: Path) -> None:
        target = self.data_dir / key
        _flush(path)
        new_folders = [folder for folder in target.parents if not folder.exists()]
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
        # A record will point here next, and must not outlive the file in a power cut.
        for entry in (target, *new_folders):
            _flush(entry.parent)

    def local_path(self, key: str) -> Path:
        path = self.data_dir / key
        path.stat()
        return path

    def open(self, key: str) -> tuple[BinaryIO, int]:
        stream = (self.data_dir / key).open("rb")
        return stream, os.fstat(stream.fileno()).st_size

    def sizes(self, folder: str) -> dict[str, int]:
        root, sizes = self.data_dir / folder, {}
        for parent, _, names in os.walk(root):
            for path in (Path(parent, name) for name in names):
                with suppress(FileNotFoundError):
                    sizes[str(path.relative_to(root))] = path.stat().st_size
        return sizes

    def remove(self, key: str) -> None:
        path = self.data_dir / key
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
            # Once more, for the cause if any of it stayed. Another worker may be at it too.
            with suppress(FileNotFoundError):
                shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
