"""Drafting a request from a table of wells."""

from fastapi import APIRouter, Request

from etda_core.drafts import draft
from etda_core.spec.draft import Draft, DraftRequest
from etda_core.spec.parsing import parse
from etda_service.api.backend import TheCaller
from etda_service.api.errors import documented
from etda_service.api.json_text import parse_json
from etda_service.api.routes.schema import body, json_of
from etda_service.api.transfer import receive_body

router = APIRouter(tags=["drafts"])


@router.post("/v1/drafts", responses=documented(413), openapi_extra=body(json_of(DraftRequest)))
async def draft_request(request: Request, caller: TheCaller) -> Draft:
    """A request that runs as it is, from an uploaded table of places and heads. Nothing is kept."""
    backend = caller.backend
    content = await receive_body(request, backend.limits)

    def work() -> Draft:
        return draft(parse(DraftRequest, parse_json(content, backend.limits)), caller.inputs({}))

    return await backend.heavy(work)
