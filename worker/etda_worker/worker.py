"""One Celery worker, with one slot. Run more of them to do more at once."""

import os
import socket
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning
from redis import RedisError

from etda_worker.broker import WAKE_TASK, create_celery, wake_workers
from etda_worker.cores import CorePools
from etda_worker.logs import configure_logging
from etda_worker.reaper import Reaper
from etda_worker.records.records import Records
from etda_worker.settings import Settings
from etda_worker.slot import Slot
from etda_worker.store import open_store
from etda_worker.store.checking import require_usable


def run_worker(settings: Settings) -> int:
    configure_logging()
    if settings.simulators is not None:
        from etda_core.models.simulators.registry import load_simulators

        load_simulators(settings.simulators)
    name = f"{os.getpid()}@{socket.gethostname()}"
    app, store, pools = (
        create_celery(settings.redis),
        open_store(settings),
        CorePools(settings.cores),
    )
    records = Records(settings, pools.names)
    require_usable(store)
    wake = partial(wake_workers, app)
    slot = Slot(settings, records, pools, wake)
    reaper = Reaper(name, records, store, slot, wake)

    def wake_up() -> None:
        slot.drain()

    def hand_back(**_: Any) -> None:
        slot.stopping = True

    app.task(name=WAKE_TASK)(wake_up)
    signals.worker_shutting_down.connect(hand_back, weak=False)
    signals.worker_ready.connect(lambda **_: reaper.start(), weak=False)
    # With a receiver here, Celery leaves logging as it is.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    # The warning against root is about pickled messages, which this app refuses.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    worker = app.Worker(
        hostname=name,
        pool="solo",
        concurrency=1,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        worker.start()
    finally:
        reaper.stop()
        slot.close()
        with suppress(RedisError):
            records.retire(name)
    return int(worker.exitcode or 0)


def has_live_worker(settings: Settings) -> bool:
    """Whether a worker on this host has reported lately: a container's health check."""
    with suppress(RedisError):
        return any(
            name.endswith(f"@{socket.gethostname()}") for name in Records(settings).workers()
        )
    return False
