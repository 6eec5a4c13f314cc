"""The FastAPI application."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from etda_core import __version__
from etda_core.spec.draft import DraftRequest
from etda_core.spec.models import PredictionsBody
from etda_core.spec.request import ForecastRequest, JobRequest
from etda_core.spec.results.document import ForecastDocument, ResultDocument, Summary
from etda_core.spec.study import StudyRequest, StudyResult
from etda_service.api.backend import Backend, authenticated
from etda_service.api.errors import ProblemDocument, add_problem_handlers, documented
from etda_service.api.routes import (
    catalogue,
    drafts,
    external,
    files,
    operations,
    results,
    submission,
)
from etda_service.api.routes.lifecycle import lifecycle_router

WEB = Path(__file__).parents[1] / "web"
_PAGE_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'"
_DESCRIPTION = (
    "Ensemble history matching. Post a job (each example runs as it stands), wait for it with "
    "`?wait=30`, and get its result."
)


def create_app(backend: Backend | None) -> FastAPI:
    """Without a backend the app can only describe itself."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with app.state.backend.changes.listening():
            yield

    app: FastAPI = FastAPIOffline(
        title="etda",
        redoc_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    app.state.backend = backend
    for router in (
        submission.router,
        lifecycle_router("job", JobRequest),
        lifecycle_router("study", StudyRequest),
        results.router,
        external.router,
        files.router,
        drafts.router,
        catalogue.router,
    ):
        responses = documented(401, 403, 422, 503)
        app.include_router(router, dependencies=[authenticated], responses=responses)
    app.include_router(operations.router)
    app.mount("/static", StaticFiles(directory=WEB))

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(WEB / "index.html", headers={"Content-Security-Policy": _PAGE_POLICY})

    add_problem_handlers(app)
    app.add_middleware(_NoSniffing)
    app.openapi = partial(_schema, app)  # type: ignore[method-assign]
    return app


class _NoSniffing:
    """Keeps a browser from taking users' text, in a log or a table, for a page or a script."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
            await send(message)

        await self._app(scope, receive, send_marked)


def _schema(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        schema = get_openapi(
            title=app.title, version=__version__, description=_DESCRIPTION, routes=app.routes
        )
        requests = (JobRequest, ForecastRequest, StudyRequest, DraftRequest, PredictionsBody)
        answers = (
            ResultDocument,
            ForecastDocument,
            Summary,
            StudyResult,
            external.EnsembleOnOffer,
            ProblemDocument,
        )
        _, own = models_json_schema(
            [(model, "validation") for model in (*requests, *answers)],
            ref_template="#/components/schemas/{model}",
        )
        schema["components"]["schemas"] |= own["$defs"]
        app.openapi_schema = schema
    return app.openapi_schema


def schema_text() -> str:
    """Return the content of openapi/openapi.json."""
    return json.dumps(create_app(None).openapi(), indent=1, ensure_ascii=False) + "\n"
