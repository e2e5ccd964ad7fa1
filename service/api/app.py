"""The HTTP application: the API's routers, the pages and the documentation."""

from fastapi import APIRouter, FastAPI

from service.access.gate import Gate, declare_tokens
from service.api import (
    alerts,
    charts,
    commissioning,
    comparison,
    docs,
    exports,
    health,
    imports,
    issued,
    live,
    logbook,
    metrics,
    plans,
    record,
    segments,
    session,
    status,
    turbines,
)
from service.api.body_limit import BodyLimit
from service.api.calculated import SayIfCaughtUp
from service.api.pages import mount_pages
from service.api.problems import PROBLEM_RESPONSES, answer_errors_as_problems
from service.state import Service

ROUTERS: tuple[APIRouter, ...] = (
    # One line for each module of routes under /api/v1.
    health.router,
    turbines.router,
    status.router,
    segments.router,
    comparison.router,
    plans.router,
    logbook.router,
    live.router,
    imports.router,
    record.router,
    session.router,
    alerts.router,
    exports.router,
    issued.router,
    charts.router,
    commissioning.router,
)


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="windwatch",
        summary="Live monitor for wind-turbine performance tests.",
        version="1",
        openapi_url=None,
        responses=PROBLEM_RESPONSES,
    )
    app.state.service = service
    app.add_middleware(SayIfCaughtUp)
    app.add_middleware(BodyLimit)
    app.add_middleware(Gate, access=service.access)
    answer_errors_as_problems(app)
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1")
    app.include_router(metrics.router)
    if service.access.login_required:
        declare_tokens(app)
    docs.mount_docs(app)
    mount_pages(app)
    return app
