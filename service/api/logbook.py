"""Routes for the logbook. Entries are proposed, then agreed or withdrawn; none is ever changed or deleted."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from ingest.files.logbook_table import read_logbook
from service.access.policy import author_of, party_of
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
from service.clock import now_ms
from service.errors import Problem
from service.intake.uploads import refuse_form
from service.logbook import LogbookEditor, LogbookView, ShownEntry, logbook_csv
from service.state import Service
from service.storage.plans import ServedTurbine
from stream_calc.effects import Effect
from stream_calc.logbook import Entry, Person, Proposal, Text
from stream_calc.plan import Plan

router = APIRouter(prefix="/turbines/{id}", tags=["logbook"])

Outcome = TypeVar("Outcome")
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


class Decision(BaseModel):
    model_config = ConfigDict(extra="forbid")

    author: Person | None = Field(default=None, description="A named token's name is used instead.")
    reason: Text | None = None
    party: Person | None = Field(default=None, description="One of the plan's parties. By default the author.")


class Imported(BaseModel):
    added: list[Entry]
    repeated: int = Field(description="Rows that the logbook already holds, and that were left out.")


@router.get("/logbook")
def list_entries(service: ServiceDep, turbine: TurbineDep, paging: PagingDep, _: HealthDep) -> Page[ShownEntry]:
    """In the order in which they were proposed, and then the rejections that icing and stuck sensors propose."""
    with service.database.reading() as connection:
        logbook = LogbookView(connection, turbine.plan)
        return paging.page([logbook.shown(each) for each in paging.cut(logbook.entries)], len(logbook.entries))


@router.get("/logbook.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def entries_as_csv(service: ServiceDep, turbine: TurbineDep, _: HealthDep) -> Response:
    """The file that `windwatch analyse --logbook` takes."""
    with service.database.reading() as connection:
        text = logbook_csv(LogbookView(connection, turbine.plan).entries)
    return Response(text, headers={"Content-Disposition": 'attachment; filename="logbook.csv"'}, media_type="text/csv")


@router.post("/logbook", status_code=201)
def propose_an_entry(
    new: NewEntry, service: ServiceDep, turbine: TurbineDep, caller: CallerDep, _: HealthDep
) -> ShownEntry:
    new.check_against(turbine.plan)
    author = author_of(service.access, caller, new.author)
    if author is None:
        raise Problem(422, "author: say who makes this entry.")
    entry = Entry(**dict(new) | {"id": "", "author": author})
    return _listed(service, turbine, _edit(service, turbine, lambda editor: editor.propose(entry, author)).id)


@router.post("/logbook/preview")
def preview_an_entry(proposal: SentProposal, service: ServiceDep, turbine: TurbineDep, _: HealthDep) -> Effect | None:
    """The effect that such an entry would have. Nothing is stored."""
    proposal.check_against(turbine.plan)
    entry = Entry(**dict(proposal), id="", reason="A preview", author="windwatch", state="proposed")
    with service.database.reading() as connection:
        return LogbookView(connection, turbine.plan).effect(entry)


@router.post("/logbook/import", openapi_extra=FILE_AS_BODY)
async def import_entries(
    request: Request,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    name: Annotated[Person, Query(description="The file's name.")] = "the file",
    author: Annotated[Person | None, Query(description="Who imports it, and wrote the rows that name nobody.")] = None,
    state: Annotated[Literal["proposed", "agreed"], Query(description="Of the rows that give none.")] = "proposed",
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Query(description="Of dates like 03/04/2026.")] = None,
) -> Imported:
    """CSV or a workbook. A file with a fault stores nothing, and one that is sent twice adds nothing."""
    refuse_form(request)
    content, by = await request.body(), author_of(service.access, caller, author or name) or name

    def add_entries() -> Imported:
        rows = read_logbook(
            content, turbine.plan, name=name, author=by, state=state, date_order=date_order, setting="date_order"
        )
        added = _edit(
            service, turbine, lambda editor: [editor.propose(r, by) for r in rows if not editor.has_equivalent(r)]
        )
        return Imported(added=added, repeated=len(rows) - len(added))

    return await asyncio.to_thread(add_entries)


@router.get("/logbook/{entry}")
def show_an_entry(entry: EntryId, service: ServiceDep, turbine: TurbineDep, _: HealthDep) -> ShownEntry:
    return _listed(service, turbine, entry)


@router.post("/logbook/{entry}/agree")
def agree_an_entry(
    entry: EntryId,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    _: HealthDep,
    decision: Decision | None = None,
) -> ShownEntry:
    """Where the plan names parties, the entry holds once each of them has agreed."""
    given, parties = decision or Decision(), turbine.plan.test.parties
    found = _find(service, turbine, entry)
    party = party_of(parties, caller, given.party or given.author, service.access.operator_names) if parties else None
    by = author_of(service.access, caller, given.author or given.party)

    def agree(editor: LogbookEditor) -> Entry:
        current = editor.entries.get(entry) or (found if found.state == "agreed" else editor.adopt(found, found.author))
        if current.state == "withdrawn":
            raise Problem(409, f"Entry {entry} was withdrawn, and stays so. Propose it again as a new entry.")
        return editor.agree(current, by, party, given.reason)

    return _listed(service, turbine, _edit(service, turbine, agree).id)


@router.post("/logbook/{entry}/withdraw")
def withdraw_an_entry(
    entry: EntryId,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: CallerDep,
    _: HealthDep,
    decision: Decision | None = None,
) -> ShownEntry:
    """It stays in the logbook, and changes no result any more."""
    given, found = decision or Decision(), _find(service, turbine, entry)
    by = author_of(service.access, caller, given.author or given.party)

    def withdraw(editor: LogbookEditor) -> Entry:
        current = editor.entries.get(entry) or editor.adopt(found, found.author)
        return editor.withdraw(current, by, given.reason)

    return _listed(service, turbine, _edit(service, turbine, withdraw).id)


def _edit(service: Service, turbine: ServedTurbine, change: Callable[[LogbookEditor], Outcome]) -> Outcome:
    with service.database.writing() as connection:
        editor = LogbookEditor(connection, turbine.id, turbine.plan.test.parties, now_ms())
        outcome = change(editor)
        editor.save()
    service.calculator.wake([turbine.id])
    return outcome


def _find(service: Service, turbine: ServedTurbine, entry_id: str) -> Entry:
    with service.database.reading() as connection:
        return _entry_or_404(LogbookView(connection, turbine.plan), turbine, entry_id)


def _listed(service: Service, turbine: ServedTurbine, entry_id: str) -> ShownEntry:
    with service.database.reading() as connection:
        logbook = LogbookView(connection, turbine.plan)
        return logbook.shown(_entry_or_404(logbook, turbine, entry_id))


def _entry_or_404(logbook: LogbookView, turbine: ServedTurbine, entry_id: str) -> Entry:
    entry = logbook.find(entry_id)
    if entry is None:
        raise Problem(404, f'The logbook of {turbine.id} has no entry "{entry_id[:80]}".')
    return entry
