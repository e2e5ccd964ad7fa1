"""Issued results."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Path
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.exc import IntegrityError

from service.access.credentials import Calling
from service.access.policy import author_of
from service.api.dependencies import Page, PagingDep, PulseDep, ServiceDep, TurbineDep, calculated_view
from service.api.exports import RecordDep, attachment, report_response
from service.clock import now_ms
from service.errors import Problem
from service.report.issuing import Changes, changes_since, issue
from service.storage import counts, issued_results
from stream_calc.logbook import Person, Text
from stream_calc.times import to_datetime

router = APIRouter(prefix="/turbines/{id}/issued", tags=["Record"])

_ZIP = "application/zip"


class Issuing(BaseModel):
    model_config = ConfigDict(extra="forbid")

    author: Person | None = Field(default=None, description="A named token's own name takes its place.")
    note: Text | None = None


class Issued(BaseModel):
    number: int
    issued: datetime
    author: str
    note: str | None
    ter: float | None
    sha256: str = Field(description="Of the bundle's zip file. `windwatch verify` prints it too.")
    size_bytes: int

    @classmethod
    def of(cls, result: issued_results.StoredResult) -> "Issued":
        ter = result.summary["results"]["ter"]
        return cls(**result._asdict(), issued=to_datetime(result.issued_ms), ter=ter and ter["value"])


class IssuedSince(Issued):
    changed_since: Changes


def _shelved(
    service: ServiceDep, turbine: TurbineDep, number: Annotated[int, Path(ge=1, le=10**9)]
) -> issued_results.StoredResult:
    with service.store.reading() as connection:
        found = issued_results.stored_results(connection, turbine.id, number)
    if not found:
        raise Problem(404, f"{turbine.id} has no issued result no. {number}.")
    return found[0]


ShelvedDep = Annotated[issued_results.StoredResult, Depends(_shelved)]


@router.post("", status_code=201)
def issue_result(service: ServiceDep, turbine: TurbineDep, pulse: PulseDep, caller: Calling, body: Issuing) -> Issued:
    """Freeze the readings, plan, logbook and results as the next numbered bundle. This cannot be undone."""
    author = author_of(service.access, caller, body.author)
    if author is None:
        raise Problem(422, "Give the `author`, who issues the result.")
    if not pulse.caught_up:
        raise Problem(503, "The calculation has not caught up, so nothing was issued. Try again.", {"Retry-After": "5"})
    with service.store.reading() as snapshot:
        view = calculated_view(snapshot, turbine.id, pulse)
        if view.extent is None:
            raise Problem(409, f"{turbine.id} has no segments yet, so there is no result to issue.")
        try:
            return Issued.of(issue(service.store, snapshot, view, now_ms(), author, body.note, service.notice))
        except IntegrityError:
            raise Problem(409, "Another result was issued meanwhile. Look at it before you issue again.") from None


@router.get("")
def list_issued(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Issued]:
    """Newest first."""
    with service.store.reading() as connection:
        found = issued_results.stored_results(connection, turbine.id)
    return paging.page([Issued.of(each) for each in paging.cut(found)], len(found))


@router.get("/{number}")
def issued_result(service: ServiceDep, result: ShelvedDep, record: RecordDep) -> IssuedSince:
    """One issued result, and what has changed since."""
    with service.store.reading() as connection:
        rows = counts.counts(connection, result.turbine).rows
    return IssuedSince(**dict(Issued.of(result)), changed_since=changes_since(result.summary, record, rows))


@router.get("/{number}/report", response_class=HTMLResponse)
def issued_report(service: ServiceDep, result: ShelvedDep) -> HTMLResponse:
    """The report, as it is in the bundle."""
    with service.store.reading() as connection:
        return report_response(issued_results.stored_report(connection, result))


@router.get("/{number}/bundle", response_class=StreamingResponse, responses={200: {"content": {_ZIP: {}}}})
def issued_bundle(service: ServiceDep, result: ShelvedDep) -> StreamingResponse:
    """The zip file that `windwatch verify` checks."""
    headers = attachment(f"{result.turbine}-result-{result.number}.zip") | {"Content-Length": str(result.size_bytes)}
    return StreamingResponse(issued_results.bundle_bytes(service.store, result), media_type=_ZIP, headers=headers)
