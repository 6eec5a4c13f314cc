"""What there is to run: examples and registered simulators."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from etda_core.examples import DESCRIPTIONS, example
from etda_core.models.simulators.registry import SimulatorInfo
from etda_core.spec.request import JobRequest
from etda_service.api.backend import TheCaller
from etda_service.api.documents import Items
from etda_service.api.errors import documented
from etda_service.api.routes.schema import answer, json_of

router = APIRouter()


class Example(BaseModel):
    name: str
    description: str


@router.get("/v1/examples", tags=["examples"])
async def list_examples() -> Items[Example]:
    return Items(
        items=[Example(name=name, description=text) for name, text in DESCRIPTIONS.items()]
    )


@router.get(
    "/v1/examples/{name}",
    tags=["examples"],
    responses=documented(404) | answer(json_of(JobRequest)),
)
async def get_example(name: str) -> Response:
    """A request that can be posted as it is."""
    if name not in DESCRIPTIONS:
        raise HTTPException(404, f"There is no such example, only {', '.join(DESCRIPTIONS)}.")
    return JSONResponse(example(name))


@router.get("/v1/simulators", tags=["simulators"])
async def list_simulators(caller: TheCaller) -> Items[SimulatorInfo]:
    return Items(items=[simulator.describe() for simulator in caller.backend.simulators.values()])
