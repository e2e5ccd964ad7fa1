"""Routes for back-fill: uploading and withdrawing files, and listing gaps and conflicts."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Annotated, Self

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Query, Request, Response
from pydantic import BaseModel, Field

from service.api.dependencies import FILE_AS_BODY, CallerDep, Page, PagingDep, PeriodDep, ServiceDep, TurbineDep
from service.clock import now_ms
from service.errors import Problem
from service.health import fetch_health
from service.intake.uploads import INTERRUPTED, receive, store_upload, upload_slot
from service.state import Service
from service.storage.gaps_and_conflicts import conflicts_in, gaps_in
from service.storage.imports import Import, StagedRows, State, begin_import, imports_of, preview_import, withdraw_import
from stream_calc.errors import ErrorCode, InputError
from stream_calc.times import MINUTE_MS, to_datetime

router = APIRouter(prefix="/turbines/{id}", tags=["back-fill"])

_ABANDONED_MS = MINUTE_MS  # with no progress for this long, the process that was storing it has died
_OTHER_WORKER_WAIT_S = 15


class Upload(BaseModel):
    id: int | None = Field(description="Null in a preview.")
    name: str
    source: str
    author: str | None = Field(description="The name of the token that sent it.")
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
    notes: list[str] = Field(description="What to know of how the file was read.")

    @classmethod
    def of(cls, entry: Import) -> Self:
        if entry.state == "storing" and now_ms() - entry.touched_ms > _ABANDONED_MS:
            entry = replace(entry, state="failed", problem=INTERRUPTED)
        times = {"received": entry.received_ms, "first": entry.first_ms or 0, "last": entry.last_ms or 0}
        progress = {"id": None, "stored": 0} if entry.state == "preview" else {"stored": entry.stored}
        return cls.model_validate(vars(entry) | progress | {name: to_datetime(ms) for name, ms in times.items()})


def _entry(service: ServiceDep, turbine: TurbineDep, number: Annotated[int, Path(ge=1, le=10**15)]) -> Import:
    with service.database.reading() as connection:
        for entry in imports_of(connection, turbine.id, id=number):
            return entry
    raise Problem(404, f"{turbine.id} has no import {number}.")


EntryDep = Annotated[Import, Depends(_entry)]


async def _pack_on_other_worker(service: Service, turbine_id: str) -> None:
    """The turbine's worker may have acknowledged rows that are only in its journal. Asking for health packs them."""
    if service.ask_other_worker and turbine_id not in service.turbines.own:
        turbine = await asyncio.to_thread(service.turbines.get, turbine_id)
        if turbine:
            await fetch_health(service, turbine, _OTHER_WORKER_WAIT_S)


@router.post(
    "/imports",
    status_code=202,
    responses={200: {"model": Upload, "description": "A preview."}},
    openapi_extra=FILE_AS_BODY,
)
async def upload_a_file(
    request: Request,
    response: Response,
    background_tasks: BackgroundTasks,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    name: Annotated[str, Query(min_length=1, max_length=255, description="The file's name.")] = "upload",
    source: Annotated[str | None, Query(description="By default the plan's first.")] = None,
    preview: Annotated[bool, Query(description="Count the rows, and store nothing.")] = False,
) -> Upload:
    """The whole file is checked before the answer, and one with a fault stores nothing. Storing goes on afterwards."""
    try:
        source_name = turbine.plan.source(source).name
    except InputError as error:
        raise InputError(f"source: {error}", ErrorCode.UNKNOWN_SOURCE) from None
    with ExitStack() as held:
        held.enter_context(upload_slot())
        staged = held.enter_context(StagedRows(source_name))
        await receive(request, staged, turbine.plan, name)
        await service.intake.pack_now(turbine.id)  # messages that came before the file count as the first
        if preview:
            response.status_code = 200
            await _pack_on_other_worker(service, turbine.id)
            return Upload.of(await asyncio.to_thread(preview_import, service.database, turbine.plan, staged, name))
        entry = await asyncio.to_thread(begin_import, service.database, turbine.plan, staged, name, caller.name)
        pack = partial(_pack_on_other_worker, service, turbine.id)
        background_tasks.add_task(
            store_upload, service.database, service.intake, pack, turbine.plan, entry, staged, held.pop_all()
        )
    response.headers["Location"] = f"{request.scope['raw_path'].decode()}/{entry.id}"
    return Upload.of(entry)


@router.get("/imports")
def list_imports(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Upload]:
    """Newest first."""
    with service.database.reading() as connection:
        entries = imports_of(connection, turbine.id)
    return paging.page([Upload.of(each) for each in paging.cut(entries)], len(entries))


@router.get("/imports/{number}")
def follow_an_import(entry: EntryDep) -> Upload:
    return Upload.of(entry)


@router.post("/imports/{number}/withdraw")
async def withdraw_an_import(service: ServiceDep, turbine: TurbineDep, entry: EntryDep) -> Upload:
    """Its rows count no more, and the results are those that the other rows give."""
    await service.intake.pack_now(turbine.id)
    return Upload.of(await asyncio.to_thread(withdraw_import, service.database, turbine.plan, entry))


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
