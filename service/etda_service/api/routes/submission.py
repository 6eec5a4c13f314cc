"""Posting jobs, forecasts and studies."""

import hashlib
import json
import logging
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, TypeAlias

from anyio import to_thread
from fastapi import APIRouter, Header, HTTPException, Request, Response

from etda_core.errors import InvalidInputError, required
from etda_core.examples import DESCRIPTIONS, example
from etda_core.formats.contents import SourceFile
from etda_core.formats.inputs import Inputs
from etda_core.models.simulators.host import Host
from etda_core.problem import Problem
from etda_core.problem.earlier import Signature
from etda_core.problem.forecast import Forecast
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest, JobRequest
from etda_core.spec.study import StudyRequest
from etda_core.studies.plan import StudyPlan
from etda_service.api.backend import Backend, Caller, TheCaller
from etda_service.api.documents import Job
from etda_service.api.errors import documented
from etda_service.api.json_text import parse_json
from etda_service.api.routes.schema import body, json_of
from etda_service.api.transfer import receive_body
from etda_worker.records.record import Kind, Record
from etda_worker.store.contents import StoredRequest, Upload, earlier_job
from etda_worker.store.matched import load_matched

router = APIRouter(responses=documented(413, 429, 507))
log = logging.getLogger("etda.api")

IdempotencyKey = Annotated[
    str | None,
    Header(max_length=256, description="Posting the same again returns the first job."),
]
Checked: TypeAlias = tuple[dict[str, Any], Signature | None]
"""A document with its defaults filled in, and what a job that reuses its runs must share."""
Check = Callable[[Caller, Any, Inputs], Checked]

_JOB_EXAMPLES = {
    name: {"summary": name, "description": description, "value": example(name)}
    for name, description in DESCRIPTIONS.items()
}
_STUDY_EXAMPLE = {
    "base": example("cubic"),
    "methods": ["etkf", "etpf"],
    "ensemble_sizes": [100, 1000],
    "repeats": 3,
}
_FORECAST_EXAMPLE = {
    "model": {"wells": [{"name": "Supply", "location": [0.5, 0.5], "rate": -1}]},
    "observations": {"names": ["Farm"], "locations": [[0.4, 0.6]]},
}


@router.post(
    "/v1/jobs",
    status_code=202,
    tags=["jobs"],
    openapi_extra=body(json_of(JobRequest, examples=_JOB_EXAMPLES)),
)
async def submit_job(
    request: Request, response: Response, caller: TheCaller, idempotency_key: IdempotencyKey = None
) -> Job:
    """Check a request in full and queue it."""
    return await _submit("job", _check_job, request, response, caller, idempotency_key)


@router.post(
    "/v1/jobs/{id}/forecasts",
    status_code=202,
    tags=["jobs"],
    responses=documented(404, 409),
    openapi_extra=body(json_of(ForecastRequest, example=_FORECAST_EXAMPLE)),
)
async def submit_forecast(
    id: str,
    request: Request,
    response: Response,
    caller: TheCaller,
    idempotency_key: IdempotencyKey = None,
) -> Job:
    """Queue a job that runs this one's posterior members, and updates nothing."""
    matched = await caller.fetch("job", id)
    if matched.forecast_of:
        detail = f"This job is itself a forecast. Post to the one it ran, {matched.forecast_of}."
        raise HTTPException(409, detail)
    if matched.result is None:
        raise HTTPException(409, f"There is no posterior: the job's status is {matched.status}.")
    check = partial(_check_forecast, matched)
    return await _submit("job", check, request, response, caller, idempotency_key, matched)


@router.post(
    "/v1/studies",
    status_code=202,
    tags=["studies"],
    openapi_extra=body(json_of(StudyRequest, example=_STUDY_EXAMPLE)),
)
async def submit_study(
    request: Request, response: Response, caller: TheCaller, idempotency_key: IdempotencyKey = None
) -> Job:
    """Sweep a base request over methods, ensemble sizes, radii and repeats."""
    return await _submit("study", _check_study, request, response, caller, idempotency_key)


def _check_job(caller: Caller, document: Any, inputs: Inputs) -> Checked:
    request = parse(JobRequest, document)
    if request.reuse is not None:
        if (earlier := caller.find("job", request.reuse)) is None or earlier.forecast_of:
            raise InvalidInputError("reuse", "there is no match with this id", "See GET /v1/jobs.")
        if not earlier.has_ended:
            raise HTTPException(409, f"The job to reuse is {earlier.status}. Finish it, or wait.")
    problem = _checked_problem(caller.backend, request, inputs)
    return problem.request.to_dict(), problem.signature()


def _check_study(caller: Caller, document: Any, inputs: Inputs) -> Checked:
    request = parse(StudyRequest, document).seeded()
    _checked_problem(caller.backend, StudyPlan(request, inputs).job(0, 0), inputs)
    return request.to_dict(), None


def _check_forecast(job: Record, caller: Caller, document: Any, inputs: Inputs) -> Checked:
    backend = caller.backend
    request, its_own = (
        parse(ForecastRequest, document),
        StoredRequest.load(backend.store, job.folder),
    )

    def find(id: str) -> SourceFile | None:
        if (source := inputs.files(id)) is None and id in its_own.uploads:
            raise HTTPException(
                409,
                f"The forecast needs the job's upload {its_own.uploads[id].name!r} ({id}), which "
                "has been deleted. Give the fields that name it anew, or repeat the job.",
            )
        return source

    matched = load_matched(backend.store, job.id, required(job.result))
    Forecast(request, matched, replace(inputs, files=find)).prepare_on(_host(backend))
    return request.to_dict(), None


def _checked_problem(backend: Backend, request: JobRequest, inputs: Inputs) -> Problem:
    problem = Problem(request, inputs, earlier_job(backend.store, request.reuse))
    _host(backend).prepare(problem.model)
    return problem


def _host(backend: Backend) -> Host:
    return Host(
        backend.simulators, backend.store.scratch, "GET /v1/simulators lists those that are."
    )


async def _submit(
    kind: Kind,
    check: Check,
    request: Request,
    response: Response,
    caller: Caller,
    key: str | None,
    matched: Record | None = None,
) -> Job:
    backend = caller.backend
    content = await receive_body(request, backend.limits)
    idempotency = key and f"idempotency:{kind}:{caller.owner}:{_digest(key)}"
    # Asking Redis first makes a full queue, or an outage, a quick answer that leaves no file.
    earlier = await to_thread.run_sync(_admit, kind, caller, idempotency)
    accept = partial(_accept, kind, check, caller, content, idempotency, earlier, matched)
    job = Job.of(await backend.heavy(accept))
    response.headers["Location"] = job.links["self"]
    return job


def _admit(kind: Kind, caller: Caller, idempotency: str | None) -> Record | None:
    """Return the record of a repeated post, which no limit refuses."""
    if (earlier := caller.backend.records.repeated(idempotency)) is None:
        caller.backend.admit(kind, caller.owner, 0)
    return earlier


def _accept(
    kind: Kind,
    check: Check,
    caller: Caller,
    content: bytes,
    idempotency: str | None,
    record: Record | None,
    matched: Record | None,
) -> Record:
    backend = caller.backend
    document = parse_json(content, backend.limits)
    posted = [matched.id, document] if matched else document
    digest = _digest(json.dumps(posted, sort_keys=True)) if idempotency else ""
    if record is None:
        uploads: dict[str, Upload] = {}
        filled, signature = check(caller, document, caller.inputs(uploads))
        id = uuid.uuid4().hex
        folder = f"jobs/{id}"
        StoredRequest(filled, uploads, signature).save(backend.store, folder)
        record = backend.create(
            id=id,
            kind=kind,
            folder=folder,
            owner=caller.owner,
            name=filled.get("name"),
            # Like an upload, a matched or reused job cannot go while it is needed.
            files=json.dumps(
                [*uploads, *filter(None, [matched and matched.id, filled.get("reuse")])]
            ),
            forecast_of=matched.id if matched else None,
            matched_result=matched.result if matched else None,
            idempotency=idempotency or None,
            digest=digest,
        )
        backend.wake_worker()
        log.info("accepted", extra={"job": record.id, "kind": kind})
    if record.digest != digest:
        cause = "was already used with a different request"
        raise InvalidInputError("Idempotency-Key", cause, "Use a new key for a new request.")
    return record


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
