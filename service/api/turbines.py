"""The fleet's turbines with their headline figures."""

import asyncio
from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, select

from service.api.dependencies import Page, PagingDep, ServiceDep
from service.calculation.views import SlowFigures
from service.clock import now_ms
from service.health import TurbineHealth, fetch_health
from service.state import Service
from service.storage.alerts import open_counts
from service.storage.stale import stale_turbines
from service.storage.tables import calculations, ledgers, turbines
from service.storage.workers import leading_workers
from stream_calc.standards.duration.degradation import Verdict
from stream_calc.times import to_datetime

_MOST_TO_WAIT_FOR = 25
_WAIT_S = 3
_BUILDING_S = 0.5

_FLEET = (
    select(turbines, calculations, ledgers.c.newest_ms)
    .outerjoin_from(turbines, calculations, calculations.c.turbine == turbines.c.id)
    .outerjoin_from(turbines, ledgers, ledgers.c.turbine == turbines.c.id)
    .where(turbines.c.worker.is_not(None))
)
_IDS = select(turbines.c.id).where(turbines.c.worker.is_not(None))

router = APIRouter(tags=["results"])


class Headline(BaseModel):
    id: str
    worker: str
    ter: float | None
    aer: float | None
    valid_hours: float | None
    availability_percent: float | None
    degradation: Verdict | None
    open_alerts: int
    newest_reading: datetime | None
    caught_up: bool
    problem: str | None = Field(description="Why the figures are not being kept current.")


class Fleet(Page[Headline]):
    notice: str | None = Field(description="What should be said of all the data, such as that it is simulated.")


@router.get("/turbines")
async def fleet(service: ServiceDep, paging: PagingDep) -> Fleet:
    """In order of id. A page of up to 25 waits for their calculations; a longer one gives them as they stand."""
    ids = await service.read(lambda connection: sorted(connection.scalars(_IDS)))
    page = list(paging.cut(ids))
    awaited = page if len(page) <= _MOST_TO_WAIT_FOR else []
    pulses = await asyncio.gather(*(_pulse(service, turbine) for turbine in awaited))
    items = await service.read(_headlines, service, page, dict(zip(awaited, pulses, strict=True)))
    return Fleet(items=items, total=len(ids), next=paging.next(len(ids)), notice=service.notice)


async def _pulse(service: Service, turbine_id: str) -> TurbineHealth:
    turbine = await asyncio.to_thread(service.turbines.get, turbine_id)
    return await fetch_health(service, turbine, _WAIT_S) if turbine else TurbineHealth()


def _headlines(
    connection: Connection, service: Service, page: list[str], pulses: dict[str, TurbineHealth]
) -> list[Headline]:
    by_id = {row.id: row for row in connection.execute(_FLEET)}
    rows = [by_id[turbine] for turbine in page if turbine in by_id]
    revisions = {row.id: row.revision for row in rows if row.revision is not None}
    slow = service.results.slow_figures(connection, revisions, None if pulses else _BUILDING_S)
    pulses = pulses or _as_they_stand(connection, service, rows)
    alerts = open_counts(connection)
    return [_headline(row, slow.get(row.id, SlowFigures()), pulses[row.id], alerts.get(row.id, 0)) for row in rows]


def _as_they_stand(connection: Connection, service: Service, rows: list[Row[Any]]) -> dict[str, TurbineHealth]:
    running = leading_workers(connection, {row.worker for row in rows})
    marked, as_of_ms = set(stale_turbines(connection)), now_ms()

    def pulse(row: Row[Any]) -> TurbineHealth:
        if row.id not in service.turbines.own and row.worker not in running:
            return TurbineHealth(calculation_problem=f'The worker "{row.worker}" is not running.')
        is_due = row.due_ms is not None and row.due_ms <= as_of_ms
        is_behind = is_due or row.id in marked or row.plan_version != row.version
        return TurbineHealth(not is_behind, service.calculator.problems.get(row.id))

    return {row.id: pulse(row) for row in rows}


def _headline(row: Row[Any], slow: SlowFigures, pulse: TurbineHealth, open_alerts: int) -> Headline:
    return Headline(
        id=row.id,
        worker=row.worker,
        ter=row.ter,
        aer=slow.aer,
        valid_hours=row.valid_hours,
        availability_percent=row.availability_percent,
        degradation=slow.degradation,
        open_alerts=open_alerts,
        newest_reading=to_datetime(max(row.newest_ms.values())) if row.newest_ms else None,
        caught_up=pulse.caught_up and slow.revision == row.revision,
        problem=pulse.calculation_problem,
    )
