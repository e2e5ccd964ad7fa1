"""Routes for one turbine's status and results."""

import operator
from datetime import datetime
from functools import cache, reduce
from types import UnionType
from typing import TYPE_CHECKING, Any, Union, get_args, get_origin

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field, create_model
from sqlalchemy import Connection, Row

from service.api.dependencies import ResultsDep, ServiceDep, TurbineDep, calculated_view
from service.calculation.freshness import Freshness, FreshnessLimits
from service.calculation.latest import Latest, latest_readings
from service.calculation.segments import Segment, segment_models
from service.clock import now_ms
from service.health import TurbineHealth, fetch_health
from service.state import Service
from service.storage.alerts import StoredAlert, open_alerts
from service.storage.counts import counts
from service.storage.derived import TurbineStore
from service.storage.history import count_events
from service.storage.plans import ServedTurbine, turbine_overview
from stream_calc.plan.agreement import Arc, StandardName
from stream_calc.plan.derived import followed_standards
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.results import Results
from stream_calc.running.view import CalculationView
from stream_calc.segments.assessing import preview
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import start_of
from stream_calc.times import Span, to_datetime

_WAIT_S = 3

router = APIRouter(tags=["results"])


@cache
def without_lists(model: type[BaseModel]) -> type[BaseModel]:
    """A copy of a model without its list fields, at any depth. It validates from an instance of the original."""
    model.model_rebuild()
    fields: dict[str, Any] = {
        name: (_brief(field.annotation), Field(description=field.description, serialization_alias=field.alias))
        for name, field in model.model_fields.items()
        if not any(get_origin(choice) in (list, tuple) for choice in _choices(field.annotation))
    }
    config = ConfigDict(from_attributes=True, frozen=True)
    return create_model(f"{model.__name__}InBrief", __config__=config, __doc__=model.__doc__, **fields)


def _choices(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _brief(annotation: Any) -> Any:
    choices = (without_lists(each) if _is_model(each) else each for each in _choices(annotation))
    return reduce(operator.or_, choices)


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel)


class Ingest(BaseModel):
    rows: int = Field(description="Stored, by distinct source and time.")
    duplicates: int = Field(description="Rows that repeated a stored one.")
    conflicts: int = Field(description="Rows that gave another value for a stored reading.")
    refused: int = Field(description="Messages that could not be read.")
    connected: bool = Field(description="The listener is open, or the broker has granted the subscriptions.")
    receiving: bool = Field(description="A source has also sent a row lately.")
    last_message: datetime | None = Field(description="Since the worker started. A retained message is not counted.")
    problem: str | None = Field(description="Why nothing is being taken in.")


class Calculation(BaseModel):
    caught_up: bool = Field(description="The figures include every row acknowledged before the request.")
    plan_version: int | None = Field(description="The version of the plan that the figures follow.")
    problem: str | None = Field(description="Why the figures are not being kept current.")


class PlanState(BaseModel):
    version: int
    agreed: bool | None = Field(description="Whether every party has agreed this version. Null if it names none.")
    proposed_version: int | None = Field(description="A later version, which waits for the parties' consent.")
    problem: str | None = Field(description="Why the plan's file, as it is now, is not in effect.")
    missing: bool = Field(description="No file gives this turbine's plan any more, so it may be retired.")


if TYPE_CHECKING:  # mypy cannot derive a class from a model that is built at run time
    ResultsInBrief = BaseModel
else:
    ResultsInBrief = without_lists(Results)


class Status(ResultsInBrief):
    """The results without their lists, and what is happening now."""

    standards: list[StandardName] = Field(description="Those that the plan follows, the leading one first.")
    invalid_sectors_deg: tuple[Arc, ...] = Field(description="Those of the plan, and of its layout.")
    worker: str
    latest: dict[str, Latest] = Field(description="Each channel's newest reading.")
    freshness: Freshness
    open_segment: Segment | None = Field(description="The one that is being filled, judged on its samples so far.")
    open_alerts: list[StoredAlert] = Field(description="Acknowledged ones too.")
    ingest: Ingest
    calculation: Calculation
    plan: PlanState
    history_length: int = Field(description="It rises with each proposal, consent and issued result.")


class ResultsWithParties(Results):
    plan_version: int
    plan_agreed: bool = Field(description="Until every party has agreed the plan, any operator can move these figures.")


@router.get("/turbines/{id}/status")
async def status(service: ServiceDep, turbine: TurbineDep) -> Status:
    return await service.read(status_of, service, turbine, await fetch_health(service, turbine, _WAIT_S))


@router.get("/turbines/{id}/results")
async def results(service: ServiceDep, turbine: TurbineDep, results: ResultsDep) -> ResultsWithParties | Results:
    """What `windwatch analyse --json` prints. The header Windwatch-Caught-Up says whether rows are still to come."""
    if not turbine.plan.test.parties:
        return results
    is_agreed = _is_agreed(await service.read(turbine_overview, turbine.id), turbine)
    return ResultsWithParties.model_construct(
        **dict(results), plan_version=turbine.version, plan_agreed=bool(is_agreed)
    )


def _is_agreed(overview: Row[Any], turbine: ServedTurbine) -> bool | None:
    return bool(overview.plan_agreed) if turbine.plan.test.parties else None


def status_of(connection: Connection, service: Service, turbine: ServedTurbine, health: TurbineHealth) -> Status:
    as_of_ms, view = now_ms(), calculated_view(connection, turbine.id, health)
    overview = turbine_overview(connection, turbine.id)
    brief = ResultsInBrief.model_validate(service.results.as_calculated(turbine.id, view, in_brief=True))
    now = {
        "as_of": to_datetime(as_of_ms // 1000 * 1000),
        "standards": followed_standards(turbine.plan),
        "invalid_sectors_deg": invalid_sectors_deg(turbine.plan),
        "worker": turbine.worker,
        "latest": latest_readings(connection, turbine, overview.newest_ms or {}, overview.heard_in_ms or {}, as_of_ms),
        "freshness": FreshnessLimits.of(turbine.plan).of_turbine(
            overview.newest_ms or {}, health.newest_ms or {}, as_of_ms
        ),
        "open_segment": _open_segment(connection, turbine.id, view, as_of_ms),
        "open_alerts": open_alerts(connection, turbine.id),
        "ingest": Ingest(
            **counts(connection, turbine.id)._asdict(),
            connected=health.connected,
            receiving=health.receiving,
            last_message=to_datetime(health.last_message_ms) if health.last_message_ms else None,
            problem=health.intake_problem,
        ),
        "calculation": Calculation(
            caught_up=health.caught_up and overview.plan_version == turbine.version,
            plan_version=overview.plan_version,
            problem=health.calculation_problem,
        ),
        "history_length": count_events(connection, turbine.id),
        "plan": PlanState(
            version=turbine.version,
            agreed=_is_agreed(overview, turbine),
            proposed_version=overview.proposed_version,
            problem=overview.plan_problem,
            missing=overview.plan_missing,
        ),
    }
    return Status.model_validate(dict(brief) | now)


def _open_segment(connection: Connection, turbine_id: str, view: CalculationView, as_of_ms: int) -> Segment | None:
    newest = Span(start_of(view.plan, as_of_ms - GRACE_MS), as_of_ms + 1)
    rows = TurbineStore(connection, turbine_id).rows(newest)
    return next(iter(segment_models(view.plan, preview(view.plan, rows, view.logbook, as_of_ms))), None)
