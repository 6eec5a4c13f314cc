"""Reading records, and changing them through records.lua."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, cast

from etda_core.errors import EtdaError, InvalidInputError
from etda_core.spec.results.document import FORMAT_VERSION
from etda_worker.records.record import Assignment, Kind, Outcome, Record, Renewal, Status
from etda_worker.settings import Settings

CHANGES_CHANNEL = "etda:changed"
_SCRIPT = ("base.lua", "turns.lua", "quotas.lua", "records.lua")


class QueueFullError(EtdaError):
    """As many jobs are queued as the operator allows."""


class StorageFullError(EtdaError):
    """A key keeps as many bytes as the operator allows."""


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

    def __init__(self, settings: Settings, pools: Sequence[str] = ()) -> None:
        """A worker names the `pools` of cores in which its claims count."""
        self._pools = list(pools)
        self._settings = settings
        self._lease = round(1000 * settings.lease_seconds)
        self._redis = settings.redis.client()
        source = "".join(files("etda_worker.records").joinpath(one).read_text() for one in _SCRIPT)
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

    def repeated(self, idempotency: str | None) -> Record | None:
        """Return the record that has this idempotency key."""
        id = idempotency and self._redis.get(f"etda:{idempotency}")
        return self.get(id) if id else None

    def admit(self, kind: Kind, owner: str, size: int) -> None:
        """Raise as `create` would now, for a record with files of this size."""
        self._within_limits("admit", size, kind=kind, owner=owner)

    def _within_limits(self, operation: str, size: int, **arguments: Any) -> dict[str, Any]:
        names = ("queue_length", "key_queue_length", "key_stored_bytes")
        limits = {name: getattr(self._settings.limits, name) for name in names}
        answer = self._run(operation, bytes=size, **limits, **arguments)
        if not (over := answer.get("over")):
            return answer
        limit = f"limit of {limits[over]:,} (ETDA_MAX_{over.upper()})"
        if over == "queue_length":
            raise QueueFullError(f"The queue is at its {limit}.")
        if over == "key_queue_length":
            remedy = "Wait for one to start, or cancel some."
            raise QueueFullError(f"This key's queued jobs are at their {limit}. {remedy}")
        excess = f"and {size:,} more would pass" if size else "which is over"
        raise StorageFullError(
            f"This key stores {int(answer['stored']):,} bytes, {excess} its {limit}. "
            "Delete jobs, studies or files that you no longer need."
        )

    def unmeasured(self, owner: str) -> Iterator[Record]:
        """Yield the owner's records whose files may have changed since they were `measured`."""
        ids = self._run("unmeasured", owner=owner)["ids"].split()
        return filter(None, map(self.get, ids))

    def measured(self, record: Record, size: int) -> None:
        self._run("measured", id=record.id, status=record.status, token=record.token, bytes=size)

    def create(self, size: int, **fields: str | None) -> Record:
        """Write a new record; or return the one that has its idempotency key."""
        record = {name: value for name, value in fields.items() if value is not None}
        answer = self._within_limits("create", size, record=record | {"version": FORMAT_VERSION})
        if file := answer.get("missing_file"):
            raise InvalidInputError("file", f"{file!r} has just been deleted", "Upload it again.")
        return Record(**answer["record"])

    def claim(self) -> Assignment | None:
        answer = self._run("claim", pools=self._pools, lease=self._lease)
        if not answer:
            return None
        outcomes = [Outcome(**outcome) for outcome in json.loads(f"[{answer.pop('outcomes')}]")]
        outcomes.sort(key=lambda outcome: (outcome.round, outcome.index))
        reference = json.loads(answer.pop("reference", "null"))
        return Assignment(**answer, outcomes=outcomes, reference=reference)

    def renew(self, record: Record, elapsed: float, held: float, **news: Any) -> Renewal | None:
        """Extend a claim `held` for so long, with any news; None if it no longer stands."""
        claim = self._claim_on(record, elapsed)
        answer = self._run("renew", **claim, held=round(1000 * held), lease=self._lease, **news)
        return Renewal(**answer) if answer else None

    def close(self, assignment: Assignment, elapsed: float, **ending: Any) -> Record | None:
        """Give up a claim in one of the ways of `endings` in records.lua, if it still stands."""
        root, claim = assignment.root, self._claim_on(assignment.record, elapsed)
        about = {"root": root.id, "root_folder": root.folder, "owner": root.owner}
        return self._changed("close", **claim, **about, **ending)

    def _claim_on(self, record: Record, elapsed: float) -> dict[str, Any]:
        claim = {"id": record.id, "token": record.token, "pools": self._pools}
        return claim | {"elapsed": round(1000 * elapsed)}

    def answer(self, id: str, round: int, file: str, digest: str) -> Record | None:
        """Take the client's predictions, if the job is waiting for that round."""
        return self._changed("answer", id=id, round=round, file=file, digest=digest)

    def cancel(self, id: str) -> Record | None:
        return self._changed("cancel", id=id)

    def finish(self, id: str) -> Record | None:
        """End a job with its result so far: now if it has one, and else as soon as it does."""
        return self._changed("finish", id=id)

    def run_times(self, batch: Record) -> tuple[list[float], list[float]]:
        """Return the seconds of its round's finished runs, and of the others that are going."""
        answer = self._run("run_times", id=batch.id, parent=batch.parent)
        finished, running = (list(map(float, answer[key].split())) for key in ("done", "going"))
        return finished, running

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
