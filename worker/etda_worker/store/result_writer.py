"""Saving a job's result, with its largest arrays on their way to the disk before the job ends."""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from etda_core.formats.arrays.npz import Archive, Entry
from etda_core.results.result import Result
from etda_core.results.selection import in_file_order
from etda_worker.store.contents import StoredResult

_AHEAD_FROM_BYTES = 2**22


class ResultWriter:
    """The file's bytes depend on the result alone, whatever was written ahead."""

    def __init__(self, stored: StoredResult, path: Path, stream: BinaryIO) -> None:
        self._stored, self._path, self._stream = stored, path, stream
        self._archive = Archive()
        self._ahead: dict[str, NDArray[Any]] = {}
        self._writer, self._flusher = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._writes: list[Future[Future[None]]] = []

    def write_ahead(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Start on arrays that the result is likely to hold. Nothing may change them any more."""
        if sum(array.nbytes for array in arrays.values()) < _AHEAD_FROM_BYTES:
            return
        for key in in_file_order(arrays):
            if key not in self._ahead:
                self._ahead[key] = arrays[key]
                self._writes.append(self._writer.submit(self._write_and_flush, key, arrays[key]))

    def save(self, result: Result) -> str:
        """Return the result's folder, once all of it is durable."""
        flushes = [write.result() for write in self._writes]
        keys, written = in_file_order(result.arrays), list(self._ahead)
        if keys[: len(written)] != written or any(
            result.arrays[key].__array_interface__ != array.__array_interface__
            for key, array in self._ahead.items()
        ):  # members have failed since
            self._archive, written = Archive(), []
            self._stream.truncate(self._stream.seek(0))
        for key in keys[len(written) :]:
            self._write(key, result.arrays[key])
        self._stream.write(self._archive.end())
        self._stream.flush()
        stored = self._stored
        stored.store.write(stored.summary_key, result.summary.model_dump_json().encode())
        for flush in flushes:
            flush.result()  # the system reports a failed write only once
        stored.store.publish(stored.arrays_key, self._path)
        return stored.folder

    def stop(self) -> None:
        for thread in (self._writer, self._flusher):
            thread.shutdown(cancel_futures=True)

    def _write(self, key: str, array: NDArray[Any]) -> None:
        self._stream.writelines(self._archive.add(Entry.of(key, array)))

    def _write_and_flush(self, key: str, array: NDArray[Any]) -> Future[None]:
        self._write(key, array)
        return self._flusher.submit(os.fsync, self._stream.fileno())


@contextmanager
def result_writer(stored: StoredResult) -> Iterator[ResultWriter]:
    """Unless the result is saved within the block, nothing is kept."""
    with stored.store.temporary() as path, path.open("wb") as stream:
        writer = ResultWriter(stored, path, stream)
        try:
            yield writer
        finally:
            writer.stop()
