"""Routes for a turbine's status and results."""

import operator
from datetime import datetime
from functools import cache, reduce
from types import UnionType
from typing import TYPE_CHECKING, Any, Union, get_args, get_origin

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field, create_model
from sqlalchemy import Connection, bindparam, select

from service.api.dependencies import ResultsDep, ServiceDep, TurbineDep, calculated_view
from service.calculation.latest import Latest, latest
from service.calculation.segments import Segment, described
from service.clock import now_ms
from service.health import TurbineHealth, fetch_health
from service.state import Service
from service.storage.alerts import StoredAlert, open_alerts
from service.storage.counts import counts
from service.storage.derived import TurbineStore
from service.storage.plans import ServedTurbine
from service.storage.tables import calculations, ledgers, turbines
from stream_calc.results import Results
from stream_calc.running.view import View
from stream_calc.segments.assessing import preview
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import start_of
from stream_calc.times import Span, to_datetime


@cache
def without_lists(model: type[BaseModel]) -> type[BaseModel]:
    """It is validated from an instance of `model`."""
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


_WAIT_S = 3

_STANDING = (
    select(turbines.c.plan_problem, calculations.c.plan_version, calculations.c.heard_in_ms, ledgers.c.newest_ms)
    .outerjoin_from(turbines, calculations, calculations.c.turbine == turbines.c.id)
    .outerjoin_from(turbines, ledgers, ledgers.c.turbine == turbines.c.id)
    .where(turbines.c.id == bindparam("turbine"))
)

router = APIRouter(tags=["results"])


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
    problem: str | None = Field(description="Why the plan's file, as it is now, is not in effect.")


if TYPE_CHECKING:
    ResultsInBrief = BaseModel
else:
    ResultsInBrief = without_lists(Results)


class Status(ResultsInBrief):
    """The results without their lists, and what is happening now."""

    worker: str
    latest: dict[str, Latest] = Field(description="Each channel's newest reading.")
    open_segment: Segment | None = Field(description="The one that is being filled, judged on its samples so far.")
    open_alerts: list[StoredAlert] = Field(description="Acknowledged ones too.")
    ingest: Ingest
    calculation: Calculation
    plan: PlanState


@router.get("/turbines/{id}/status")
async def status(service: ServiceDep, turbine: TurbineDep) -> Status:
    return await service.read(status_of, service, turbine, await fetch_health(service, turbine, _WAIT_S))


@router.get("/turbines/{id}/results")
async def results(results: ResultsDep) -> Results:
    """What `windwatch analyse --json` prints. The header Windwatch-Caught-Up says whether rows are still to come."""
    return results


def status_of(connection: Connection, service: Service, turbine: ServedTurbine, pulse: TurbineHealth) -> Status:
    as_of_ms, view = now_ms(), calculated_view(connection, turbine.id, pulse)
    standing = connection.execute(_STANDING, {"turbine": turbine.id}).one()
    brief = ResultsInBrief.model_validate(service.results.as_calculated(turbine.id, view))
    now = {
        "as_of": to_datetime(as_of_ms // 1000 * 1000),
        "worker": turbine.worker,
        "latest": latest(
            connection, turbine, (standing.newest_ms or {}).values(), standing.heard_in_ms or {}, as_of_ms
        ),
        "open_segment": _open_segment(connection, turbine.id, view, as_of_ms),
        "open_alerts": open_alerts(connection, turbine.id),
        "ingest": Ingest(
            **counts(connection, turbine.id)._asdict(),
            connected=pulse.connected,
            receiving=pulse.receiving,
            last_message=to_datetime(pulse.last_message_ms) if pulse.last_message_ms else None,
            problem=pulse.intake_problem,
        ),
        "calculation": Calculation(
            caught_up=pulse.caught_up and standing.plan_version == turbine.version,
            plan_version=standing.plan_version,
            problem=pulse.calculation_problem,
        ),
        "plan": PlanState(version=turbine.version, problem=standing.plan_problem),
    }
    return Status.model_validate(dict(brief) | now)


def _open_segment(connection: Connection, turbine_id: str, view: View, as_of_ms: int) -> Segment | None:
    newest = Span(start_of(view.plan, as_of_ms - GRACE_MS), as_of_ms + 1)
    rows = TurbineStore(connection, turbine_id).rows(newest)
    return next(iter(described(view.plan, preview(view.plan, rows, view.logbook, as_of_ms))), None)
