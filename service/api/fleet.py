"""The route for the list of turbines, with their headline figures."""

import asyncio
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row

from service.api.dependencies import Page, PagingDep, ServiceDep
from service.calculation.freshness import Freshness, FreshnessLimits
from service.calculation.views import AnnualFigures
from service.clock import now_ms
from service.health import TurbineHealth, fetch_health, received_stamps
from service.state import Service
from service.storage.alerts import AlertInBrief, open_in_brief
from service.storage.database import Database
from service.storage.plans import fleet_overview, stored_plan
from service.storage.stale import stale_turbines
from stream_calc.standards.acceptance import AcceptanceVerdict
from stream_calc.standards.duration.degradation import DegradationVerdict
from stream_calc.standards.duration.trend import OutputTrend, Trend
from stream_calc.standards.iec.warranty import WarrantyVerdict

_WAIT_S = 3
_MOST_TO_WAIT_FOR = 25
_BUILDING_S = 0.5
_MOST_PLAN_PROBLEMS = 20

router = APIRouter(tags=["results"])


class Headline(BaseModel):
    id: str
    worker: str
    acceptance: AcceptanceVerdict | None = Field(description="Null for a plan without criteria.")
    warranty: WarrantyVerdict | None = Field(description="Null for a plan without a warranty.")
    ter: float | None
    ter_uncertainty_percent: float | None = Field(description="At 95 %, relative to the TER. It is no tolerance.")
    aer: float | None
    own_reference: str | None = Field(description="Says so, if the TER and the AER are against its own curve.")
    valid_hours: float | None
    pending_h: float | None
    availability_percent: float | None
    degradation: DegradationVerdict | None
    trend: Trend | OutputTrend | None = Field(description="Against the neighbours, if `trend_against` says so.")
    steps_percent: float | None
    trend_against: Literal["neighbours", "wind"]
    farm: str | None
    lost_kwh: float | None = Field(description="Null for a plan without [farm].")
    production_availability_percent: float | None
    open_alerts: int
    alerts: list[AlertInBrief] = Field(description="Those that `open_alerts` counts.")
    newest_reading: datetime | None = Field(description="A stamp from the future is not counted.")
    freshness: Freshness
    ingest_problem: str | None = Field(description="Why nothing is being taken in.")
    caught_up: bool
    problem: str | None = Field(description="Why the figures are not being kept current.")


class Fleet(Page[Headline]):
    notice: str | None = Field(description="What should be said of all the data, such as that it is simulated.")
    plan_problems: list[str] = Field(description="Faults of this process's plan files that belong to no turbine.")


@router.get("/turbines")
async def fleet(service: ServiceDep, paging: PagingDep) -> Fleet:
    """In order of id. A page of up to 25 waits for their calculations; a longer one gives them as they stand."""
    rows = await service.read(fleet_overview)
    ids = sorted(rows)
    page = list(paging.cut(ids))
    if is_waiting := len(page) <= _MOST_TO_WAIT_FOR:
        asked = page
    else:  # one turbine of each worker shows whether that worker is receiving
        asked = list({rows[turbine].worker: turbine for turbine in page}.values())
    healths = await asyncio.gather(*(_fetch_health(service, each, _WAIT_S if is_waiting else 0) for each in asked))
    items = await service.read(_headlines, service, page, dict(zip(asked, healths, strict=True)), is_waiting)
    shown = {row.plan_problem for row in rows.values()}
    plan_problems = [each for each in service.plan_problems if each not in shown][:_MOST_PLAN_PROBLEMS]
    return Fleet(
        items=items, total=len(ids), next=paging.next(len(ids)), notice=service.notice, plan_problems=plan_problems
    )


async def _fetch_health(service: Service, turbine_id: str, wait_s: float) -> TurbineHealth:
    turbine = await asyncio.to_thread(service.turbines.get, turbine_id)
    return await fetch_health(service, turbine, wait_s) if turbine else TurbineHealth()


def _headlines(
    connection: Connection, service: Service, page: list[str], health_by_id: dict[str, TurbineHealth], has_waited: bool
) -> list[Headline]:
    by_id = fleet_overview(connection)
    rows = [by_id[turbine] for turbine in page if turbine in by_id]
    revisions = {row.id: row.revision for row in rows if row.revision is not None}
    annual = service.results.annual_figures(connection, revisions, None if has_waited else _BUILDING_S)
    if not has_waited:
        by_worker = {by_id[turbine].worker: health for turbine, health in health_by_id.items() if turbine in by_id}
        health_by_id = _health_without_waiting(connection, service, rows, by_worker)
    alerts = open_in_brief(connection)
    return [
        _headline(
            row,
            annual.get(row.id, AnnualFigures()),
            health_by_id[row.id],
            alerts.get(row.id, []),
            _freshness(service, row, health_by_id[row.id]),
        )
        for row in rows
    ]


def _health_without_waiting(
    connection: Connection, service: Service, rows: list[Row[Any]], by_worker: dict[str, TurbineHealth]
) -> dict[str, TurbineHealth]:
    """Each turbine's health as far as the database shows it, and the health of one turbine of its worker."""
    marked, as_of_ms = set(stale_turbines(connection)), now_ms()

    def health(row: Row[Any]) -> TurbineHealth:
        worker, own = by_worker.get(row.worker, TurbineHealth()), service.turbines.own.get(row.id)
        if worker.newest_ms is None:  # it did not answer
            return worker
        is_due = row.due_ms is not None and row.due_ms <= as_of_ms
        return TurbineHealth(
            caught_up=not (is_due or row.id in marked or row.plan_version != row.version),
            calculation_problem=service.calculator.problems.get(row.id),
            intake_problem=worker.intake_problem,
            newest_ms=received_stamps(service, own) if own else None,
        )

    return {row.id: health(row) for row in rows}


def _freshness(service: Service, row: Row[Any], health: TurbineHealth) -> Freshness:
    own = service.turbines.own.get(row.id)
    limits = FreshnessLimits.of(own.plan) if own else _stored_limits(service.database, row.id, row.version)
    slack_ms = limits.segment_ms if health.newest_ms is None else 0  # a worker holds an open segment's rows back
    return limits.of_turbine(row.newest_ms or {}, health.newest_ms or {}, now_ms(), slack_ms)


@lru_cache(100_000)
def _stored_limits(database: Database, turbine: str, version: int) -> FreshnessLimits:
    with database.reading() as connection:
        return FreshnessLimits.of(stored_plan(connection, turbine, version))


def _headline(
    row: Row[Any], annual: AnnualFigures, health: TurbineHealth, alerts: list[AlertInBrief], freshness: Freshness
) -> Headline:
    change, losses = annual.neighbours or annual, annual.losses
    return Headline(
        id=row.id,
        worker=row.worker,
        acceptance=annual.acceptance,
        warranty=annual.warranty,
        ter=None if annual.is_ter_withheld else row.ter,
        ter_uncertainty_percent=annual.ter_uncertainty_percent,
        pending_h=annual.pending_h,
        aer=annual.aer,
        own_reference=annual.own_reference,
        valid_hours=row.valid_hours,
        availability_percent=row.availability_percent,
        degradation=annual.degradation,
        trend=change.trend,
        steps_percent=change.steps_percent,
        trend_against="neighbours" if annual.neighbours else "wind",
        farm=annual.farm,
        lost_kwh=losses.total_lost_kwh if losses else None,
        production_availability_percent=losses.production_availability_percent if losses else None,
        open_alerts=len(alerts),
        alerts=alerts,
        newest_reading=freshness.newest_reading,
        freshness=freshness,
        ingest_problem=health.intake_problem,
        caught_up=health.caught_up and annual.revision == row.revision,
        problem=health.calculation_problem,
    )
