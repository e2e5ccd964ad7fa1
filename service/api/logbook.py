"""Routes for the logbook. Entries are proposed, then agreed or withdrawn; none is ever changed or deleted."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from ingest.files.logbook_table import read_logbook
from service.access.policy import author_of
from service.api.decisions import DeciderDep, DecisionRequest, announce
from service.api.dependencies import (
    FILE_AS_BODY,
    CallerDep,
    HealthDep,
    Page,
    PagingDep,
    SentPeriod,
    ServiceDep,
    TurbineDep,
)
from service.api.reports import attachment
from service.decisions.consent import Requester, consent
from service.decisions.effects import ResultChange
from service.decisions.logbook import (
    LogbookView,
    ShownEntry,
    logbook_csv,
    not_in_logbook,
    proposal_events,
    repeated_by,
    with_next_ids,
)
from service.decisions.snapshot import Snapshot
from service.errors import Problem
from service.intake.uploads import refuse_form
from service.state import Service
from service.storage.history import Event
from stream_calc.effects import DurationEffect, Effect
from stream_calc.logbook import Entry, Person, Proposal, Text
from stream_calc.plan import Plan

router = APIRouter(prefix="/turbines/{id}", tags=["logbook"])

EntryId = Annotated[str, Path(description="The entry's `id`.")]


class SentProposal(Proposal, SentPeriod):
    def check_against(self, plan: Plan) -> None:
        self.require_offsets(plan)
        super().check_against(plan)


class NewEntry(SentProposal):
    reason: Text
    author: Person | None = Field(default=None, description="Required, unless the token has a name: that is used.")
    state: Literal["proposed", "agreed"] = Field(
        default="proposed", description="Where the plan names parties, an entry always starts as proposed."
    )


class Imported(BaseModel):
    added: list[Entry] = Field(description="In a preview, those that would be added.")
    repeated: int = Field(description="Rows that the logbook already holds, and that were left out.")
    notes: list[str] = Field(description="What to know of how the file was read.")
    effect: ResultChange | None = Field(description="Of the rows that hold at once. In a preview, of all, once agreed.")


@router.get("/logbook")
def list_entries(service: ServiceDep, turbine: TurbineDep, paging: PagingDep, _: HealthDep) -> Page[ShownEntry]:
    """In the order in which they were proposed, and then the rejections that icing and stuck sensors propose."""
    with service.database.reading() as connection:
        test = Snapshot(connection, turbine.id)
        logbook, ids = LogbookView(test), list(test.entries)
        return paging.page([logbook.shown(each) for each in paging.cut(ids)], len(ids))


@router.get("/logbook.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def entries_as_csv(service: ServiceDep, turbine: TurbineDep, _: HealthDep) -> Response:
    """The file that `windwatch analyse --logbook` takes."""
    with service.database.reading() as connection:
        test = Snapshot(connection, turbine.id)
        text = logbook_csv(test.entries.values(), test.plan)
    return Response(text, headers=attachment(f"{turbine.id}-logbook.csv"), media_type="text/csv")


@router.post("/logbook", status_code=201)
def propose_an_entry(
    new: NewEntry, service: ServiceDep, turbine: TurbineDep, caller: CallerDep, _: HealthDep
) -> ShownEntry:
    """Sending the same entry again gives the stored one, so a request whose answer was lost can be repeated."""
    new.check_against(turbine.plan)
    author = author_of(service.access, caller, new.author)
    if author is None:
        raise Problem(422, "author: say who makes this entry.")
    sent = Entry(**dict(new) | {"id": "", "author": author, "state": "proposed"})
    with service.database.writing() as connection:
        test = Snapshot.locked(connection, turbine.id)
        entry = repeated_by(test, sent)
        if entry is None:
            (entry,) = with_next_ids(test, [sent])
            test.append(proposal_events(test, [entry], author))
    if new.state == "agreed" and not test.parties:
        consent(service.database, turbine.id, "entry", entry.id, Requester(service.access, caller, author))
    announce(service, turbine.id)
    return _shown(service, turbine.id, entry.id)


@router.post("/logbook/preview")
def preview_an_entry(
    proposal: SentProposal, service: ServiceDep, turbine: TurbineDep, _: HealthDep
) -> DurationEffect | Effect | None:
    """The effect that such an entry would have. Nothing is stored."""
    proposal.check_against(turbine.plan)
    entry = Entry(**dict(proposal), id="0", reason="A preview", author="windwatch", state="proposed")
    with service.database.reading() as connection:
        return LogbookView(Snapshot(connection, turbine.id)).effect(entry)


@router.post("/logbook/import", openapi_extra=FILE_AS_BODY)
async def import_entries(
    request: Request,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    _: HealthDep,
    name: Annotated[Person, Query(description="The file's name.")] = "the file",
    author: Annotated[Person | None, Query(description="Who imports it, and wrote the rows that name nobody.")] = None,
    state: Annotated[Literal["proposed", "agreed"], Query(description="Of the rows that give none.")] = "proposed",
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Query(description="Of dates like 03/04/2026.")] = None,
    preview: Annotated[bool, Query(description="Read the file, and store nothing.")] = False,
) -> Imported:
    """CSV or a workbook. A file with a fault stores nothing, and one that is sent twice adds nothing."""
    refuse_form(request)
    content, by = await request.body(), author_of(service.access, caller, author or name) or name

    def add_entries() -> Imported:
        notes: list[str] = []
        rows = read_logbook(
            content,
            turbine.plan,
            name=name,
            author=by,
            state=state,
            date_order=date_order,
            setting="date_order",
            note=notes.append,
        )
        with service.database.reading() as connection:
            test = Snapshot(connection, turbine.id)
            added = with_next_ids(test, not_in_logbook(test, rows))
            counted = [each for each in added if each.state == "agreed" or (preview and each.state == "proposed")]
            outcome = test.current.with_entries(each.model_copy(update={"state": "agreed"}) for each in counted)
            effect = test.effect_of(outcome) if counted else None
        if not preview:
            added = _store_rows(service, turbine.id, rows, name, by, effect)
        return Imported(added=added, repeated=len(rows) - len(added), notes=notes, effect=effect)

    return await asyncio.to_thread(add_entries)


def _store_rows(
    service: Service, turbine_id: str, rows: list[Entry], name: str, by: str, effect: ResultChange | None
) -> list[Entry]:
    with service.database.writing() as connection:
        test = Snapshot.locked(connection, turbine_id)
        if added := with_next_ids(test, not_in_logbook(test, rows)):
            terms, figures = {"name": name, "added": len(added)}, effect.model_dump(mode="json") if effect else None
            imported = Event("logbook_file", added[0].id, "done", test.now_ms, by, terms=terms, effect=figures)
            test.append([imported, *proposal_events(test, added, by)])
    announce(service, turbine_id)
    return added


@router.get("/logbook/{entry}")
def show_an_entry(entry: EntryId, service: ServiceDep, turbine: TurbineDep, _: HealthDep) -> ShownEntry:
    return _shown(service, turbine.id, entry)


@router.post("/logbook/{entry}/agree")
async def agree_an_entry(entry: EntryId, decider: DeciderDep, body: DecisionRequest | None = None) -> ShownEntry:
    """Where the plan names parties, the entry holds once each of them has agreed."""
    await decider.agree("entry", entry, body)
    return await asyncio.to_thread(_shown, decider.service, decider.turbine.id, entry)


@router.post("/logbook/{entry}/withdraw")
async def withdraw_an_entry(entry: EntryId, decider: DeciderDep, body: DecisionRequest | None = None) -> ShownEntry:
    """It stays in the logbook, and changes no result any more.

    Where the plan names parties, each must call this for an agreed entry, and to dismiss a sensor's proposal.
    """
    await decider.agree("entry_withdrawal", entry, body)
    return await asyncio.to_thread(_shown, decider.service, decider.turbine.id, entry)


def _shown(service: Service, turbine_id: str, entry_id: str) -> ShownEntry:
    with service.database.reading() as connection:
        return LogbookView(Snapshot(connection, turbine_id)).shown(entry_id)
