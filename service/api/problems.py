"""Turn every exception that leaves a route into an RFC 9457 problem response."""

import logging
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.routing import Match

from ingest.errors import in_plain_words
from service.errors import MEDIA_TYPE, Problem, ProblemDetails, problem_response
from service.storage.database import DiskFull
from stream_calc.errors import InputError

log = logging.getLogger(__name__)


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    statuses: {"description": text, "content": {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}}}
    for statuses, text in (("4XX", "The request was refused."), ("5XX", "The service cannot answer now."))
}


def answer_errors_as_problems(app: FastAPI) -> None:
    kinds = (
        HTTPException,
        RequestValidationError,
        InputError,
        OperationalError,
        InterfaceError,
        PoolTimeout,
        DiskFull,
        Exception,
    )
    for kind in kinds:
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case Problem():
            return problem_response(error.status_code, error.detail, error.headers)
        case HTTPException(status_code=400):
            return problem_response(400, "The body cannot be read. Send JSON in UTF-8.")
        case HTTPException(status_code=404):
            return problem_response(404, f"Nothing is at {request.scope['path'][:200]}. /docs lists the routes.")
        case HTTPException(status_code=405) if request.scope["path"].startswith("/api/"):
            allowed = ", ".join(_methods_at(request))  # the router names only those of the path's first route
            return problem_response(405, f"This route takes {allowed}, not {request.method}.", {"Allow": allowed})
        case HTTPException():
            return problem_response(error.status_code, str(error.detail), error.headers)
        case RequestValidationError():
            return problem_response(422, "; ".join(map(_describe, error.errors()[:10])))
        case InputError():
            return problem_response(422, str(error), code=error.code)
        case DiskFull():
            return problem_response(507, f"The database cannot be written: {error}. Make room, and try again.")
        case OperationalError() | InterfaceError() | PoolTimeout():
            log.warning("The database did not answer a request: %s", getattr(error, "orig", error))
            return problem_response(503, "The database does not answer. Try again shortly.", {"Retry-After": "5"})
    return problem_response(500, "A fault in windwatch. The service's log has the details.")


def _methods_at(request: Request) -> list[str]:
    return [
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in request.app.routes)
    ]


def _describe(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "json_invalid":
        return f"body: this is not valid JSON at character {fault['loc'][-1]} ({fault['ctx']['error']})"
    if fault["loc"] == ("body",) and isinstance(fault.get("input"), bytes):
        return "body: send JSON, with the header Content-Type: application/json (curl --json)"
    place = ".".join(map(str, fault["loc"][1:] or fault["loc"]))
    return f"{place}: {in_plain_words(fault)}"
