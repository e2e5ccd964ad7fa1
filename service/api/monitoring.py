"""Routes for the health check and Prometheus metrics. Each process reports the turbines that it serves."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.api.dependencies import ServiceDep
from service.state import Service
from service.storage.alerts import open_counts
from service.storage.counts import Counts, all_counts, total_rows
from service.storage.database import DATABASE_ERRORS, cause_of
from service.storage.derived import calculation_states

_TIMEOUT_S = 15
_TIMEOUT_WHILE_FAILING_S = 1

_BUILDING_S = 0.5
"""How long a scrape may spend on bringing results up to date."""

router = APIRouter(tags=["service"])
metrics_router = APIRouter(tags=["service"])
"""Prometheus looks for /metrics at the root, outside /api/v1."""

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Health(BaseModel):
    status: Literal["ok", "standby", "unavailable"]
    rows: int | None = Field(description="Stored for all turbines. Null while the database does not answer.")
    problem: str | None = Field(description="Why it is unavailable.")


@router.head("/health", include_in_schema=False)
@router.get("/health", responses={503: {"model": Health, "description": "Storage or subscriptions are not ready."}})
async def health(service: ServiceDep, response: Response) -> Health:
    """It needs no token."""
    rows, problem = None, None
    try:
        async with asyncio.timeout(_TIMEOUT_WHILE_FAILING_S if service.intake.problem else _TIMEOUT_S):
            await service.intake.pack_now()
            rows = await service.read(total_rows)
    except (*DATABASE_ERRORS, TimeoutError) as error:
        problem = f"The database does not answer: {cause_of(error)}"
    if problem := service.problem or problem:
        response.status_code = 503
        return Health(status="unavailable", rows=rows, problem=problem)
    return Health(status="standby" if service.standing_by else "ok", rows=rows, problem=None)


class _FixedCollector(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> list[Metric]:
        return self._metrics


@metrics_router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: ServiceDep) -> Response:
    """While the database is down, the metrics that come from it are left out."""
    found = list(_process_metrics(service))
    found += _traffic_metrics(service)
    try:
        if not service.intake.problem:
            await service.intake.pack_now()
            found += await service.read(_turbine_metrics, service, list(service.turbines.own))
    except DATABASE_ERRORS:
        pass
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_FixedCollector(found))
    return Response(await asyncio.to_thread(generate_latest, registry), media_type=_MEDIA_TYPE)


def _process_metrics(service: Service) -> Iterator[Metric]:
    steps = service.calculator.steps
    gauges = {
        "up": ("1 while storage and subscriptions are ready.", service.problem is None),
        "standby": ("1 while another process is this worker.", service.standing_by),
        "turbines": ("The turbines that this process serves.", len(service.turbines.own)),
        "plan_problems": ("Plan files that are not in effect.", len(service.plan_problems)),
        "calculation_backlog": ("Turbines that wait to be calculated.", service.calculator.backlog),
        "calculation_problems": ("Turbines whose last calculation failed.", len(service.calculator.problems)),
        "viewers": ("Open WebSockets.", service.live.viewer_count),
    }
    counters = {
        "received_rows": ("Rows acknowledged since the start, repeats included.", service.readings.rows),
        "calculation_steps": ("Steps of the running calculation.", steps.taken),
        "calculation_seconds": ("Time spent on them.", steps.seconds),
    }
    yield from (GaugeMetricFamily(f"windwatch_{name}", text, value) for name, (text, value) in gauges.items())
    yield from (CounterMetricFamily(f"windwatch_{name}", text, value) for name, (text, value) in counters.items())


def _traffic_metrics(service: Service) -> Iterator[Metric]:
    text = "When a source's last row was received."
    heard = GaugeMetricFamily("windwatch_last_message_timestamp_seconds", text, labels=["turbine", "source"])
    for (turbine, source), time_ms in service.readings.heard_ms.items():
        if turbine in service.turbines.own:
            heard.add_metric([turbine, source], time_ms / 1000)
    yield heard


def _turbine_metrics(connection: Connection, service: Service, own: list[str]) -> list[Metric]:
    counted, alerts = all_counts(connection), open_counts(connection)
    counts = {turbine: counted.get(turbine, Counts())._asdict() for turbine in own}
    figures = {
        turbine: state._asdict() for turbine, state in calculation_states(connection).items() if turbine in counts
    }
    revisions = {turbine: row["revision"] for turbine, row in figures.items()}
    annual = service.results.annual_figures(connection, revisions, _BUILDING_S)
    reported = {turbine: row for turbine, row in figures.items() if not annual[turbine].is_ter_withheld}

    def column(rows: Mapping[str, Mapping[str, float | None]], name: str) -> dict[str, float | None]:
        return {turbine: row[name] for turbine, row in rows.items()}

    return [  # gauges, since withdrawing an import lowers the counts
        _by_turbine("rows", "Stored rows, by distinct source and time.", column(counts, "rows")),
        _by_turbine("duplicates", "Rows that repeated a stored one.", column(counts, "duplicates")),
        _by_turbine("conflicts", "Rows that differed from a stored one.", column(counts, "conflicts")),
        _by_turbine("refused_messages", "Messages that could not be read.", column(counts, "refused")),
        _by_turbine("open_alerts", "Open and acknowledged alerts.", {each: alerts.get(each, 0) for each in own}),
        _by_turbine("ter", "The Test Energy Ratio.", column(reported, "ter")),
        _by_turbine("valid_hours", "Hours that count for the TER.", column(figures, "valid_hours")),
        _by_turbine("availability_percent", "Operational time fraction.", column(figures, "availability_percent")),
    ]


def _by_turbine(name: str, text: str, values: Mapping[str, float | None]) -> Metric:
    gauge = GaugeMetricFamily(f"windwatch_{name}", text, labels=["turbine"])
    for turbine, value in values.items():
        if value is not None:
            gauge.add_metric([turbine], value)
    return gauge
