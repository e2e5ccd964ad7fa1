"""Routes for the dashboard's charts. They change with the dashboard, so they are not part of the documented API."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel

from service.api.dependencies import HealthDep, PeriodDep, ResultsDep, ServiceDep, TurbineDep, ViewDep, calculated_view
from service.charts import segments as segment_charts
from service.charts import time_series
from service.charts.time_series import SeriesChart, TimeSteps, running_ter
from service.clock import now_ms
from service.errors import Problem
from service.report.site_map import SiteMap, site_map
from service.storage import raw
from service.storage.derived import TurbineStore
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.running.view import CalculationView
from stream_calc.segments import AssessedSegments
from stream_calc.times import ALL_TIME, MINUTE_MS, Span

_LATEST_MS = 2**43  # the year 2248; a later end could not be written as a date once it is rounded up
_STATE_COLUMNS = ("state", "reasons", "time_class")

router = APIRouter(prefix="/turbines/{id}/charts", include_in_schema=False)


class Exclusion(BaseModel):
    from_ms: int
    to_ms: int
    state: str


def _bounded(period: Span, data: Span | None) -> Span:
    """The period, with an open end replaced by that end of the data."""
    first_ms, last_ms = data or (now_ms(), now_ms())
    from_ms = min(first_ms, period.to_ms) if period.from_ms == ALL_TIME.from_ms else period.from_ms
    to_ms = max(last_ms, from_ms) if period.to_ms == ALL_TIME.to_ms else period.to_ms
    return Span(*(min(max(each, 0), _LATEST_MS) for each in (from_ms, to_ms)))


def _steps(period: PeriodDep, view: ViewDep) -> TimeSteps:
    return TimeSteps.over(_bounded(period, view.extent), view.plan.segment_ms, view.plan.segment_offset_ms)


StepsDep = Annotated[TimeSteps, Depends(_steps, scope="function")]


def _segments(view: CalculationView, span: Span, columns: Iterable[str]) -> AssessedSegments:
    """The span's segments with only these columns, so that years of them take little memory."""
    names, length_ms = tuple(columns), view.plan.segment_ms
    parts = [
        AssessedSegments.of(length_ms, each.start_ms, {name: each[name] for name in names})
        for each in view.batches(span)
    ]
    return AssessedSegments.joined(length_ms, parts)


@router.get("/series")
def series(
    channel: Annotated[list[str], Query(max_length=200)],
    period: PeriodDep,
    service: ServiceDep,
    turbine: TurbineDep,
    health: HealthDep,
) -> SeriesChart:
    with service.database.reading() as connection:
        view = calculated_view(connection, turbine.id, health)
        plan = view.plan
        if unknown := [name for name in channel if name not in plan.known_channels]:
            raise Problem(422, f'The plan has no channel "{unknown[0][:80]}".')
        stamps = raw.extent(connection, turbine.id)
        rows = stamps and Span(stamps.first_ms, min(stamps.last_ms, now_ms() + MINUTE_MS) + 1)
        ends = [*(rows or ()), *(view.extent or ())]
        span = _bounded(period, Span(min(ends), max(ends)) if ends else None)
        steps = TimeSteps.over(span, plan.segment_ms, plan.segment_offset_ms)
        segments = _segments(view, steps.span, (name for each in channel for name in time_series.columns_of(each)))
        read = partial(time_series.samples_in, TurbineStore(connection, turbine.id), plan, view.logbook, span)
        if chart := time_series.sample_chart(read, segments, plan, channel, span):
            return chart
    return time_series.segment_chart(segments, plan, channel, steps)


@router.get("/ter")
def ter(service: ServiceDep, turbine: TurbineDep, view: ViewDep, steps: StepsDep) -> SeriesChart:
    is_withheld = service.results.as_calculated(turbine.id, view, in_brief=True).mismatches
    batches = () if is_withheld else view.batches(Span(ALL_TIME.from_ms, steps.span.to_ms))
    return SeriesChart(**dict(steps.axis), series={"ter": running_ter(batches, view.plan, steps)})


@router.get("/scatter")
def scatter(view: ViewDep, period: PeriodDep) -> segment_charts.Scatter:
    return segment_charts.scatter(_segments(view, period, (*_STATE_COLUMNS, "test_wind_speed_mps", "mean_power_kw")))


@router.get("/iec-scatter")
def iec_scatter(
    view: ViewDep, period: PeriodDep, density_kgm3: Annotated[float, Query(ge=0.5, le=2)] = STANDARD_DENSITY_KGM3
) -> segment_charts.Scatter:
    return segment_charts.iec_scatter(view.batches(period), view.plan, density_kgm3)


@router.get("/site")
def site(turbine: TurbineDep) -> SiteMap:
    return site_map(turbine.plan)


@router.get("/timeline")
def timeline(view: ViewDep, steps: StepsDep) -> segment_charts.Timeline:
    return segment_charts.timeline(_segments(view, steps.span, _STATE_COLUMNS), steps)


@router.get("/wind")
def wind_sensors(view: ViewDep, steps: StepsDep) -> segment_charts.Wind:
    return segment_charts.wind(_segments(view, steps.span, segment_charts.COLUMNS), view.plan, steps)


@router.get("/exclusions")
def exclusions(results: ResultsDep) -> list[Exclusion]:
    rejections = (each for each in results.logbook if each.action == "reject" and each.state != "withdrawn")
    return [Exclusion(**each.span._asdict(), state=each.state) for each in rejections]


@router.get("/reference")
def reference(
    turbine: TurbineDep, density_kgm3: Annotated[float | None, Query(ge=0.5, le=2)] = None
) -> segment_charts.ReferenceCurve:
    """The reference power up to cut-out, by default at the curve's own density."""
    return segment_charts.reference_curve(turbine.plan, density_kgm3)
