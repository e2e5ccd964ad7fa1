"""Back-fill: uploading a file, following it, and withdrawing it."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Query, Request, Response
from pydantic import BaseModel, Field

from service.access.credentials import Calling
from service.api.dependencies import Page, PagingDep, ServiceDep, TurbineDep
from service.clock import now_ms
from service.errors import Problem
from service.intake.uploads import INTERRUPTED, let_messages_go_first, place_for_an_upload, receive, store_upload
from service.storage.imports import Import, Staged, State, begin_import, imports_of, preview_import, withdraw_import
from stream_calc.errors import InputError
from stream_calc.times import MINUTE_MS, to_datetime

router = APIRouter(prefix="/turbines/{id}/imports", tags=["back-fill"])

_ABANDONED_MS = MINUTE_MS  # without a step: the process that was storing it has died
FILE_AS_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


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
    with service.store.reading() as connection:
        for entry in imports_of(connection, turbine.id, id=number):
            return entry
    raise Problem(404, f"{turbine.id} has no import {number}.")


EntryDep = Annotated[Import, Depends(_entry)]


@router.post(
    "", status_code=202, responses={200: {"model": Upload, "description": "A preview."}}, openapi_extra=FILE_AS_BODY
)
async def upload_a_file(
    request: Request,
    response: Response,
    later: BackgroundTasks,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: Calling,
    name: Annotated[str, Query(min_length=1, max_length=255, description="The file's name.")] = "upload",
    source: Annotated[str | None, Query(description="By default the plan's first.")] = None,
    preview: Annotated[bool, Query(description="Count the rows, and store nothing.")] = False,
) -> Upload:
    """The whole file is checked before the answer, and one with a fault stores nothing. Storing goes on afterwards."""
    try:
        source_name = turbine.plan.source(source).name
    except InputError as error:
        raise Problem(422, f"source: {error}") from None
    with ExitStack() as held:
        held.enter_context(place_for_an_upload())
        staged = held.enter_context(Staged(source_name))
        await receive(request, staged, turbine.plan, name)
        await service.intake.settle(turbine.id)  # messages that came before the file count as the first
        if preview:
            response.status_code = 200
            await let_messages_go_first(service, turbine.id)
            return Upload.of(await asyncio.to_thread(preview_import, service.store, turbine.plan, staged, name))
        entry = await asyncio.to_thread(begin_import, service.store, turbine.plan, staged, name, caller.name)
        later.add_task(store_upload, service, turbine.plan, entry, staged, held.pop_all())
    response.headers["Location"] = f"{request.scope['raw_path'].decode()}/{entry.id}"
    return Upload.of(entry)


@router.get("")
def list_imports(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Upload]:
    """Newest first."""
    with service.store.reading() as connection:
        entries = imports_of(connection, turbine.id)
    return paging.page([Upload.of(each) for each in paging.cut(entries)], len(entries))


@router.get("/{number}")
def follow_an_import(entry: EntryDep) -> Upload:
    return Upload.of(entry)


@router.post("/{number}/withdraw")
async def withdraw_an_import(service: ServiceDep, turbine: TurbineDep, entry: EntryDep) -> Upload:
    """Its rows count no more, and the results are those that the other rows give."""
    await service.intake.settle(turbine.id)
    return Upload.of(await asyncio.to_thread(withdraw_import, service.store, turbine.plan, entry))
