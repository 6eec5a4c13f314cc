"""Waking long polls and event streams when a record changes."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.asyncio import Redis

from etda_worker.records.records import CHANGES_CHANNEL, TIMEOUT_SECONDS


class Changes:
    """One subscription for all waiters. A notice can be lost, so they also look now and then."""

    def __init__(self, redis_url: str) -> None:
        self._redis_url = redis_url
        self._waiters: dict[str, set[asyncio.Event]] = defaultdict(set)

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                client = Redis.from_url(
                    self._redis_url, decode_responses=True, socket_connect_timeout=TIMEOUT_SECONDS
                )
                async with client, client.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(CHANGES_CHANNEL)
                    while True:
                        if message := await subscription.get_message(timeout=30):
                            for waiter in self._waiters.get(message["data"], ()):
                                waiter.set()
            await asyncio.sleep(0.5)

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
