"""Measuring what a key keeps in the file store, which is only done where that is limited."""

import time

from etda_worker.records.record import Record
from etda_worker.records.records import Records
from etda_worker.store import FileStore

_MEASURING_SECONDS = 2.0
"""A key with very many older records has them measured over several requests."""


def folder_bytes(store: FileStore, folder: str, record: Record | None = None) -> int:
    """An ended job's work is on its way out, as are all results so far but the last."""
    leaving = ("so-far/", "work/") if record and record.has_ended else ("so-far/",)
    last = f"{record.so_far if record else None}/"
    sizes = store.sizes(folder).items()
    return sum(
        size
        for name, size in sizes
        if not name.startswith(leaving) or f"{folder}/{name}".startswith(last)
    )


def measure_changes(records: Records, store: FileStore, owner: str) -> None:
    end = time.monotonic() + _MEASURING_SECONDS
    for record in records.unmeasured(owner):
        records.measured(record, folder_bytes(store, record.folder, record))
        if time.monotonic() > end:
            return
