"""Reading records, and changing them through records.lua."""

import json
import socket
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, cast

from etda_core.errors import EtdaError, InvalidInputError
from etda_core.spec.result import FORMAT_VERSION
from etda_worker.records.record import Assignment, Kind, Outcome, Record, Status
from etda_worker.settings import Settings

CHANGES_CHANNEL = "etda:changed"


class QueueFullError(EtdaError):
    """As many jobs are queued as the operator allows."""


class NewerFormatError(EtdaError):
    """A record that a later release wrote."""


@dataclass(frozen=True)
class Gauges:
    queued: int
    running: int
    undeleted: int
    workers: list[str]


class Records:
    """Every method raises redis.RedisError within a few seconds when Redis is away."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lease = round(1000 * settings.lease_seconds)
        self._redis = settings.redis.client()
        source = files("etda_worker.records").joinpath("records.lua").read_text()
        self._script = self._redis.register_script(source)

    def _run(self, operation: str, **arguments: Any) -> dict[str, Any]:
        given = {name: value for name, value in arguments.items() if value is not None}
        return cast("dict[str, Any]", json.loads(self._script(args=[operation, json.dumps(given)])))

    def _changed(self, operation: str, **arguments: Any) -> Record | None:
        return _parsed(self._run(operation, **arguments).get("record"))

    def get(self, id: str) -> Record | None:
        return _parsed(self._redis.hgetall(f"etda:record:{id}"))

    def page(
        self, kind: Kind, owner: str, *, status: Status | None, before: int | None, limit: int
    ) -> list[Record]:
        """Return records, newest first, with a sequence number below `before`."""
        key = f"etda:list:{kind}:{owner}" + (f":{status}" if status else "")
        top = "+inf" if before is None else f"({before}"
        pipeline = self._redis.pipeline(transaction=False)
        for id in self._redis.zrevrangebyscore(key, top, "-inf", start=0, num=limit):
            pipeline.hgetall(f"etda:record:{id}")
        return [record for fields in pipeline.execute() if (record := _parsed(fields))]

    def ping(self) -> None:
        self._redis.ping()

    def admit(self, idempotency: str | None) -> Record | None:
        """Return the record that has this idempotency key; otherwise require room in the queue."""
        if id := idempotency and self._redis.get(f"etda:{idempotency}"):
            return self.get(id)
        if self._redis.scard("etda:queued") >= self._settings.limits.queue_length:
            raise self._full()
        return None

    def _full(self) -> QueueFullError:
        limit = self._settings.limits.queue_length
        return QueueFullError(f"The queue is at its limit of {limit:,} (ETDA_MAX_QUEUE_LENGTH).")

    def create(self, **fields: str | None) -> Record:
        """Write a new record; or return the one that has its idempotency key."""
        record = {name: value for name, value in fields.items() if value is not None}
        answer = self._run(
            "create",
            record=record | {"version": FORMAT_VERSION},
            queue_length=self._settings.limits.queue_length,
        )
        if "full" in answer:
            raise self._full()
        if file := answer.get("missing_file"):
            raise InvalidInputError("file", f"{file!r} has just been deleted", "Upload it again.")
        return Record(**answer["record"])

    def claim(self) -> Assignment | None:
        answer = self._run("claim", host=socket.gethostname(), lease=self._lease)
        if not answer:
            return None
        outcomes = [Outcome(**outcome) for outcome in json.loads(f"[{answer.pop('outcomes')}]")]
        outcomes.sort(key=lambda outcome: (outcome.round, outcome.index))
        reference = json.loads(answer.pop("reference", "null"))
        return Assignment(**answer, outcomes=outcomes, reference=reference)

    def renew(self, record: Record, elapsed: float, **news: Any) -> Record | None:
        """Extend a claim, with any progress or checkpoint; None if it no longer stands."""
        claim = {"id": record.id, "token": record.token, "elapsed": round(1000 * elapsed)}
        return self._changed("renew", **claim, lease=self._lease, **news)

    def close(self, assignment: Assignment, elapsed: float, **ending: Any) -> Record | None:
        """Give up a claim in one of the ways of `endings` in records.lua, if it still stands."""
        record, root = assignment.record, assignment.root
        claim = {"id": record.id, "token": record.token, "elapsed": round(1000 * elapsed)}
        return self._changed("close", **claim, root=root.id, root_folder=root.folder, **ending)

    def answer(self, id: str, round: int, file: str, digest: str) -> Record | None:
        """Take the client's predictions, if the job is waiting for that round."""
        return self._changed("answer", id=id, round=round, file=file, digest=digest)

    def cancel(self, id: str) -> Record | None:
        return self._changed("cancel", id=id)

    def delete(self, id: str) -> str | None:
        """Remove a record; or return the id of a live job that needs this upload."""
        return self._run("delete", id=id).get("used_by")

    def reap(self, worker: str) -> tuple[list[str], int]:
        """Requeue lapsed claims and expire old records; return the former and the work ready."""
        expire = self._settings.expire_seconds
        answer = self._run(
            "reap", worker=worker, lease=self._lease, expire=expire and 1000 * expire
        )
        return answer["lapsed"].split(), answer["ready"]

    def retire(self, worker: str) -> None:
        self._redis.zrem("etda:workers", worker)

    def due_trash(self) -> list[str]:
        return list(self._redis.zrangebyscore("etda:trash", "-inf", self._now(), start=0, num=500))

    def forget_trash(self, keys: list[str]) -> None:
        self._redis.pipeline().zrem("etda:trash", *keys).hdel("etda:undeleted", *keys).execute()

    def keep_trash(self, key: str) -> int:
        """Note that the store did not remove this, to try again; return how often it did not."""
        return int(self._run("keep_trash", key=key)["failures"])

    def workers(self) -> list[str]:
        return list(self._redis.zrangebyscore("etda:workers", self._now() - self._lease, "+inf"))

    def gauges(self) -> Gauges:
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.scard("etda:queued").zcard("etda:leases").hlen("etda:undeleted")
        queued, running, undeleted = pipeline.execute()
        return Gauges(queued, running, undeleted, self.workers())

    def counters(self) -> dict[str, int]:
        return {name: int(count) for name, count in self._redis.hgetall("etda:metrics").items()}

    def _now(self) -> int:
        seconds, microseconds = self._redis.time()
        return int(1000 * seconds + microseconds // 1000)


def _parsed(fields: dict[str, Any] | None) -> Record | None:
    if not fields:
        return None
    if int(fields["version"]) > FORMAT_VERSION:
        raise NewerFormatError("A later release of etda stored this; upgrade the service.")
    return Record(**fields)
