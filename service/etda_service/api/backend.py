"""What the routes work with, and how they find the caller's records."""

import asyncio
import re
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from etda_core.errors import EtdaError
from etda_core.formats.contents import SourceFile
from etda_core.formats.inputs import Inputs
from etda_core.models.simulators.registry import load_simulators
from etda_service.api.access import Access
from etda_service.api.changes import Changes
from etda_service.api.quotas import folder_bytes, measure_changes
from etda_worker.broker import create_celery, wake_workers
from etda_worker.records.record import Kind, Record
from etda_worker.records.records import Records
from etda_worker.settings import Settings
from etda_worker.store import open_store
from etda_worker.store.contents import Upload

T = TypeVar("T")

_LOOK_AGAIN_SECONDS = 0.5
_HEAVY_TASKS = 4


class Backend:
    def __init__(self, settings: Settings, access: Access) -> None:
        self.limits = settings.limits
        self.access = access
        self.records = Records(settings)
        self.store = open_store(settings)
        self.changes = Changes(settings.redis)
        self.simulators = load_simulators(settings.simulators)
        self._celery = create_celery(settings.redis)
        self._heavy = CapacityLimiter(_HEAVY_TASKS)

    def admit(self, kind: Kind, owner: str, size: int) -> None:
        """Refuse early what `create` would refuse, with `size` as a guess at its files."""
        if self.limits.key_stored_bytes:
            measure_changes(self.records, self.store, owner)
        self.records.admit(kind, owner, size)

    def create(self, *, folder: str, owner: str, **fields: str | None) -> Record:
        """Write the record of files just stored, and remove them if it is surely not theirs."""
        size = 0
        try:
            if self.limits.key_stored_bytes:
                measure_changes(self.records, self.store, owner)
                size = folder_bytes(self.store, folder)
            record = self.records.create(size, folder=folder, owner=owner, **fields)
        except (EtdaError, OSError):
            self._discard(folder)
            raise
        if record.folder != folder:
            self._discard(folder)
        return record

    def _discard(self, folder: str) -> None:
        try:
            self.store.remove(folder)
        except OSError:
            self.records.keep_trash(folder)

    def wake_worker(self) -> None:
        wake_workers(self._celery)

    async def heavy(self, work: Callable[[], T]) -> T:
        """Parse, check or draw on a few threads of their own, leaving the rest to quick routes."""
        return await to_thread.run_sync(work, limiter=self._heavy)


@dataclass(frozen=True)
class Caller:
    backend: Backend
    owner: str

    def find(self, kind: Kind, id: str) -> Record | None:
        record = self.backend.records.get(id) if re.fullmatch("[0-9a-f]{32}", id) else None
        return record if record and (record.kind, record.owner) == (kind, self.owner) else None

    def record(self, kind: Kind, id: str) -> Record:
        """Another key's record is as absent as one that never was."""
        if (record := self.find(kind, id)) is None:
            raise HTTPException(404, f"There is no {kind} with this id.")
        return record

    async def fetch(self, kind: Kind, id: str) -> Record:
        return await to_thread.run_sync(self.record, kind, id)

    async def admit_upload(self, request: Request) -> None:
        """Refuse one that the key has no room for, before it is received."""
        if self.backend.limits.key_stored_bytes:
            size = int(request.headers.get("content-length", 1))
            await to_thread.run_sync(self.backend.admit, "file", self.owner, size)

    async def follow(self, kind: Kind, id: str, seconds: float) -> AsyncGenerator[Record, None]:
        """Yield the record now, and again whenever it may have changed, for a while."""
        clock = asyncio.get_running_loop().time
        end = clock() + seconds
        with self.backend.changes.watching(id) as changed:
            while True:
                changed.clear()
                yield await self.fetch(kind, id)
                if (left := end - clock()) <= 0:
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, _LOOK_AGAIN_SECONDS))

    def inputs(self, used: dict[str, Upload]) -> Inputs:
        """Read the caller's uploads, noting in `used` which ones were asked for."""

        def lookup(id: str) -> SourceFile | None:
            if id not in used:
                if (record := self.find("file", id)) is None:
                    return None
                used[id] = Upload.model_validate_json(record.reading)
            return used[id].source(self.backend.store)

        return Inputs(lookup, self.backend.limits)


_bearer = HTTPBearer(auto_error=False, description="Needed when the operator set ETDA_API_KEYS.")


async def _caller(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    backend: Backend = request.app.state.backend
    if refusal := backend.access.foreign_page(request.headers):
        raise HTTPException(403, refusal)
    if (owner := backend.access.owner(credentials.credentials if credentials else None)) is None:
        detail = "Send a valid API key, as Authorization: Bearer <key>."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return Caller(backend, owner)


authenticated = Depends(_caller)
TheCaller = Annotated[Caller, authenticated]
