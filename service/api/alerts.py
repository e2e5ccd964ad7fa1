"""Routes for alerts, silences, and the notices that were sent."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from pydantic import BaseModel, ConfigDict, Field

from service.access.policy import author_of
from service.api.dependencies import CallerDep, Page, PagingDep, SentPeriod, ServiceDep, find_turbine
from service.clock import now_ms
from service.errors import Problem
from service.storage import alerts, outbox
from service.storage.alerts import Silence, StoredAlert
from service.storage.database import storable
from service.storage.outbox import Delivery
from stream_calc.alerts.model import AlertState
from stream_calc.logbook import Instant, Person, Text
from stream_calc.plan.options import AlertKind
from stream_calc.plan.table import suggestion
from stream_calc.times import to_ms

router = APIRouter(tags=["alerts"])


def _turbine_filter(
    service: ServiceDep, turbine: Annotated[str | None, Query(description="A turbine's id.")] = None
) -> str | None:
    return find_turbine(service, turbine).id if turbine else None


TurbineFilter = Annotated[str | None, Depends(_turbine_filter)]


class Acknowledgement(BaseModel):
    author: Person | None = None


class NewSilence(SentPeriod):
    model_config = ConfigDict(extra="forbid")

    turbine: str
    from_: Instant | None = Field(default=None, alias="from", description="By default, now.")
    to: Instant
    kind: AlertKind | None = None
    channel: str | None = None
    reason: Text
    author: Person | None = None


@router.get("/alerts")
def list_alerts(
    service: ServiceDep,
    paging: PagingDep,
    turbine: TurbineFilter,
    state: Annotated[list[AlertState] | None, Query(description="It may be repeated.")] = None,
    kind: Annotated[list[AlertKind] | None, Query(description="It may be repeated.")] = None,
) -> Page[StoredAlert]:
    """Alerts of the whole fleet, newest first."""
    with service.database.reading() as connection:
        return paging.page(*alerts.find_alerts(connection, paging.limit, paging.offset, turbine, state, kind))


@router.post("/alerts/{id}/acknowledge")
def acknowledge_alert(
    service: ServiceDep, caller: CallerDep, id: str, body: Acknowledgement | None = None
) -> StoredAlert:
    """Say that someone is seeing to an open alert. It still resolves by itself. Any other alert stays as it is."""
    author = author_of(service.access, caller, body.author if body else None)
    with service.database.writing() as connection:
        alert = alerts.acknowledge(connection, storable(id), author)
    if alert is None:
        raise Problem(404, f'There is no alert "{id[:80]}".')
    return alert


@router.get("/silences")
def list_silences(service: ServiceDep, paging: PagingDep, turbine: TurbineFilter) -> Page[Silence]:
    """Silences, newest first."""
    with service.database.reading() as connection:
        found = alerts.all_silences(connection, turbine, now_ms())
    return paging.page(paging.cut(found), len(found))


@router.post("/silences", status_code=201)
def add_silence(service: ServiceDep, caller: CallerDep, body: NewSilence) -> Silence:
    """Hold back a turbine's notices, as for a mast visit. An alert that outlasts the silence is then notified."""
    turbine, time_ms = find_turbine(service, body.turbine), now_ms()
    body.require_offsets(turbine.plan)
    from_ms, until_ms = to_ms(body.from_) if body.from_ else time_ms, to_ms(body.to)
    if until_ms <= max(from_ms, time_ms):
        raise Problem(422, "`to` must lie in the future, and after `from`.")
    if body.channel is not None and body.channel not in turbine.plan.known_channels:
        raise Problem(422, f"`channel` is no channel; {suggestion(body.channel[:80], turbine.plan.known_channels)}")
    columns = body.model_dump(include={"turbine", "kind", "channel", "reason"})
    author = author_of(service.access, caller, body.author)
    with service.database.writing() as connection:
        return alerts.add_silence(connection, time_ms, **columns, from_ms=from_ms, to_ms=until_ms, author=author)


@router.delete("/silences/{id}")
def end_silence(service: ServiceDep, id: Annotated[int, Path(ge=1, lt=2**63)]) -> Silence:
    """End a silence now. It stays in the list, as expired."""
    with service.database.writing() as connection:
        silence = alerts.end_silence(connection, id, now_ms())
    if silence is None:
        raise Problem(404, f"There is no silence {id}.")
    return silence


@router.get("/notices")
def list_notices(service: ServiceDep, paging: PagingDep, turbine: TurbineFilter) -> Page[Delivery]:
    """The outbox, newest first: what has reached each receiver, and what is still being tried."""
    with service.database.reading() as connection:
        return paging.page(*outbox.deliveries(connection, turbine, paging.limit, paging.offset))
