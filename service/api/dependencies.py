"""FastAPI dependencies that routes share: the service, the caller, the turbine, a period, a page and results."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, Self, TypeVar

from fastapi import Depends, Path, Query, Request
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    TypeAdapter,
    field_validator,
    model_validator,
)
from sqlalchemy import Connection
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access.policy import Caller
from service.calculation.views import empty_view, stored_view
from service.errors import Problem
from service.health import TurbineHealth, fetch_health
from service.state import Service
from service.storage.plans import ServedTurbine, current_plan
from stream_calc.errors import ErrorCode, InputError
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.running.view import CalculationView
from stream_calc.times import ALL_TIME, Span, to_ms

_DATE_IN_DIGITS = re.compile(r"(?:19|20|21)\d\d(?:\d{2}|\d{4}|\d{8}|\d{10})?")  # with 10 digits, it is a Unix time

_DATETIME = TypeAdapter(datetime)

Item = TypeVar("Item")

LARGEST_PAGE = 10_000
CAUGHT_UP = "Windwatch-Caught-Up"
_WAIT_S = 15

FILE_AS_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
"""The OpenAPI description of a route whose body is a file."""


def refuse_ambiguous_time(sent: object) -> object:
    """Pydantic would take 2026 or 20260314 for a Unix time, and so for a moment in 1970."""
    if isinstance(sent, str | int) and _DATE_IN_DIGITS.fullmatch(str(sent)):
        raise ValueError(f"{sent} could be a date or a Unix time. Write it like 2026-03-14 or 2026-03-14T10:20:00Z.")
    return sent


def request_time_ms(moment: datetime, plan: Plan, name: str) -> int:
    """A time without a zone could be UTC, as answers are, or the site's, as in the plan. It passes where they agree."""
    if not moment.tzinfo and (local := moment.replace(tzinfo=plan.zone)).utcoffset():
        raise InputError(
            f"{name}: {moment.isoformat()} has no offset, and the site's time is not UTC. Write {local.isoformat()}"
            f" for the site's time, or {moment.isoformat()}Z for UTC.",
            ErrorCode.OFFSET_NEEDED,
        )
    return to_ms(moment)


class SentPeriod(BaseModel):
    """A body with `from` and `to`. It keeps them as sent, since only the route knows the site's time zone."""

    _as_sent: dict[str, datetime]

    _unambiguous = field_validator("from_", "to", mode="before", check_fields=False)(refuse_ambiguous_time)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_times(cls, sent: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        body = handler(sent)
        body._as_sent = {
            name: _DATETIME.validate_python(sent[name]) for name in ("from", "from_", "to") if sent.get(name)
        }
        return body

    def require_offsets(self, plan: Plan) -> None:
        for name, moment in self._as_sent.items():
            request_time_ms(moment, plan, name)


def _restore_plus(text: object) -> object:
    """A "+" that was not escaped in the query arrives as a space."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text) if isinstance(text, str) else text


QueryTime = Annotated[datetime | None, BeforeValidator(_restore_plus), BeforeValidator(refuse_ambiguous_time)]


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceDep = Annotated[Service, Depends(_service)]


async def _caller(connection: HTTPConnection) -> Caller:
    caller: Caller = connection.scope["caller"]  # set by `AccessMiddleware`
    return caller


CallerDep = Annotated[Caller, Depends(_caller)]


def find_turbine(service: Service, turbine_id: str) -> ServedTurbine:
    """Any turbine of the fleet, under its current plan. It may read the database."""
    turbine = service.turbines.get(turbine_id)
    if turbine is None:
        raise Problem(404, f'There is no turbine "{turbine_id[:80]}".')
    return turbine


async def _turbine(
    service: ServiceDep, id: Annotated[str, Path(description="The plan's `turbine.id`.")]
) -> ServedTurbine:
    return service.turbines.own.get(id) or await asyncio.to_thread(find_turbine, service, id)


TurbineDep = Annotated[ServedTurbine, Depends(_turbine)]
"""For routes under `/turbines/{id}`."""


async def _period(
    turbine: TurbineDep,
    from_: Annotated[
        QueryTime, Query(alias="from", description="Included. Give its offset, unless the site keeps UTC.")
    ] = None,
    to: Annotated[QueryTime, Query(description="Not included. Written like `from`.")] = None,
) -> Span:
    return period_between(turbine.plan, from_, to)


def period_between(plan: Plan, from_: datetime | None, to: datetime | None, prefix: str = "") -> Span:
    """`prefix` begins the names of the two query parameters."""
    span = Span(
        request_time_ms(from_, plan, f"{prefix}from") if from_ else ALL_TIME.from_ms,
        request_time_ms(to, plan, f"{prefix}to") if to else ALL_TIME.to_ms,
    )
    if span.from_ms > span.to_ms:
        raise Problem(422, f"`{prefix}from` is after `{prefix}to`; swap them.")
    return span


PeriodDep = Annotated[Span, Depends(_period)]
"""The query's `from` and `to`. One that is left out is that end of `ALL_TIME`."""


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int = Field(description="The number of items on all pages.")
    next: str | None = Field(description="The path and query of the next page.")


@dataclass(frozen=True)
class Paging:
    request: Request
    limit: int
    offset: int

    def cut(self, everything: Sequence[Item]) -> Sequence[Item]:
        return everything[self.offset : self.offset + self.limit]

    def next(self, total: int) -> str | None:
        if self.offset + self.limit >= total:
            return None
        url = self.request.url.include_query_params(offset=self.offset + self.limit)
        return f"{self.request.scope['raw_path'].decode()}?{url.query}"

    def page(self, items: Sequence[Item], total: int) -> Page[Item]:
        """`items` are those of this page."""
        return Page(items=list(items), total=total, next=self.next(total))


async def _paging(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE, description="The most items to give.")] = 1000,
    offset: Annotated[int, Query(ge=0, le=10**9, description="The items to skip.")] = 0,
) -> Paging:
    return Paging(request, limit, offset)


PagingDep = Annotated[Paging, Depends(_paging)]


async def health_of(service: ServiceDep, turbine: TurbineDep, request: Request) -> TurbineHealth:
    """Wait for the calculation to catch up, and note for the response's header whether it did."""
    health = await fetch_health(service, turbine, _WAIT_S)
    request.scope["state"][CAUGHT_UP] = health.caught_up
    return health


HealthDep = Annotated[TurbineHealth, Depends(health_of)]


def calculated_view(connection: Connection, turbine_id: str, health: TurbineHealth) -> CalculationView:
    """The turbine's calculation. Before the first one it is empty, and `health` says that it has not caught up."""
    view = stored_view(connection, turbine_id)
    if view is None and health.caught_up:
        raise Problem(503, f"The database has lost the results of {turbine_id}. Restart the service.")
    return view or empty_view(current_plan(connection, turbine_id))


async def _view_slot(service: ServiceDep, health: HealthDep) -> AsyncIterator[None]:
    """A view holds a connection while its route waits for a thread. Too many at once could deadlock."""
    async with service.view_slots:
        yield


def _view(
    service: ServiceDep,
    turbine: TurbineDep,
    health: HealthDep,
    slot: Annotated[None, Depends(_view_slot, scope="function")],
) -> Iterator[CalculationView]:
    with service.database.reading() as connection:
        yield calculated_view(connection, turbine.id, health)


ViewDep = Annotated[CalculationView, Depends(_view, scope="function")]
"""A view on one snapshot, which ends when the route returns. It reads the database, so the route is a plain `def`."""


def _results(service: ServiceDep, turbine: TurbineDep, health: HealthDep) -> Results:
    with service.database.reading() as connection:
        return service.results.results(connection, turbine.id, calculated_view(connection, turbine.id, health))


ResultsDep = Annotated[Results, Depends(_results)]


class CaughtUpHeader:
    """Middleware that sets the header. FastAPI drops a dependency's headers when a route makes its own response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_header(message: Message) -> None:
            if message["type"] == "http.response.start" and CAUGHT_UP in scope["state"]:
                MutableHeaders(scope=message)[CAUGHT_UP] = "true" if scope["state"][CAUGHT_UP] else "false"
            await send(message)

        scope.setdefault("state", {})
        await self._app(scope, receive, send_with_header)
