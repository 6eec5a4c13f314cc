"""Waking long polls and event streams when a record changes."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError

from etda_worker.connection import RedisAddress
from etda_worker.records.records import CHANGES_CHANNEL


class Changes:
    """One subscription for all waiters. A notice can be lost, so they also look now and then."""

    def __init__(self, address: RedisAddress) -> None:
        self._address = address
        self._waiters: dict[str, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """On a thread, since redis-py's asyncio connections take other options than the URL's."""
        stopped = threading.Event()
        arguments = (asyncio.get_running_loop(), stopped)
        threading.Thread(target=self._listen, args=arguments, daemon=True).start()
        try:
            yield
        finally:
            stopped.set()

    def _listen(self, loop: asyncio.AbstractEventLoop, stopped: threading.Event) -> None:
        while not stopped.is_set():
            with (
                suppress(RedisError, OSError),
                self._address.client() as client,
                client.pubsub(ignore_subscribe_messages=True) as subscription,
            ):
                subscription.subscribe(CHANGES_CHANNEL)
                while not stopped.is_set():
                    message = subscription.get_message(timeout=30)
                    if message and message["data"] in self._waiters:
                        loop.call_soon_threadsafe(self._wake, message["data"])
            stopped.wait(0.5)

    def _wake(self, id: str) -> None:
        for waiter in self._waiters.get(id, ()):
            waiter.set()

    @contextmanager
    def watching(self, id: str) -> Iterator[asyncio.Event]:
        waiter = asyncio.Event()
        self._waiters[id].add(waiter)
        try:
            yield waiter
        finally:
            self._waiters[id].discard(waiter)
            if not self._waiters[id]:
                del self._waiters[id]
