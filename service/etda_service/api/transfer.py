"""Bodies in and files out, in bounded memory."""

import hashlib
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from anyio import to_thread
from fastapi import Request
from fastapi.responses import StreamingResponse

from etda_core.errors import LimitError
from etda_core.formats.arrays.npz import Piece
from etda_core.spec.files.downloads import FILE_TYPES, ResultFormat
from etda_core.spec.remedies import Remedy, option
from etda_core.support.limits import Limits
from etda_service.api.backend import Backend
from etda_service.api.errors import TooLargeError

_PIECE = 2**20


async def _pieces(request: Request, limits: Limits, limit: str) -> AsyncIterator[bytes]:
    try:
        limits.check(limit, int(request.headers.get("content-length", 0)), "body", "bytes")
        size = 0
        async for piece in request.stream():
            size += len(piece)
            limits.check(limit, size, "body", "bytes")
            yield piece
    except LimitError as error:
        upload = option("files", text="POST /v1/files")
        hint = Remedy(error.remedy, " Large arrays go in files, through ", upload, ".")
        remedy = hint if limit == "body_bytes" else error.remedy
        raise TooLargeError(error.field, error.cause, remedy) from None


async def receive_body(request: Request, limits: Limits) -> bytes:
    return b"".join([piece async for piece in _pieces(request, limits, "body_bytes")])


async def receive_file(request: Request, limits: Limits, path: Path) -> str:
    """Write the body to `path` and return its SHA-256."""
    digest = hashlib.sha256()
    with path.open("wb") as stream:
        async for piece in _pieces(request, limits, "upload_bytes"):
            digest.update(piece)
            await to_thread.run_sync(stream.write, piece)
    return digest.hexdigest()


def wanted_format(
    request: Request, asked: ResultFormat | None, *offered: ResultFormat
) -> ResultFormat:
    """Return the format of the query, else the first of Accept that is on offer, else JSON."""
    known = {FILE_TYPES[format].media_type: format for format in offered if format != "grdecl"}
    if "npz" in offered:
        aliases = ("application/octet-stream", "application/npz", "application/zip")
        known |= dict.fromkeys(aliases, "npz")
    accepted = (
        part.partition(";")[0].strip() for part in request.headers.get("accept", "").split(",")
    )
    return asked or next((known[media] for media in accepted if media in known), "json")


def send_file(stream: BinaryIO, size: int, format: ResultFormat, stem: str) -> StreamingResponse:
    def pieces() -> Iterator[bytes]:
        with stream:
            while piece := stream.read(_PIECE):
                yield piece

    return send_pieces(pieces(), size, format, stem)


def send_pieces(
    pieces: Iterator[Piece], size: int, format: ResultFormat, stem: str
) -> StreamingResponse:
    """`stem` is the service's own, never a user's text."""
    suffix, media_type = FILE_TYPES[format]
    headers = {"Content-Length": str(size)}
    if format != "json":
        headers["Content-Disposition"] = f'attachment; filename="{stem}{suffix}"'
    return StreamingResponse(pieces, headers=headers, media_type=media_type)


def send_written(
    backend: Backend, write: Callable[[Path], None], format: ResultFormat, stem: str
) -> StreamingResponse:
    with backend.store.temporary() as path:
        write(path)
        return send_file(path.open("rb"), path.stat().st_size, format, stem)
