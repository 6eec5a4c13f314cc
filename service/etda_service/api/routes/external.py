"""The two routes by which a client runs its own model."""

import hashlib
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from etda_core.formats.arrays.npz import iter_rows, open_npz
from etda_core.formats.arrays.predictions import read_prediction_file
from etda_core.formats.contents import SourceFile
from etda_core.models.base import ModelOutput
from etda_core.models.predictions import PredictionTable
from etda_core.results.document import PIECE_BYTES, Blocks, encode
from etda_core.results.export import write_members
from etda_core.runs.state import outcome, save_state
from etda_core.spec.files.downloads import GrdeclOptions
from etda_core.spec.models import PredictionsBody
from etda_core.spec.parsing import parse
from etda_service.api.backend import Caller, TheCaller
from etda_service.api.documents import Job
from etda_service.api.errors import documented
from etda_service.api.json_text import parse_json
from etda_service.api.routes.files import Decimal, Encoding
from etda_service.api.routes.schema import answer, body, files_of, json_of
from etda_service.api.transfer import (
    receive_body,
    receive_file,
    send_file,
    send_written,
    wanted_format,
)
from etda_worker.records.record import Record
from etda_worker.store.contents import Offer

router = APIRouter(tags=["external models"], responses=documented(404, 409, 507))


class EnsembleOnOffer(BaseModel):
    step: int
    members: list[int | str] = Field(description='In a twin, the first step offers only "truth".')
    parameters: dict[str, list[Any]] = Field(description="Physical values, members first.")


class EnsembleQuery(GrdeclOptions):
    format: Literal["json", "npz", "csv", "grdecl", "bgrdecl", "roff"] | None = None


@router.get(
    "/v1/jobs/{id}/ensemble",
    responses=answer(
        json_of(EnsembleOnOffer) | files_of("npz", "csv", "grdecl", "bgrdecl", "roff")
    ),
)
async def get_ensemble(
    id: str, request: Request, caller: TheCaller, query: Annotated[EnsembleQuery, Query()]
) -> Response:
    """The members to run while the job is waiting."""
    format, backend = wanted_format(request, query.format, "json", "npz", "csv"), caller.backend

    def respond() -> Response:
        job = caller.record("job", id)
        offer, key = _offer(caller, job), f"{job.offer}.npz"
        stem = f"{id}-step-{job.round}"
        if format == "npz":
            return send_file(*backend.store.open(key), format, stem)
        path = backend.store.local_path(key)
        values = {
            name.removeprefix("parameters."): array
            for name, array in open_npz(path).items()
            if name.startswith("parameters.")
        }
        if format == "json":
            blocks = {n: Blocks(iter_rows(path, f"parameters.{n}", PIECE_BYTES)) for n in values}
            document = {"step": job.round, "members": offer.members, "parameters": blocks}
            return StreamingResponse(encode(document), media_type="application/json")

        def write(file: Path) -> None:
            write_members(file, format, offer.members, values, offer.parameter_names, query)

        return send_written(backend, write, format, stem)

    return await backend.heavy(respond)


@router.put(
    "/v1/jobs/{id}/predictions/{step}",
    responses=documented(413),
    openapi_extra=body(json_of(PredictionsBody) | files_of("npz", "csv")),
)
async def put_predictions(
    id: str,
    step: int,
    request: Request,
    caller: TheCaller,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> Job:
    """Answer a step. Sending the latest answer again is harmless; any other past step is 409."""
    backend, limits = caller.backend, caller.backend.limits
    await caller.fetch("job", id)

    def from_json(content: bytes, expected: PredictionTable) -> ModelOutput:
        given = parse(PredictionsBody, parse_json(content, limits))
        return expected.read(given.predictions, caller.inputs({}))

    def from_file(path: Path, expected: PredictionTable) -> ModelOutput:
        with path.open("rb") as stream:
            is_json = stream.read(64).lstrip().startswith(b"{")
        if is_json:
            limits.check("body_bytes", path.stat().st_size, "body", "bytes")
            return from_json(path.read_bytes(), expected)
        source = SourceFile(path, "predictions", encoding, decimal)
        return expected.match(read_prediction_file(source, limits))

    if "json" in request.headers.get("content-type", ""):
        content = await receive_body(request, limits)
        digest, read = hashlib.sha256(content).hexdigest(), partial(from_json, content)
        return await backend.heavy(partial(_answer, caller, id, step, digest, read))
    with backend.store.temporary() as path:
        digest, read = await receive_file(request, limits, path), partial(from_file, path)
        return await backend.heavy(partial(_answer, caller, id, step, digest, read))


def _answer(
    caller: Caller, id: str, step: int, digest: str, read: Callable[[PredictionTable], ModelOutput]
) -> Job:
    backend, job = caller.backend, caller.record("job", id)
    if job.status == "waiting" and job.round == step:
        offer = _offer(caller, job)
        count, names = offer.observation_count, offer.observation_names
        kept = offer.observation_rows
        output = read(
            PredictionTable(offer.members, count, names, "predictions", offer.dropped, kept)
        )
        key = f"{job.folder}/work/round-{step}/answer-{uuid.uuid4().hex}.npz"
        with backend.store.writing(key) as stream:
            save_state(stream, outcome(output))
        job = backend.records.answer(id, step, key, digest) or job
        backend.wake_worker()
    if (job.answered_round, job.answer_digest) != (step, digest):
        now = f"waiting for step {job.round}" if job.status == "waiting" else job.status
        raise HTTPException(409, f"Step {step} is not open for predictions: the job is {now}.")
    return Job.of(job)


def _offer(caller: Caller, job: Record) -> Offer:
    if job.status != "waiting":
        raise HTTPException(409, f"No ensemble is on offer: the job is {job.status}, not waiting.")
    return Offer.model_validate_json(caller.backend.store.read(f"{job.offer}.json"))
