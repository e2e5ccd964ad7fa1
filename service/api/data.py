"""Routes for what is missing from the raw record, and what it holds twice."""

from datetime import datetime

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field

from service.api.dependencies import Page, PagingDep, PeriodDep, ServiceDep, TurbineDep
from service.clock import now_ms
from service.storage.conflicts import conflicts_in
from service.storage.gaps import gaps_in
from stream_calc.times import to_datetime


async def _settle(service: ServiceDep, turbine: TurbineDep) -> None:
    await service.intake.settle(turbine.id)


router = APIRouter(prefix="/turbines/{id}", tags=["back-fill"], dependencies=[Depends(_settle)])


class Gap(BaseModel):
    source: str
    from_: datetime = Field(serialization_alias="from", description="The stamp that the first missing row would have.")
    to: datetime = Field(description="The stamp of the next row, or the test's end.")
    missing_rows: int


class Disagreement(BaseModel):
    channel: str
    kept: float = Field(description="The first value to arrive, which counts.")
    other: float


class Conflict(BaseModel):
    source: str
    time: datetime
    received: datetime
    import_id: int | None = Field(description="Null for a message.")
    readings: list[Disagreement] = Field(description="In the channels' units, before calibration.")


@router.get("/gaps")
def list_gaps(service: ServiceDep, turbine: TurbineDep, period: PeriodDep, paging: PagingDep) -> Page[Gap]:
    """The periods in which a source has no rows, oldest first."""
    with service.store.reading() as connection:
        gaps, total = gaps_in(connection, turbine.plan, period, now_ms(), paging.offset, paging.limit)
    items = [
        Gap(source=source, from_=to_datetime(from_ms), to=to_datetime(to_ms), missing_rows=missing)
        for source, from_ms, to_ms, missing in gaps
    ]
    return paging.page(items, total)


@router.get("/conflicts")
def list_conflicts(service: ServiceDep, turbine: TurbineDep, period: PeriodDep, paging: PagingDep) -> Page[Conflict]:
    """The rows that give another value for a stored reading, oldest day first."""
    with service.store.reading() as connection:
        conflicts, total = conflicts_in(connection, turbine.plan, period, paging.offset, paging.limit)
    items = [
        Conflict(
            source=each.source,
            time=to_datetime(each.time_ms),
            received=to_datetime(each.received_ms),
            import_id=each.import_id or None,
            readings=[
                Disagreement(channel=name, kept=kept, other=other) for name, (kept, other) in each.values.items()
            ],
        )
        for each in conflicts
    ]
    return paging.page(items, total)
