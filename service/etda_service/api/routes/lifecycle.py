"""Listing, following, cancelling and deleting: the same for jobs and studies."""

import math
import time
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, HTTPException, Query, Response
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event
from pydantic import BaseModel
from redis import RedisError
from starlette.responses import StreamingResponse

from etda_core.spec.request import ForecastRequest
from etda_service.api.backend import Caller, TheCaller
from etda_service.api.documents import COLLECTIONS, Job, Page
from etda_service.api.errors import documented
from etda_service.api.routes.schema import answer, json_of
from etda_worker.records.record import Kind, Record, Status
from etda_worker.store.contents import StoredRequest

Limit = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$", description="A next_cursor.")]
LastEvent = Annotated[str | None, Header(description="The id of an event is its status.")]
_UNDER_WAY = ("queued", "running", "waiting")
_KEEPALIVE_SECONDS = 15


def page(
    caller: Caller, kind: Kind, status: Status | None, limit: int, cursor: str | None
) -> tuple[list[Record], str | None]:
    before = None if cursor is None else int(cursor)
    records = caller.backend.records
    found = records.page(kind, caller.owner, status=status, before=before, limit=limit + 1)
    return found[:limit], str(found[limit - 1].sequence) if len(found) > limit else None


def remove(caller: Caller, kind: Kind, id: str) -> Response:
    record = caller.record(kind, id)
    if job := caller.backend.records.delete(id):
        user = (
            f"Job {job} still needs this file"
            if kind == "file"
            else f"Job {job} needs this job, as a forecast or for its runs"
        )
        raise HTTPException(409, f"{user}. Cancel it or let it end.")
    # The workers clear the folder again shortly, of late writes and of what this leaves.
    with suppress(OSError):
        caller.backend.store.remove(record.folder)
    return Response(status_code=204)


def lifecycle_router(kind: Kind, request_type: type[BaseModel]) -> APIRouter:
    request_types = (request_type, ForecastRequest) if kind == "job" else (request_type,)
    plural = COLLECTIONS[kind].rpartition("/")[2]
    router = APIRouter(prefix=COLLECTIONS[kind], tags=[plural])
    missing = documented(404)

    @router.get("", name=f"list_{plural}")
    def list_all(
        caller: TheCaller, status: Status | None = None, limit: Limit = 50, cursor: Cursor = None
    ) -> Page[Job]:
        """Newest first."""
        records, next_cursor = page(caller, kind, status, limit, cursor)
        return Page(items=list(map(Job.of, records)), next_cursor=next_cursor)

    @router.get("/{id}", name=f"get_{kind}", responses=missing)
    async def get(
        id: str, caller: TheCaller, wait: Annotated[float, Query(ge=0, le=3600)] = 0
    ) -> Job:
        """With `wait`, hold for up to that many seconds, until it ends or is waiting."""
        async with aclosing(caller.follow(kind, id, wait)) as records:
            async for record in records:
                if record.has_ended or record.status == "waiting":
                    break
        return Job.of(record)

    @router.get(
        "/{id}/events",
        name=f"follow_{kind}",
        response_class=Response,
        responses=missing
        | answer({"text/event-stream": {}})
        | {204: {"description": "It has ended, and the last event was received."}},
    )
    async def events(id: str, caller: TheCaller, last_event_id: LastEvent = None) -> Response:
        """Server-sent events, each with the whole status as its data, until it ends.

        A browser then connects again, with the last event's id, and 204 tells it to stop.
        """
        record = await caller.fetch(kind, id)
        if record.has_ended and last_event_id is not None and last_event_id not in _UNDER_WAY:
            return Response(status_code=204)
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        return StreamingResponse(_events(caller, kind, id), 200, headers, "text/event-stream")

    @router.get(
        "/{id}/request",
        name=f"get_{kind}_request",
        responses=missing | answer(json_of(*request_types)),
    )
    def request(id: str, caller: TheCaller) -> Response:
        """With defaults and seeds filled in: posting it repeats the work."""
        stored = StoredRequest.load(caller.backend.store, caller.record(kind, id).folder)
        return Response(orjson.dumps(stored.request), media_type="application/json")

    @router.post("/{id}/cancel", name=f"cancel_{kind}", responses=missing)
    def cancel(id: str, caller: TheCaller) -> Job:
        """Stop it. One that has ended stays as it is."""
        record = caller.record(kind, id)
        return Job.of(caller.backend.records.cancel(id) or record)

    if kind == "job":

        @router.post("/{id}/finish", responses=documented(404, 409))
        def finish_job(id: str, caller: TheCaller) -> Job:
            """End a match with its last finished round's result, once it has one."""
            if (record := caller.record(kind, id)).forecast_of:
                raise HTTPException(409, "A forecast has no result until its end. Wait, or cancel.")
            return Job.of(caller.backend.records.finish(id) or record)

    @router.delete("/{id}", name=f"delete_{kind}", status_code=204, responses=documented(404, 409))
    def delete(id: str, caller: TheCaller) -> Response:
        """Stop it, and remove it with its files. Uploads and finished forecasts stay."""
        return remove(caller, kind, id)

    return router


async def _events(caller: Caller, kind: Kind, id: str) -> AsyncIterator[bytes]:
    last, sent_at = None, time.monotonic()
    # After a deletion or an outage the stream just ends; the client's next request says why.
    with suppress(HTTPException, RedisError):
        async with aclosing(caller.follow(kind, id, math.inf)) as records:
            async for record in records:
                state = (
                    record.status,
                    record.fraction,
                    record.stage,
                    record.misfit,
                    record.attempts,
                )
                if state != last:
                    last, sent_at = state, time.monotonic()
                    yield format_sse_event(
                        data_str=Job.of(record).model_dump_json(), id=record.status
                    )
                elif time.monotonic() - sent_at > _KEEPALIVE_SECONDS:
                    sent_at = time.monotonic()
                    yield KEEPALIVE_COMMENT
                if record.has_ended:
                    return
