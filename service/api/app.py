"""The HTTP application: the API's routers, the dashboard's files and the API's documentation."""

from importlib.resources import files

from fastapi import APIRouter, Depends, FastAPI
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access.gate import AccessMiddleware, declare_tokens
from service.api import (
    alerts,
    backfill,
    charts,
    commissioning,
    comparison,
    decisions,
    drafts,
    farms,
    fleet,
    live,
    logbook,
    monitoring,
    plans,
    reports,
    retiring,
    segments,
    session,
    signer,
    status,
)
from service.api.dependencies import CaughtUpHeader
from service.api.pages import mount_pages
from service.api.problems import PROBLEM_RESPONSES, answer_errors_as_problems
from service.api.query_parameters import refuse_unknown_parameters
from service.errors import Problem
from service.state import Service

MOST_BODY_BYTES = 2**20
_UPLOAD_PATHS = ("/imports", "/files")
_DOCS_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<title>windwatch API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/files/swagger-ui.css">
</head>
<body>
<div id="api"></div>
<script src="docs/files/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</body>
</html>
"""
_DOCS_SCRIPT = 'SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });'

ROUTERS: tuple[APIRouter, ...] = (
    # One line for each module of routes under /api/v1.
    monitoring.router,
    fleet.router,
    farms.router,
    status.router,
    segments.router,
    comparison.router,
    plans.router,
    drafts.router,
    retiring.router,
    logbook.router,
    decisions.router,
    live.router,
    backfill.router,
    session.router,
    alerts.router,
    reports.router,
    signer.router,
    charts.router,
    commissioning.router,
)


class BodyLimit:
    """Middleware that refuses a large request body. Uploads have their own limit."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"].endswith(_UPLOAD_PATHS):
            return await self._app(scope, receive, send)
        stated, received = int(Headers(scope=scope).get("content-length", 0)), 0

        async def receive_within_limit() -> Message:
            nonlocal received
            if max(stated, received) <= MOST_BODY_BYTES:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= MOST_BODY_BYTES:
                    return message
            raise Problem(413, f"The body of this request may have at most 1 MB ({MOST_BODY_BYTES} bytes).")

        return await self._app(scope, receive_within_limit, send)


def mount_docs(app: FastAPI) -> None:
    """Serve /docs. FastAPI's own route would build the document on the event loop, and block it for a second."""
    app.add_route("/openapi.json", lambda _: JSONResponse(app.openapi()), include_in_schema=False)
    app.add_route("/docs", lambda _: HTMLResponse(_DOCS_PAGE), include_in_schema=False)
    app.add_route(
        "/docs/start.js", lambda _: Response(_DOCS_SCRIPT, media_type="text/javascript"), include_in_schema=False
    )
    app.mount("/docs/files", StaticFiles(directory=str(files("fastapi_offline") / "static")))


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="windwatch",
        summary="Live monitor for wind-turbine performance tests.",
        version="1",
        openapi_url=None,
        dependencies=[Depends(refuse_unknown_parameters)],
        responses=PROBLEM_RESPONSES,
    )
    app.state.service = service
    app.add_middleware(CaughtUpHeader)
    app.add_middleware(BodyLimit)
    app.add_middleware(AccessMiddleware, access=service.access, logins=service.logins)
    answer_errors_as_problems(app)
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1")
    app.include_router(monitoring.metrics_router)
    if service.access.login_required:
        declare_tokens(app)
    mount_docs(app)
    mount_pages(app)
    return app
