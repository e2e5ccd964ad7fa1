"""The logbook: entries are proposed, then agreed or withdrawn, and none is ever changed or deleted."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, field_validator

from ingest.files.logbook_table import read_logbook
from service.access.credentials import Calling
from service.access.policy import author_of
from service.api.dependencies import Page, PagingDep, PulseDep, ServiceDep, TurbineDep, refuse_date_in_digits
from service.api.imports import FILE_AS_BODY
from service.clock import now_ms
from service.errors import Problem
from service.logbook.actions import Book, party_of
from service.logbook.listing import Showing, ShownEntry, logbook_csv
from service.state import Service
from service.storage.plans import ServedTurbine
from stream_calc.effects import Effect
from stream_calc.logbook import Entry, Person, Proposal, Text

router = APIRouter(prefix="/turbines/{id}", tags=["logbook"])

Outcome = TypeVar("Outcome")
EntryId = Annotated[str, Path(description="The entry's `id`.")]


class SentProposal(Proposal):
    _unambiguous = field_validator("from_", "to", mode="before")(refuse_date_in_digits)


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
def list_entries(service: ServiceDep, turbine: TurbineDep, paging: PagingDep, _: PulseDep) -> Page[ShownEntry]:
    """In the order in which they were proposed, and then the rejections that icing and stuck sensors propose."""
    with service.store.reading() as connection:
        showing = Showing(connection, turbine.plan)
        return paging.page([showing.shown(each) for each in paging.cut(showing.entries)], len(showing.entries))


@router.get("/logbook.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def entries_as_csv(service: ServiceDep, turbine: TurbineDep, _: PulseDep) -> Response:
    """The file that `windwatch analyse --logbook` takes."""
    with service.store.reading() as connection:
        text = logbook_csv(Showing(connection, turbine.plan).entries)
    return Response(text, headers={"Content-Disposition": 'attachment; filename="logbook.csv"'}, media_type="text/csv")


@router.post("/logbook", status_code=201)
def propose_an_entry(
    new: NewEntry, service: ServiceDep, turbine: TurbineDep, caller: Calling, _: PulseDep
) -> ShownEntry:
    new.check_against(turbine.plan)
    author = author_of(service.access, caller, new.author)
    if author is None:
        raise Problem(422, "author: say who makes this entry.")
    entry = Entry(**dict(new) | {"id": "", "author": author})
    return _shown(service, turbine, _write(service, turbine, lambda book: book.propose(entry, author)).id)


@router.post("/logbook/preview")
def preview_an_entry(proposal: SentProposal, service: ServiceDep, turbine: TurbineDep, _: PulseDep) -> Effect | None:
    """The effect that such an entry would have. Nothing is stored."""
    proposal.check_against(turbine.plan)
    entry = Entry(**dict(proposal), id="", reason="A preview", author="windwatch", state="proposed")
    with service.store.reading() as connection:
        return Showing(connection, turbine.plan).effect(entry)


@router.post("/logbook/import", openapi_extra=FILE_AS_BODY)
async def import_entries(
    request: Request,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: Calling,
    name: Annotated[Person, Query(description="The file's name.")] = "the file",
    author: Annotated[Person | None, Query(description="Who imports it, and wrote the rows that name nobody.")] = None,
    state: Annotated[Literal["proposed", "agreed"], Query(description="Of the rows that give none.")] = "proposed",
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Query(description="Of dates like 03/04/2026.")] = None,
) -> Imported:
    """CSV or a workbook. A file with a fault stores nothing, and one that is sent twice adds nothing."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Problem(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    content, by = await request.body(), author_of(service.access, caller, author or name) or name

    def store() -> Imported:
        rows = read_logbook(
            content, turbine.plan, name=name, author=by, state=state, date_order=date_order, setting="date_order"
        )
        added = _write(service, turbine, lambda book: [book.propose(r, by) for r in rows if not book.holds_the_like(r)])
        return Imported(added=added, repeated=len(rows) - len(added))

    return await asyncio.to_thread(store)


@router.get("/logbook/{entry}")
def show_an_entry(entry: EntryId, service: ServiceDep, turbine: TurbineDep, _: PulseDep) -> ShownEntry:
    return _shown(service, turbine, entry)


@router.post("/logbook/{entry}/agree")
def agree_an_entry(
    entry: EntryId,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: Calling,
    _: PulseDep,
    said: Decision | None = None,
) -> ShownEntry:
    """Where the plan names parties, the entry holds once each of them has agreed."""
    given, parties = said or Decision(), turbine.plan.test.parties
    found = _find(service, turbine, entry)
    party = party_of(parties, caller, given.party or given.author, service.access.operator_names) if parties else None
    by = author_of(service.access, caller, given.author or given.party)

    def agree(book: Book) -> Entry:
        standing = book.entries.get(entry) or (found if found.state == "agreed" else book.adopt(found, found.author))
        if standing.state == "withdrawn":
            raise Problem(409, f"Entry {entry} was withdrawn, and stays so. Propose it again as a new entry.")
        return book.agree(standing, by, party, given.reason)

    return _shown(service, turbine, _write(service, turbine, agree).id)


@router.post("/logbook/{entry}/withdraw")
def withdraw_an_entry(
    entry: EntryId,
    service: ServiceDep,
    turbine: TurbineDep,
    caller: Calling,
    _: PulseDep,
    said: Decision | None = None,
) -> ShownEntry:
    """It stays in the logbook, and changes no result any more."""
    given, found = said or Decision(), _find(service, turbine, entry)
    by = author_of(service.access, caller, given.author or given.party)

    def withdraw(book: Book) -> Entry:
        standing = book.entries.get(entry) or book.adopt(found, found.author)
        return book.withdraw(standing, by, given.reason)

    return _shown(service, turbine, _write(service, turbine, withdraw).id)


def _write(service: Service, turbine: ServedTurbine, change: Callable[[Book], Outcome]) -> Outcome:
    with service.store.writing() as connection:
        book = Book(connection, turbine.id, turbine.plan.test.parties, now_ms())
        outcome = change(book)
        book.save()
    service.calculator.wake([turbine.id])
    return outcome


def _find(service: Service, turbine: ServedTurbine, entry_id: str) -> Entry:
    with service.store.reading() as connection:
        return _found(Showing(connection, turbine.plan), turbine, entry_id)


def _shown(service: Service, turbine: ServedTurbine, entry_id: str) -> ShownEntry:
    with service.store.reading() as connection:
        showing = Showing(connection, turbine.plan)
        return showing.shown(_found(showing, turbine, entry_id))


def _found(showing: Showing, turbine: ServedTurbine, entry_id: str) -> Entry:
    entry = showing.find(entry_id)
    if entry is None:
        raise Problem(404, f'The logbook of {turbine.id} has no entry "{entry_id[:80]}".')
    return entry
