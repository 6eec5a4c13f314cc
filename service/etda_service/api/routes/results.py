"""Results, their pictures, and simulators' logs."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Literal
from urllib.parse import unquote

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, StreamingResponse
from pydantic import BaseModel, Field

from etda_core.formats.arrays.npz import iter_rows, npz_pieces
from etda_core.plots.catalogue import PlotInfo, available_plots
from etda_core.results.document import PIECE_BYTES, json_pieces
from etda_core.results.export import write_result
from etda_core.results.selection import from_file
from etda_core.spec.files.downloads import FILE_TYPES, DownloadOptions, ResultFormat
from etda_core.spec.results.document import ForecastDocument, ResultDocument, Summary
from etda_core.spec.study import StudyResult
from etda_core.studies.table import write_csv
from etda_service.api.backend import Caller, TheCaller
from etda_service.api.documents import Items
from etda_service.api.errors import documented
from etda_service.api.routes.schema import BINARY, answer, files_of, json_of
from etda_service.api.transfer import send_file, send_pieces, send_written, wanted_format
from etda_worker.records.record import Kind
from etda_worker.store.contents import StoredResult, archive_of, log_key

router = APIRouter(responses=documented(404, 409))

_PICTURE_TYPES = {"png": "image/png", "svg": "image/svg+xml"}
_NOTHING_ACTIVE = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
}


SoFar = Annotated[bool, Query(description="Until there is a result, the last finished round's.")]


class ResultQuery(DownloadOptions):
    so_far: bool = Field(False, description="Until there is a result, the last finished round's.")
    format: ResultFormat | None = Field(None, description="Default: by Accept, or else JSON.")
    members: bool = Field(False, description="For JSON: add every member.")
    arrays: bool = Field(True, description="For JSON: false gives the summary alone.")


class Log(BaseModel):
    step: int
    member: str
    failed: bool
    link: str


def _stored(caller: Caller, kind: Kind, id: str, so_far: bool = False) -> StoredResult:
    record = caller.record(kind, id)
    if folder := record.result or (record.so_far if so_far else None):
        return StoredResult(caller.backend.store, folder)
    lack = "No round has finished with a result" if so_far else "There is no result"
    hint = "Add so_far=true for the last finished round's." if record.so_far else None
    parts = (f"{lack}: the {kind}'s status is {record.status}.", record.error, hint)
    raise HTTPException(409, " ".join(filter(None, parts)))


@router.get(
    "/v1/jobs/{id}/result",
    tags=["jobs"],
    responses=answer(
        json_of(ResultDocument, ForecastDocument, Summary)
        | files_of(*(one for one in FILE_TYPES if one != "json"))
    )
    | documented(507),
)
async def get_job_result(
    id: str, request: Request, caller: TheCaller, query: Annotated[ResultQuery, Query()]
) -> Response:
    format, backend = wanted_format(request, query.format, *FILE_TYPES), caller.backend

    def respond() -> Response:
        stored = _stored(caller, "job", id, query.so_far)
        query.check_for(format)
        if query.trims:
            entries = from_file(backend.store.local_path(stored.arrays_key), query)
            return send_pieces(*npz_pieces(entries), format, id)
        if format == "npz":
            return send_file(*backend.store.open(stored.arrays_key), format, id)
        if format == "json" and not query.arrays:
            return Response(stored.summary.model_dump_json(), media_type="application/json")
        summary, arrays = stored.summary, stored.arrays
        if format != "json":
            return send_written(
                backend, lambda path: write_result(path, format, summary, arrays, query), format, id
            )
        read = partial(
            iter_rows, backend.store.local_path(stored.arrays_key), max_bytes=PIECE_BYTES
        )
        pieces = json_pieces(summary, arrays, members=query.members, read=read)
        if sum(array.nbytes for array in arrays.values()) < PIECE_BYTES:
            return Response(b"".join(pieces), media_type="application/json")
        return StreamingResponse(pieces, media_type="application/json")

    return await backend.heavy(respond)


@router.get(
    "/v1/jobs/{id}/runs", tags=["jobs"], response_class=Response, responses=answer(files_of("npz"))
)
async def get_job_runs(id: str, caller: TheCaller) -> Response:
    """Every model run of the finished rounds, with a row in each array."""

    def respond() -> Response:
        job = caller.record("job", id)
        if not (entries := archive_of(caller.backend.store, job).entries()):
            why = "ran no model, or its runs were too many and cheap, or it predates the archive"
            why = why if job.result or job.so_far else "has finished no round"
            raise HTTPException(409, f"No runs are kept: the job {why}.")
        return send_pieces(*npz_pieces(entries), "npz", f"{id}-runs")

    return await caller.backend.heavy(respond)


@router.get(
    "/v1/studies/{id}/result",
    tags=["studies"],
    responses=answer(json_of(StudyResult) | files_of("csv")),
)
def get_study_result(
    id: str, request: Request, caller: TheCaller, format: Literal["json", "csv"] | None = None
) -> Response:
    """As CSV, the table alone."""
    key, store = _stored(caller, "study", id).study_key, caller.backend.store
    if wanted_format(request, format, "json", "csv") == "json":
        return send_file(*store.open(key), "json", id)
    table = write_csv(StudyResult.model_validate_json(store.read(key)))
    headers = {"Content-Disposition": f'attachment; filename="{id}.csv"'}
    return Response(table, headers=headers, media_type="text/csv")


@router.get(
    "/v1/studies/{id}/plots/measures",
    tags=["pictures"],
    response_class=Response,
    responses=answer(dict.fromkeys(_PICTURE_TYPES.values(), BINARY)),
)
async def get_study_plot(
    id: str, caller: TheCaller, format: Literal["png", "svg"] = "png"
) -> Response:
    """The main measures against the ensemble's size, or with one size against the radius."""

    def draw() -> bytes:
        from etda_core.plots.render import render_measures

        stored = caller.backend.store.read(_stored(caller, "study", id).study_key)
        return render_measures(StudyResult.model_validate_json(stored), format=format)

    return Response(await caller.backend.heavy(draw), 200, _NOTHING_ACTIVE, _PICTURE_TYPES[format])


@router.get("/v1/jobs/{id}/plots", tags=["pictures"])
def list_plots(id: str, caller: TheCaller, so_far: SoFar = False) -> Items[PlotInfo]:
    stored = _stored(caller, "job", id, so_far)
    return Items(items=available_plots(stored.summary, stored.arrays))


@router.get(
    "/v1/jobs/{id}/plots/{name}",
    tags=["pictures"],
    response_class=Response,
    responses=answer(dict.fromkeys(_PICTURE_TYPES.values(), BINARY)),
)
async def get_plot(
    id: str,
    name: str,
    request: Request,
    caller: TheCaller,
    format: Literal["png", "svg"] | None = None,
    parameter: str | None = None,
    layer: Annotated[int | None, Query(ge=0, description="Of a 3-D field.")] = None,
    period: Annotated[int | None, Query(ge=0, description="Of heads, or their change.")] = None,
    so_far: SoFar = False,
) -> Response:
    """The format may also be a suffix, as in maps.svg, or come from Accept."""
    svg = name.endswith(".svg") or request.headers.get("accept", "").startswith("image/svg")
    kind = format or ("svg" if svg else "png")
    name = name.removesuffix(".svg").removesuffix(".png")

    def draw() -> bytes:
        from etda_core.plots.render import render_plot

        stored = _stored(caller, "job", id, so_far)
        names = [plot.name for plot in available_plots(stored.summary, stored.arrays)]
        if name not in names:
            raise HTTPException(404, f"This result has no such plot, only {', '.join(names)}.")
        return render_plot(
            name,
            stored.summary,
            stored.arrays,
            format=kind,
            parameter=parameter,
            layer=layer,
            period=period,
        )

    return Response(await caller.backend.heavy(draw), 200, _NOTHING_ACTIVE, _PICTURE_TYPES[kind])


@router.get("/v1/jobs/{id}/report", tags=["pictures"], response_class=HTMLResponse)
async def get_report(id: str, caller: TheCaller, so_far: SoFar = False) -> Response:
    """One HTML file with the warnings, diagnostics and pictures."""

    def write() -> str:
        from etda_core.plots.report import render_report

        stored = _stored(caller, "job", id, so_far)
        return render_report(stored.summary, stored.arrays)

    return HTMLResponse(await caller.backend.heavy(write), headers=_NOTHING_ACTIVE)


@router.get("/v1/jobs/{id}/logs", tags=["simulators"])
def list_logs(id: str, caller: TheCaller) -> Items[Log]:
    """A simulator's output is kept for each member's last run, and for every run that failed."""
    logs = []
    for name in caller.backend.store.names(f"{caller.record('job', id).folder}/logs"):
        path, _, suffix = name.rpartition(".")
        step, _, member = path.partition("/")
        link = f"/v1/jobs/{id}/logs/{path}"
        logs.append(Log(step=step, member=unquote(member), failed=suffix == "failed", link=link))
    return Items(items=logs)


@router.get(
    "/v1/jobs/{id}/logs/{step}/{member:path}", tags=["simulators"], response_class=PlainTextResponse
)
def get_log(
    id: str, step: Annotated[int, Path(ge=0, le=2**31)], member: str, caller: TheCaller
) -> Response:
    job = caller.record("job", id)
    for failed in (False, True):
        with suppress(FileNotFoundError):
            log = caller.backend.store.read(log_key(job, step, member, failed=failed))
            return PlainTextResponse(log.decode(errors="replace"))
    raise HTTPException(404, "No log is kept for this step and member.")
