"""The route that compares two periods, or two turbines, in the same wind."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request

from service.api.dependencies import (
    CAUGHT_UP,
    HealthDep,
    PeriodDep,
    QueryTime,
    ServiceDep,
    TurbineDep,
    calculated_view,
    find_turbine,
    health_of,
    period_between,
)
from service.health import TurbineHealth
from service.storage.plans import ServedTurbine
from stream_calc.standards.ptc42.comparison import Comparison, ComparisonSide, compare

router = APIRouter(tags=["results"])


def _other(
    service: ServiceDep,
    turbine: TurbineDep,
    other: Annotated[str | None, Query(description="The second side's turbine. By default the same.")] = None,
) -> ServedTurbine:
    return turbine if other is None else find_turbine(service, other)


OtherDep = Annotated[ServedTurbine, Depends(_other)]


async def _other_health(service: ServiceDep, other: OtherDep, first: HealthDep, request: Request) -> TurbineHealth:
    health = await health_of(service, other, request)
    request.scope["state"][CAUGHT_UP] = first.caught_up and health.caught_up
    return health


@router.get("/turbines/{id}/comparison")
def comparison(
    service: ServiceDep,
    turbine: TurbineDep,
    health: HealthDep,
    period: PeriodDep,
    other: OtherDep,
    other_health: Annotated[TurbineHealth, Depends(_other_health)],
    other_from: Annotated[QueryTime, Query(description="As `from`, for the second side.")] = None,
    other_to: Annotated[QueryTime, Query(description="As `to`, for the second side.")] = None,
) -> Comparison:
    """How much more energy the second side makes than the first, with its interval (PTC 42 1.2 c and d)."""
    other_period = period_between(other.plan, other_from, other_to, "other_")
    with service.database.reading() as connection:
        views = calculated_view(connection, turbine.id, health), calculated_view(connection, other.id, other_health)
        sides = [
            ComparisonSide.of(view.plan, view.batches(span))
            for view, span in zip(views, (period, other_period), strict=True)
        ]
    return compare(*sides)
