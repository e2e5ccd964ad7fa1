"""What a route asks for in its signature: the service, the turbine in its path, and a period."""

import asyncio
from typing import Annotated

from fastapi import Depends, Path, Query
from starlette.requests import HTTPConnection

from service.api.problems import Problem
from service.api.sent_times import QueryTime
from service.state import Service
from service.turbines import Turbine
from stream_calc.times import ALL_TIME, Span, to_ms


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceDep = Annotated[Service, Depends(_service)]


def find_turbine(service: Service, turbine_id: str) -> Turbine:
    """Any turbine of the fleet, under its current plan. It may read the database."""
    turbine = service.turbines.get(turbine_id)
    if turbine is None:
        raise Problem(404, f'There is no turbine "{turbine_id[:80]}". GET /api/v1/turbines lists them.')
    return turbine


async def _turbine(service: ServiceDep, id: Annotated[str, Path(description="The plan's `turbine.id`.")]) -> Turbine:
    return service.turbines.own.get(id) or await asyncio.to_thread(find_turbine, service, id)


TurbineDep = Annotated[Turbine, Depends(_turbine)]
"""For routes under `/turbines/{id}`."""


async def _period(
    from_: Annotated[QueryTime, Query(alias="from", description="Included. Without a zone it is UTC.")] = None,
    to: Annotated[QueryTime, Query(description="Not included. Without a zone it is UTC.")] = None,
) -> Span:
    span = Span(to_ms(from_) if from_ else ALL_TIME.from_ms, to_ms(to) if to else ALL_TIME.to_ms)
    if span.from_ms > span.to_ms:
        raise Problem(422, "`from` is after `to`; swap them.")
    return span


PeriodDep = Annotated[Span, Depends(_period)]
"""`from` and `to`. One that is left out is that end of `ALL_TIME`."""
