"""Two periods, or two turbines, compared in the same wind."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request

from service.api.dependencies import (
    CAUGHT_UP,
    PeriodDep,
    PulseDep,
    QueryTime,
    ServiceDep,
    TurbineDep,
    calculated_view,
    find_turbine,
    health_of,
)
from service.errors import Problem
from service.health import TurbineHealth
from service.storage.plans import ServedTurbine
from stream_calc.standards.ptc42.comparison import Comparison, Side, compare
from stream_calc.times import ALL_TIME, Span, to_ms

router = APIRouter(tags=["results"])


def _other(
    service: ServiceDep,
    turbine: TurbineDep,
    other: Annotated[str | None, Query(description="The second side's turbine. By default the same.")] = None,
) -> ServedTurbine:
    return turbine if other is None else find_turbine(service, other)


OtherDep = Annotated[ServedTurbine, Depends(_other)]


async def _other_pulse(service: ServiceDep, other: OtherDep, first: PulseDep, request: Request) -> TurbineHealth:
    pulse = await health_of(service, other, request)
    request.scope["state"][CAUGHT_UP] = first.caught_up and pulse.caught_up
    return pulse


@router.get("/turbines/{id}/comparison")
def comparison(
    service: ServiceDep,
    turbine: TurbineDep,
    pulse: PulseDep,
    period: PeriodDep,
    other: OtherDep,
    other_pulse: Annotated[TurbineHealth, Depends(_other_pulse)],
    other_from: Annotated[QueryTime, Query(description="As `from`, for the second side.")] = None,
    other_to: Annotated[QueryTime, Query(description="As `to`, for the second side.")] = None,
) -> Comparison:
    """How much more energy the second side makes than the first, with its interval (PTC 42 1.2 c and d)."""
    other_period = Span(
        to_ms(other_from) if other_from else ALL_TIME.from_ms, to_ms(other_to) if other_to else ALL_TIME.to_ms
    )
    if other_period.from_ms > other_period.to_ms:
        raise Problem(422, "`other_from` is after `other_to`; swap them.")
    with service.store.reading() as connection:
        views = calculated_view(connection, turbine.id, pulse), calculated_view(connection, other.id, other_pulse)
        sides = [
            Side.of(view.plan, view.batches(span)) for view, span in zip(views, (period, other_period), strict=True)
        ]
    return compare(*sides)
