"""Measuring what a key keeps in the file store, which is only done where that is limited."""

import time

from etda_worker.records.records import Records
from etda_worker.store import FileStore

_MEASURING_SECONDS = 2.0
"""A key with very many older records has them measured over several requests."""


def folder_bytes(store: FileStore, folder: str, *, with_work: bool = True) -> int:
    sizes = store.sizes(folder).items()
    return sum(size for name, size in sizes if with_work or not name.startswith("work/"))


def measure_changes(records: Records, store: FileStore, owner: str) -> None:
    end = time.monotonic() + _MEASURING_SECONDS
    for record in records.unmeasured(owner):
        # An ended job's work folder is on its way out.
        records.measured(record, folder_bytes(store, record.folder, with_work=not record.has_ended))
        if time.monotonic() > end:
            return
