"""A worker's one slot: claim a record, keep its lease while the compute process works, commit."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from redis import RedisError

from etda_core.support.overdue import Patience
from etda_worker.compute.handle import ComputeDiedError, ComputeProcess
from etda_worker.cores import CorePools
from etda_worker.records.record import Assignment, Record
from etda_worker.records.records import Records
from etda_worker.settings import Settings

_RENEW_SECONDS = 0.25
"""Also how soon a cancellation is noticed."""

log = logging.getLogger("etda.worker")


class Slot:
    def __init__(
        self, settings: Settings, records: Records, pools: CorePools, wake: Callable[[int], None]
    ) -> None:
        self._pools = pools
        self._run_seconds = settings.limits.run_seconds
        self._records = records
        self._wake = wake
        self._compute = ComputeProcess()
        self._busy = threading.Lock()
        self.stopping = False
        """Set by a signal handler, which must take no lock."""

    def drain(self) -> None:
        """Work until nothing is ready."""
        with self._busy:
            try:
                while not self.stopping and (assignment := self._records.claim()):
                    self._work_on(assignment)
            except RedisError as error:
                log.warning("Redis is away: %s", error)

    def tend(self) -> bool:
        """Return whether the slot is idle, and if so replace a compute process that has died."""
        if not self._busy.acquire(blocking=False):
            return False
        try:
            if not self.stopping:
                self._compute.keep_alive()
        finally:
            self._busy.release()
        return True

    def close(self) -> None:
        self.stopping = True
        with self._busy:
            self._compute.kill()

    def _work_on(self, assignment: Assignment) -> None:
        record = assignment.record
        about = {"job": assignment.root.id, "record": record.id, "attempt": record.attempts}
        level = logging.DEBUG if record.parent else logging.INFO
        log.log(logging.DEBUG if record.on_cluster else level, "claimed", extra=about)
        self._claimed = self._renewed = time.monotonic()
        ending = self._watch(assignment)
        closed = self._commit(assignment, ending)
        level = logging.DEBUG if record.on_cluster and ending["ending"] == "on_cluster" else level
        level = max(level, logging.WARNING) if "cause" in ending else level
        outcome = ending["ending"] if closed else "claim gone"
        log.log(level, outcome, extra=about | {"cause": ending.get("cause")})
        if closed and ending["ending"] == "spread":
            self._wake(min(ending["count"], len(self._records.workers())) - 1)

    def _watch(self, assignment: Assignment) -> dict[str, Any]:
        """Pass on the compute process's news until there is an ending."""
        self._compute.begin(assignment, self._pools.share(assignment.busy))
        news: dict[str, Any] = {}
        stopped: dict[str, Any] | None = None
        patience, began = None, time.monotonic()
        while stopped is None:
            at_checkpoint = False
            try:
                for message in self._compute.messages(_RENEW_SECONDS):
                    if "ending" in message:
                        return {key: news.get(key) for key in ("so_far", "misfit")} | message
                    if "patience" in message:
                        patience, began = Patience(**message.pop("patience")), time.monotonic()
                    news |= message
                    at_checkpoint |= "checkpoint" in message
            except ComputeDiedError as death:
                stopped = {"ending": "crashed", "cause": str(death)}
            due = time.monotonic() - self._renewed >= _RENEW_SECONDS
            if stopped or self.stopping or at_checkpoint or due:
                self._give_way = False
                stopped = self._renew(assignment.record, news) or stopped
                if patience and not stopped:
                    stopped = self._overdue(assignment.record, patience, time.monotonic() - began)
                if at_checkpoint:
                    self._compute.answer_checkpoint(give_way=self._give_way)
            # A service manager may signal the compute process too; that is no crash.
            if self.stopping:
                self._compute.kill()
                return {"ending": "handed_back"}
        self._compute.restart()
        return stopped

    def _renew(self, record: Record, news: dict[str, Any]) -> dict[str, Any] | None:
        """Return an ending if the work must stop. Without Redis it goes on, to commit later."""
        held = time.monotonic() - self._claimed
        try:
            renewal = self._records.renew(record, self._elapsed(), held, **news)
        except RedisError:
            return None
        news.clear()
        if renewal is None:
            return {"ending": "handed_back"}
        renewed, self._give_way = renewal.record, renewal.give_way
        self._compute.share(self._pools.share(renewal.busy))
        if renewed.kind != "study" and renewed.milliseconds > 1000 * self._run_seconds:
            cause = f"The job ran past the limit of {self._run_seconds:,} s (ETDA_MAX_RUN_SECONDS)."
            return {"ending": "failed", "code": "time_limit", "cause": cause}
        return None

    def _overdue(self, batch: Record, patience: Patience, seconds: float) -> dict[str, Any] | None:
        if seconds < patience.least_seconds:
            return None
        try:
            finished, others = self._records.run_times(batch)
        except RedisError:
            return None
        cause = patience.cause(seconds, finished, [seconds, *others])
        return {"ending": "failed", "code": "overdue", "cause": cause} if cause else None

    def _elapsed(self) -> float:
        before, self._renewed = self._renewed, time.monotonic()
        return self._renewed - before

    def _commit(self, assignment: Assignment, ending: dict[str, Any]) -> Record | None:
        elapsed = self._elapsed()
        while True:
            try:
                return self._records.close(assignment, elapsed, **ending)
            except RedisError:
                if self.stopping:
                    raise
                time.sleep(_RENEW_SECONDS)
