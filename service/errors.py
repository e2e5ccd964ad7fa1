"""The error that refuses an HTTP request, and its response in the form of RFC 9457 (problem details)."""

from collections.abc import Mapping
from http import HTTPStatus

from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import Response

MEDIA_TYPE = "application/problem+json"


class ProblemDetails(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Problem(HTTPException):
    """Raise it in a route: `Problem(404, "What is wrong, and how to put it right.")`."""


def problem_response(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    printable = detail.encode(errors="backslashreplace").decode()
    details = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=printable)
    return Response(details.model_dump_json(), status, headers, MEDIA_TYPE)
