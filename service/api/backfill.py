"""Routes for back-fill: uploading and withdrawing files, and listing gaps and conflicts."""

import asyncio
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.access.policy import author_of
from service.api.decisions import DeciderDep, DecisionRequest, announce, pack_on_other_worker, store_staged
from service.api.dependencies import FILE_AS_BODY, CallerDep, Page, PagingDep, PeriodDep, ServiceDep, TurbineDep
from service.api.reports import arrival_lines, attachment
from service.calculation.views import stored_view
from service.clock import now_ms
from service.decisions.effects import HeadlineFigures, ResultChange
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import ImportWithdrawal
from service.decisions.uploads import preview_replacement, record_stored, record_upload, replaceable
from service.errors import Problem
from service.health import fetch_health
from service.intake.uploads import INTERRUPTED, receive, stage, upload_slot
from service.state import Service
from service.storage.database import DATABASE_ERRORS
from service.storage.gaps_and_conflicts import conflicts_in, gaps_in
from service.storage.imports import Import, StagedRows, State, begin_import, imports_of, preview_import, stamps_lacking
from service.storage.jobs import Job
from service.storage.plans import ServedTurbine
from service.storage.proposed_rows import proposed_spans, read_proposed_rows
from stream_calc.errors import ErrorCode, InputError
from stream_calc.logbook import Person
from stream_calc.times import to_datetime

router = APIRouter(prefix="/turbines/{id}", tags=["back-fill"])

_BRIEF_WAIT_S, _LONG_WAIT_S = 3, 600

FileName = Annotated[str, Query(min_length=1, max_length=255, description="The file's name.")]
UploadSource = Annotated[str | None, Query(description="By default the plan's first.")]
UploadAuthor = Annotated[Person | None, Query(description="A named token's own name takes its place.")]
UploadPreview = Annotated[bool, Query(description="Count the rows, and store nothing.")]


class Upload(BaseModel):
    id: int | None = Field(description="Null in a preview.")
    name: str
    source: str
    author: str | None = Field(description="The name of the token that sent it, or else the one given.")
    state: State
    problem: str | None
    received: datetime
    first: datetime = Field(description="The earliest stamp.")
    last: datetime
    total: int = Field(description="The rows in the file.")
    stored: int = Field(description="Those that are stored so far.")
    new: int = Field(description="Rows whose stamp the source had not sent.")
    merged: int = Field(description="Rows that add a missing reading to a stored stamp.")
    repeated: int = Field(description="Rows that add nothing.")
    conflicting: int = Field(description="Rows with another value for a stored reading. The stored value counts.")
    replaces: int | None = Field(description="The import that is withdrawn when this one comes to count.")
    notes: list[str] = Field(description="What to know of how the file was read.")
    awaiting: list[str] = Field(
        default=[], description="The parties that have yet to consent to it, or to its withdrawal."
    )
    withdrawing: bool = Field(default=False, description="Its withdrawal has been asked for, and waits.")

    @classmethod
    def of(cls, entry: Import) -> Self:
        if entry.is_abandoned:
            entry = replace(entry, state="failed", problem=INTERRUPTED)
        times = {"received": entry.received_ms, "first": entry.first_ms or 0, "last": entry.last_ms or 0}
        progress = {"id": None, "stored": 0} if entry.state == "preview" else {"stored": entry.stored}
        return cls.model_validate(vars(entry) | progress | {name: to_datetime(ms) for name, ms in times.items()})


class Preview(Upload):
    lacking: int | None = Field(None, description="Of a replacement: the replaced import's stamps that it has not.")
    effect: ResultChange | None = Field(None, description="Of a replacement: what it would do to the results.")


def _entry(service: ServiceDep, turbine: TurbineDep, number: Annotated[int, Path(ge=1, le=10**15)]) -> Import:
    with service.database.reading() as connection:
        for entry in imports_of(connection, turbine.id, id=number):
            return entry
    raise Problem(404, f"{turbine.id} has no import {number}.")


EntryDep = Annotated[Import, Depends(_entry)]


def upload_of(connection: Connection, turbine_id: str, number: int) -> Upload:
    return _uploads(connection, turbine_id, imports_of(connection, turbine_id, id=number))[0]


def _uploads(connection: Connection, turbine_id: str, entries: Sequence[Import]) -> list[Upload]:
    test, found = Snapshot(connection, turbine_id), []
    if not test.parties:
        return [Upload.of(each) for each in entries]
    for entry in entries:
        withdrawal = ImportWithdrawal(test, str(entry.id))
        awaiting = (withdrawal if withdrawal.is_waiting else withdrawal.contrary_decision).awaiting
        found.append(Upload.of(entry).model_copy(update={"awaiting": awaiting, "withdrawing": withdrawal.is_waiting}))
    return found


@router.post(
    "/imports",
    status_code=202,
    responses={200: {"model": Preview, "description": "A preview."}},
    openapi_extra=FILE_AS_BODY,
)
async def upload_a_file(
    request: Request,
    response: Response,
    background_tasks: BackgroundTasks,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    name: FileName = "upload",
    source: UploadSource = None,
    author: UploadAuthor = None,
    preview: UploadPreview = False,
    replaces: Annotated[int | None, Query(ge=1, le=10**15, description="The import that this file corrects.")] = None,
) -> Preview | Upload:
    """The whole file is checked before the answer, and one with a fault stores nothing. Storing goes on afterwards.

    Once the parties have agreed the plan, the file is `proposed`, and its rows count when each has agreed to it.
    """
    by = author_of(service.access, caller, author)
    try:
        source_name = turbine.plan.source(source).name
    except InputError as error:
        raise InputError(f"source: {error}", ErrorCode.UNKNOWN_SOURCE) from None
    with ExitStack() as held:
        held.enter_context(upload_slot())
        staged = held.enter_context(StagedRows(source_name))
        await receive(request, lambda path: stage(path, staged, turbine.plan, name, service.database))
        await service.intake.pack_now(turbine.id)  # messages that came before the file count as the first
        replaced = await service.read(replaceable, turbine.id, replaces) if replaces else None
        if preview:
            response.status_code = 200
            await pack_on_other_worker(service, turbine.id)
            return await asyncio.to_thread(_preview, service, turbine, staged, name, replaced)
        before = await _figures(service, turbine, _BRIEF_WAIT_S)
        entry = await asyncio.to_thread(begin_import, service.database, turbine.plan, staged, name, by, replaces)
        if await asyncio.to_thread(record_upload, service.database, entry, staged, caller.name):
            background_tasks.add_task(store_staged, service, turbine, entry, staged, held.pop_all())
            background_tasks.add_task(_record_effect, service, turbine, entry, before)
        announce(service, turbine.id)
    response.headers["Location"] = f"{request.scope['raw_path'].decode()}/{entry.id}"
    return await service.read(upload_of, turbine.id, entry.id)


def _preview(service: Service, turbine: ServedTurbine, staged: StagedRows, name: str, old: Import | None) -> Preview:
    entry = preview_import(service.database, turbine.plan, staged, name, old.id if old else None)
    found = Preview.of(entry)
    if old:
        with service.database.reading() as connection:
            found.lacking = stamps_lacking(connection, old, staged)
            found.effect = preview_replacement(connection, entry, staged)
    return found


async def _figures(service: Service, turbine: ServedTurbine, wait_s: float) -> HeadlineFigures | None:
    """None if the calculation does not catch up in that time."""

    def calculated(connection: Connection) -> HeadlineFigures | None:
        view = stored_view(connection, turbine.id)
        return HeadlineFigures.of(service.results.as_calculated(turbine.id, view)) if view else None

    return await service.read(calculated) if (await fetch_health(service, turbine, wait_s)).caught_up else None


async def _record_effect(
    service: Service, turbine: ServedTurbine, entry: Import, before: HeadlineFigures | None
) -> None:
    """An upload that needs no consent is measured afterwards, so that its rows are calculated only once."""
    with suppress(*DATABASE_ERRORS):
        if before and (after := await _figures(service, turbine, _LONG_WAIT_S)):
            await asyncio.to_thread(record_stored, service.database, entry, ResultChange.between(before, after))


@router.get("/imports")
def list_imports(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Upload]:
    """Newest first."""
    with service.database.reading() as connection:
        entries = imports_of(connection, turbine.id)
        return paging.page(_uploads(connection, turbine.id, paging.cut(entries)), len(entries))


@router.get("/imports/{number}")
async def follow_an_import(service: ServiceDep, entry: EntryDep) -> Upload:
    return await service.read(upload_of, entry.turbine, entry.id)


@router.get(
    "/imports/{number}/proposed.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
)
def proposed_rows(service: ServiceDep, entry: EntryDep) -> StreamingResponse:
    """The rows of an upload that waits for consent, or was declined, written as in `readings.csv`."""
    with service.database.reading() as connection:
        spans = proposed_spans(connection, entry)
    if not spans:
        raise Problem(404, f"No rows of import {entry.id} wait for consent. readings.csv has those that count.")

    job = Job(service.database, entry.turbine, "proposed.csv")
    lines = arrival_lines(service, job, spans, lambda connection, span: read_proposed_rows(connection, entry, span))
    return StreamingResponse(lines, media_type="text/csv", headers=attachment(f"{entry.turbine}-import-{entry.id}.csv"))


@router.post("/imports/{number}/agree")
async def agree_an_import(decider: DeciderDep, entry: EntryDep, body: DecisionRequest | None = None) -> Upload:
    """Consent to a `proposed` upload. Its rows are stored once each party has."""
    await decider.agree("import", str(entry.id), body)
    return await decider.service.read(upload_of, entry.turbine, entry.id)


@router.post("/imports/{number}/withdraw")
async def withdraw_an_import(decider: DeciderDep, entry: EntryDep, body: DecisionRequest | None = None) -> Upload:
    """Its rows count no more, and the results are those that the other rows give.

    Where the plan names parties, each must call this for another's import, and for any once the plan is agreed.
    """
    await decider.agree("import_withdrawal", str(entry.id), body)
    return await decider.service.read(upload_of, entry.turbine, entry.id)


async def _pack_first(service: ServiceDep, turbine: TurbineDep) -> None:
    await service.intake.pack_now(turbine.id)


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


@router.get("/gaps", dependencies=[Depends(_pack_first)])
def list_gaps(service: ServiceDep, turbine: TurbineDep, period: PeriodDep, paging: PagingDep) -> Page[Gap]:
    """The periods in which a source has no rows, oldest first."""
    with service.database.reading() as connection:
        gaps, total = gaps_in(connection, turbine.plan, period, now_ms(), paging.offset, paging.limit)
    items = [
        Gap(source=source, from_=to_datetime(from_ms), to=to_datetime(to_ms), missing_rows=missing)
        for source, from_ms, to_ms, missing in gaps
    ]
    return paging.page(items, total)


@router.get("/conflicts", dependencies=[Depends(_pack_first)])
def list_conflicts(service: ServiceDep, turbine: TurbineDep, period: PeriodDep, paging: PagingDep) -> Page[Conflict]:
    """The rows that give another value for a stored reading, oldest day first."""
    with service.database.reading() as connection:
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
