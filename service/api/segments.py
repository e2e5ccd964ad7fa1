"""Routes for segments: a page of them, all as CSV, and one with its rule outcomes and raw rows."""

from collections.abc import Iterator
from datetime import datetime
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Self

from fastapi import APIRouter, Path
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from service.api.dependencies import (
    HealthDep,
    Page,
    PagingDep,
    PeriodDep,
    ServiceDep,
    TurbineDep,
    ViewDep,
    calculated_view,
    request_time_ms,
)
from service.api.reports import attachment
from service.calculation.segments import GroupName, RawRow, Segment, raw_rows, segment_models, segment_rows
from service.errors import Problem
from service.report.segments_csv import csv_lines
from stream_calc.segments.rules import RULES, Rule, groups_in
from stream_calc.segments.table import start_of
from stream_calc.times import Span

_IN_MEMORY_BYTES = 2**22

router = APIRouter(tags=["segments"])


class RuleDescription(BaseModel):
    reason: str
    label: str
    clause: str
    explanation: str
    keeps_from: list[GroupName] = Field(description="The groups of results that leave such a segment out.")

    @classmethod
    def of(cls, rule: Rule, **more: bool) -> Self:
        return cls.model_validate(rule._asdict() | {"keeps_from": groups_in(rule.keeps_from)} | more)


class RuleOutcome(RuleDescription):
    applies: bool


class SegmentInFull(Segment):
    rules: list[RuleOutcome] = Field(
        description="Every rule, in order. The segment counts in all results if none applies."
    )
    rows: Page[RawRow]


@router.get("/rules")
async def rules(paging: PagingDep) -> Page[RuleDescription]:
    """The reasons for which a segment may not count, in the order in which totals count them."""
    return paging.page([RuleDescription.of(rule) for rule in paging.cut(RULES)], len(RULES))


@router.get("/turbines/{id}/segments")
def segments(period: PeriodDep, paging: PagingDep, view: ViewDep) -> Page[Segment]:
    """The closed segments that start in the period, oldest first."""
    start_ms = view.starts(period)
    page_ms = start_ms[paging.offset : paging.offset + paging.limit].tolist()
    items = segment_models(view.plan, view.segments(Span(page_ms[0], page_ms[-1] + 1))) if page_ms else []
    return paging.page(items, len(start_ms))


@router.get(
    "/turbines/{id}/segments.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
)
def segments_as_csv(period: PeriodDep, view: ViewDep) -> StreamingResponse:
    """The same, all at once. It is written out first, so that a slow download holds no snapshot open."""
    spool = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
    for text in csv_lines(view.plan, view.batches(period), view.logbook):
        spool.write(text.encode())
    headers = {"Content-Length": str(spool.tell()), **attachment(f"{view.plan.turbine.id}-segments.csv")}
    return StreamingResponse(_contents(spool), headers=headers, media_type="text/csv")


def _contents(spool: IO[bytes]) -> Iterator[bytes]:
    with spool:
        spool.seek(0)
        while piece := spool.read(2**18):
            yield piece


@router.get("/turbines/{id}/segments/{start}")
def segment(
    start: Annotated[datetime, Path(description="Its start, or any time within it.")],
    paging: PagingDep,
    service: ServiceDep,
    turbine: TurbineDep,
    health: HealthDep,
) -> SegmentInFull:
    """`limit` and `offset` page its rows."""
    with service.database.reading() as connection:
        view = calculated_view(connection, turbine.id, health)
        plan, start_ms = view.plan, start_of(view.plan, request_time_ms(start, view.plan, "start"))
        found = segment_models(plan, view.segments(Span(start_ms, start_ms + 1)))
        if not found:
            raise Problem(404, f"No closed segment holds {start.isoformat()}. GET .../segments lists them.")
        places = segment_rows(connection, plan, view.logbook, start_ms)
    verdicts = [RuleOutcome.of(rule, applies=rule.reason in found[0].reasons) for rule in RULES]
    rows = paging.page(raw_rows(plan, paging.cut(places)), len(places))
    return SegmentInFull(**dict(found[0]), rules=verdicts, rows=rows)
