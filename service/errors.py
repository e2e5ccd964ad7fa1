"""The error that refuses an HTTP request, and its response in the form of RFC 9457 (problem details)."""

from collections.abc import Mapping
from http import HTTPStatus

from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.responses import Response

MEDIA_TYPE = "application/problem+json"


class ProblemDetails(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str | None = Field(None, description="For bad input, what programs should test. `detail` may be reworded.")


class Problem(HTTPException):
    """Raise it in a route: `Problem(404, "What is wrong, and how to put it right.")`."""


def problem_response(
    status: int, detail: str, headers: Mapping[str, str] | None = None, code: str | None = None
) -> Response:
    printable = detail.encode(errors="backslashreplace").decode()
    details = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=printable, code=code)
    return Response(details.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)
