"""Uploads."""

import uuid
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from etda_core.formats.contents import SourceFile
from etda_core.formats.reading import describe
from etda_core.spec.files.uploads import FileSummary
from etda_service.api.backend import TheCaller
from etda_service.api.documents import File, Page
from etda_service.api.errors import documented
from etda_service.api.routes.lifecycle import Cursor, Limit, page, remove
from etda_service.api.routes.schema import BINARY, body
from etda_service.api.transfer import receive_file
from etda_worker.store.contents import Upload

router = APIRouter(prefix="/v1/files", tags=["files"])

Encoding = Annotated[
    str | None, Query(max_length=40, description="A text file's code page, such as cp1252.")
]
Decimal = Annotated[
    Literal[".", ","] | None, Query(description="The decimal mark, where the text leaves it open.")
]


@router.post(
    "",
    status_code=201,
    responses=documented(413, 507),
    openapi_extra=body({"application/octet-stream": BINARY}),
)
async def upload_file(
    request: Request,
    response: Response,
    caller: TheCaller,
    name: Annotated[str, Query(min_length=1, max_length=256, description="A label.")] = "upload",
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Annotated[
        str | None,
        Query(max_length=256, description="Of a workbook, unless a request names another."),
    ] = None,
    side_file: Annotated[
        bool, Query(description="Store it unread, for a deck or an ERT file that names it.")
    ] = False,
) -> File:
    """Send the file as the raw body. One that cannot be read is refused, with the line."""
    backend = caller.backend
    await caller.admit_upload(request)
    upload = Upload(id=uuid.uuid4().hex, name=name, encoding=encoding, decimal=decimal, sheet=sheet)
    with backend.store.temporary() as path:
        await receive_file(request, backend.limits, path)

        def keep() -> File:
            source = SourceFile(path, name, encoding, decimal, sheet)
            summary = (
                FileSummary(format="side_file") if side_file else describe(source, backend.limits)
            )
            file = File(**summary.model_dump(), id=upload.id, name=name, size=path.stat().st_size)
            backend.records.ping()
            backend.store.publish(upload.key, path)
            record = backend.create(
                id=upload.id,
                kind="file",
                folder=upload.folder,
                owner=caller.owner,
                details=file.model_dump_json(),
                reading=upload.model_dump_json(),
            )
            return File.of(record)

        response.headers["Location"] = f"/v1/files/{upload.id}"
        return await backend.heavy(keep)


@router.get("")
def list_files(caller: TheCaller, limit: Limit = 50, cursor: Cursor = None) -> Page[File]:
    records, next_cursor = page(caller, "file", None, limit, cursor)
    return Page(items=list(map(File.of, records)), next_cursor=next_cursor)


@router.get("/{id}", responses=documented(404))
def get_file(id: str, caller: TheCaller) -> File:
    """What was understood of it."""
    return File.of(caller.record("file", id))


@router.delete("/{id}", status_code=204, responses=documented(404, 409))
def delete_file(id: str, caller: TheCaller) -> Response:
    """Refused while a job that has not ended needs it."""
    return remove(caller, "file", id)
