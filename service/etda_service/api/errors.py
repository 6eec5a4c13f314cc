"""Every error as an RFC 9457 problem document."""

import errno
import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from etda_core.errors import EtdaError, InvalidInputError, InvalidRequestError, LimitError
from etda_core.spec.parsing import describe_fault
from etda_core.spec.remedies import Part, Remedy
from etda_worker.records.records import QueueFullError, StorageFullError

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}

log = logging.getLogger("etda.api")


class Fault(BaseModel):
    field: str
    cause: str
    remedy: str
    remedy_parts: list[Part] = Field(
        [], description="The remedy as its text and its options. Absent if it names none."
    )


class TooLargeError(LimitError):
    """A body over its limit."""


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


def problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    faults: Sequence[InvalidInputError] = (),
) -> Response:
    # By hand and as ASCII, since a user's text may hold what UTF-8 cannot.
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
        "errors": list(map(_described, faults)),
    }
    return Response(json.dumps(document, default=vars), status, headers, MEDIA_TYPE)


def _described(fault: InvalidInputError) -> dict[str, Any]:
    parts = {"remedy_parts": fault.remedy.parts} if isinstance(fault.remedy, Remedy) else {}
    return {"field": fault.field, "cause": fault.cause, "remedy": fault.remedy} | parts


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def add_problem_handlers(app: FastAPI) -> None:
    expected = (HTTPException, RequestValidationError, EtdaError, RedisError, OSError)
    for kind in (*expected, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        error = InvalidRequestError([_parameter_fault(detail) for detail in error.errors()])
    if isinstance(error, InvalidInputError):
        faults = error.faults if isinstance(error, InvalidRequestError) else [error]
        return problem(413 if isinstance(error, TooLargeError) else 422, str(error), faults=faults)
    if isinstance(error, QueueFullError):
        return problem(429, str(error), {"Retry-After": "10"})
    if isinstance(error, StorageFullError):
        return problem(507, str(error), {"Retry-After": "60"})
    if isinstance(error, ClientDisconnect):
        return problem(400, "The connection closed before the body was complete.")
    if isinstance(error, EtdaError):
        return problem(409, str(error))
    log.warning("%s failed: %r", request.url.path, error)
    if isinstance(error, RedisError):
        return problem(
            503, "Redis is not answering. Accepted jobs are safe; try again.", RETRY_SOON
        )
    if isinstance(error, OSError):
        full = error.errno in {errno.ENOSPC, errno.EDQUOT}
        cause = "The disk is full" if full else f"The file store failed ({error.strerror})"
        return problem(507 if full else 503, f"{cause}. Try again later.", RETRY_SOON)
    return problem(500, "An unexpected error occurred; the service's log has more.")


def _parameter_fault(detail: Mapping[str, Any]) -> InvalidInputError:
    fault = describe_fault(detail, None)
    return InvalidInputError(str(detail["loc"][1]), fault.cause, fault.remedy)
