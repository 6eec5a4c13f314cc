"""Every worker's background duties: lapsed leases, lost wake-ups, expiry and what is left over."""

import logging
import threading
from collections.abc import Callable

from redis import RedisError

from etda_core.errors import EtdaError
from etda_worker.queues import QueueSweeper
from etda_worker.records.records import Records
from etda_worker.slot import Slot
from etda_worker.store import FileStore

_REAP_SECONDS = 0.5
_TRASH_SECONDS = 1.0
_SWEEP_SECONDS = 15.0
_QUEUE_SECONDS = 1.0

log = logging.getLogger("etda.reaper")


class Reaper:
    def __init__(
        self, name: str, records: Records, store: FileStore, slot: Slot, wake: Callable[[int], None]
    ) -> None:
        self._name = name
        self._records = records
        self._store = store
        self._slot = slot
        self._wake = wake
        self._stopped = threading.Event()

    def start(self) -> None:
        # Apart, so that a slow file store never holds up a lease.
        for duty, seconds in (
            (self._reap, _REAP_SECONDS),
            (self._empty_trash, _TRASH_SECONDS),
            (self._store.sweep, _SWEEP_SECONDS),
            (QueueSweeper(self._store.data_dir, self._records).sweep, _QUEUE_SECONDS),
        ):
            threading.Thread(target=self._repeat, args=(duty, seconds), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _repeat(self, duty: Callable[[], None], seconds: float) -> None:
        failing = False
        while not self._stopped.is_set():
            try:
                duty()
                failing = False
            except Exception as error:
                if not failing:
                    expected = isinstance(error, RedisError | OSError | EtdaError)
                    log.warning("Housekeeping failed: %s", error, exc_info=not expected)
                failing = True
            self._stopped.wait(seconds)

    def _reap(self) -> None:
        lapsed, ready = self._records.reap(self._name)
        for id in lapsed:
            log.warning("lease lapsed", extra={"job": id.partition(".")[0], "record": id})
        if self._slot.tend() and ready:
            self._wake(1)

    def _empty_trash(self) -> None:
        removed = []
        for key in self._records.due_trash():
            try:
                self._store.remove(key)
                removed.append(key)
            except OSError as error:
                if self._records.keep_trash(key) == 1:
                    log.warning("%s was not deleted, and will be tried again: %s", key, error)
        if removed:
            self._records.forget_trash(removed)
