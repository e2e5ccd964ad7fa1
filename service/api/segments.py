"""Routes for segments: a page of them, all as CSV, and one with its rule outcomes and raw rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Literal, Self

from fastapi import APIRouter, Depends, Path, Query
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
from service.calculation.segments import GroupName, RawRow, Segment, SegmentRows, segment_models
from service.errors import Problem
from service.report.segments_csv import csv_lines
from service.storage.jobs import Job
from stream_calc.alerts.proposals import proposals
from stream_calc.segments.rules import RULES, Rule, groups_in
from stream_calc.segments.rules.evidence import evidence, surroundings
from stream_calc.segments.table import AssessedSegments, Reason, SegmentState, start_of
from stream_calc.times import Span

_IN_MEMORY_BYTES = 2**22
_MOST_CONFLICTS = 100

router = APIRouter(tags=["segments"])


class RuleDescription(BaseModel):
    reason: str
    label: str
    clause: str
    explanation: str
    keeps_from: list[GroupName] = Field(description="The groups of results that leave such a segment out.")

    @classmethod
    def of(cls, rule: Rule, **more: object) -> Self:
        return cls.model_validate(rule._asdict() | {"keeps_from": groups_in(rule.keeps_from)} | more)


class RuleOutcome(RuleDescription):
    applies: bool
    evidence: list[str] = Field(description="If it applies: this segment's values against the limit, in words.")


class SegmentInFull(Segment):
    rules: list[RuleOutcome] = Field(
        description="Every rule, in order. The segment counts in all results if none applies."
    )
    rows: Page[RawRow]
    conflicts: list[RawRow] = Field(description=f"The first {_MOST_CONFLICTS} rows that another row overrules.")
    conflict_count: int


@dataclass(frozen=True)
class Wanted:
    """Which segments to list."""

    state: Annotated[Literal["valid", "pending", "rejected"] | None, Query()] = None
    reason: Annotated[str | None, Query(description="One of `/rules`, whether or not it is the first.")] = None

    def __post_init__(self) -> None:
        if self.reason and self.reason not in Reason.__members__:
            raise Problem(422, f'No rule is called "{self.reason[:80]}".')

    def among(self, segments: AssessedSegments) -> AssessedSegments:
        if self.state:
            segments = segments.take(segments.state == SegmentState[self.state].value)
        return segments.take(segments.has(Reason[self.reason])) if self.reason else segments


WantedDep = Annotated[Wanted, Depends()]


@router.get("/rules")
async def rules(paging: PagingDep) -> Page[RuleDescription]:
    """The reasons for which a segment may not count, in the order in which totals count them."""
    return paging.page([RuleDescription.of(rule) for rule in paging.cut(RULES)], len(RULES))


@router.get("/turbines/{id}/segments")
def segments(period: PeriodDep, wanted: WantedDep, paging: PagingDep, view: ViewDep) -> Page[Segment]:
    """The closed segments that start in the period, oldest first."""
    if wanted.state or wanted.reason:
        total, items = 0, []
        for found in map(wanted.among, view.batches(period)):
            first, last = (max(each - total, 0) for each in (paging.offset, paging.offset + paging.limit))
            items += segment_models(view.plan, found.take(slice(first, last)))
            total += len(found)
        return paging.page(items, total)
    start_ms = view.starts(period)
    page_ms = start_ms[paging.offset : paging.offset + paging.limit].tolist()
    items = segment_models(view.plan, view.segments(Span(page_ms[0], page_ms[-1] + 1))) if page_ms else []
    return paging.page(items, len(start_ms))


@router.get(
    "/turbines/{id}/segments.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
)
def segments_as_csv(service: ServiceDep, period: PeriodDep, wanted: WantedDep, view: ViewDep) -> StreamingResponse:
    """The same, all at once. It is written out first, so that a slow download holds no snapshot open."""
    spool = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
    start_ms = view.starts(period)

    def batches() -> Iterator[AssessedSegments]:
        for batch in filter(len, view.batches(period)):
            job.progress("Writing the segments", start_ms.searchsorted(batch.start_ms[0]).item() / len(start_ms))
            yield wanted.among(batch)

    with Job(service.database, view.plan.turbine.id, "segments.csv") as job:
        for text in csv_lines(view.plan, batches(), view.logbook):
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
        window = view.segments(surroundings(plan, start_ms))
        found = segment_models(plan, window.within(Span(start_ms, start_ms + 1)))
        if not found:
            raise Problem(404, f"No closed segment holds {start.isoformat()}.")
        rows = SegmentRows(connection, plan, view.logbook, start_ms)
        proposed = proposals(plan, view.alerts, view.logbook, view.extent.to_ms) if view.extent else []
        told = evidence(plan, window, [*view.logbook, *proposed], start_ms)
    conflicting = rows.conflicting
    return SegmentInFull(
        **dict(found[0]),
        rules=[
            RuleOutcome.of(rule, applies=rule.reason in found[0].reasons, evidence=told.get(rule.reason, []))
            for rule in RULES
        ],
        rows=paging.page([rows.row(at) for at in paging.cut(range(len(rows)))], len(rows)),
        conflicts=[rows.row(at) for at in conflicting[:_MOST_CONFLICTS]],
        conflict_count=len(conflicting),
    )
