"""Routes for the report, its workbook, the raw readings as CSV, and issued results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Depends, Path, Query, Response
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection
from sqlalchemy.exc import IntegrityError

from service.access.policy import author_of
from service.api.dependencies import (
    CallerDep,
    HealthDep,
    Page,
    PagingDep,
    PeriodDep,
    ResultsDep,
    ServiceDep,
    TurbineDep,
    calculated_view,
)
from service.clock import now_ms
from service.decisions.history import History
from service.decisions.snapshot import Snapshot
from service.errors import Problem
from service.report import readings_csv
from service.report.data import ReportData
from service.report.issuing import Changes, FiguresToIssue, changes_since, issue, overtaken_by
from service.report.page import CONTENT_SECURITY_POLICY, report_html
from service.report.workbook import workbook
from service.state import Service
from service.storage import counts, issued_results, raw
from service.storage.blocks import Arrivals
from service.storage.jobs import Job, Kind, running_jobs
from stream_calc.logbook import Person, Text
from stream_calc.running.view import CalculationView
from stream_calc.times import Span, to_datetime

router = APIRouter(prefix="/turbines/{id}", tags=["Record"])

_CSV, _XLSX = "text/csv", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_BEHIND = "The calculation had not caught up, so some readings or decisions are not in these figures"
_ZIP = "application/zip"


def report_data_of(service: Service, view: CalculationView, is_current: bool, history: History | None) -> ReportData:
    """What a report is made from. A saved file has no headers, so it says itself if the calculation is behind."""
    notice = ". ".join(filter(None, (service.notice, None if is_current else _BEHIND))) or None
    return ReportData(view.plan, view.results(now_ms()), view.segments(), notice=notice, history=history)


def _report_data(service: ServiceDep, turbine: TurbineDep, health: HealthDep) -> ReportData:
    with service.database.reading() as connection:
        view, test = calculated_view(connection, turbine.id, health), Snapshot(connection, turbine.id)
        return report_data_of(service, view, health.caught_up and view.plan == test.plan, History.of(test))


ReportDataDep = Annotated[ReportData, Depends(_report_data)]


def attachment(name: str, disposition: str = "attachment") -> dict[str, str]:
    return {"Content-Disposition": f"{disposition}; filename*=UTF-8''{quote(name)}"}


def report_response(html: str | bytes, name: str) -> HTMLResponse:
    policy = {"Content-Security-Policy": f"{CONTENT_SECURITY_POLICY}; frame-ancestors 'none'"}
    return HTMLResponse(html, headers=policy | attachment(name, "inline"))


@router.get("/report", response_class=HTMLResponse)
def report(report_data: ReportDataDep) -> HTMLResponse:
    """The preliminary report, as one self-contained file."""
    return report_response(report_html(report_data), f"{report_data.plan.turbine.id}-report.html")


@router.get("/warranty-report", response_class=HTMLResponse)
def warranty_report(report_data: ReportDataDep) -> HTMLResponse:
    """The preliminary report of the IEC test and the warranty alone."""
    return report_response(report_html(report_data.of_warranty()), f"{report_data.plan.turbine.id}-warranty.html")


@router.get("/tables.xlsx", response_class=Response, responses={200: {"content": {_XLSX: {}}}})
def tables(service: ServiceDep, report_data: ReportDataDep) -> Response:
    """The report's tables, with every valid segment."""
    turbine = report_data.plan.turbine.id
    with Job(service.database, turbine, "tables.xlsx") as job:
        content = workbook(report_data, job.progress)
    return Response(content, media_type=_XLSX, headers=attachment(f"{turbine}-tables.xlsx"))


@router.get("/readings.csv", response_class=StreamingResponse, responses={200: {"content": {_CSV: {}}}})
def readings(
    service: ServiceDep,
    turbine: TurbineDep,
    period: PeriodDep,
    _: HealthDep,
    source: Annotated[str | None, Query(max_length=64, description="By default, every source.")] = None,
) -> StreamingResponse:
    """The rows as they came: before any mapping or calibration, and with conflicting ones."""
    name = source and turbine.plan.source(source).name
    with service.database.reading() as connection:
        windows = raw.windows(connection, turbine.id, *period)

    def read(connection: Connection, window: Span) -> Iterator[Arrivals]:
        found = raw.read_arrivals(connection, turbine.id, *window, name or None)
        return (each.take(np.argsort(each.rows.time_ms, kind="stable")) for each in found)

    lines = arrival_lines(service, Job(service.database, turbine.id, "readings.csv"), windows, read)
    return StreamingResponse(lines, media_type=_CSV, headers=attachment(f"{turbine.id}-readings.csv"))


def arrival_lines(
    service: Service, job: Job, windows: Sequence[Span], read: Callable[[Connection, Span], Iterable[Arrivals]]
) -> Iterator[str]:
    """The CSV's lines. Rows are read twice, first for the field names. A slow download holds no connection."""

    def parts(step: str) -> Iterator[Arrivals]:
        for done, window in enumerate(windows):
            job.progress(step, done / len(windows))
            with service.database.reading() as connection:
                found = list(read(connection, window))
            yield from found

    with job:
        names = list(dict.fromkeys(name for part in parts("Finding the columns") for name in part.rows.fields))
        yield readings_csv.header(["time", *names, "windwatch_source", "windwatch_received", "windwatch_import"])
        wholes = parts("Sending the rows")
        for part in (whole.take(some) for whole in wholes for some in readings_csv.row_slices(whole.rows, len(names))):
            rows, empty = part.rows, np.full(len(part), np.nan)
            imports = {number: str(number or "") for number in np.unique(part.import_id).tolist()}
            yield readings_csv.lines(
                [
                    readings_csv.time_cells(rows.time_ms),
                    *readings_csv.value_cells(rows.fields.get(name, empty) for name in names),
                    [f'"{rows.source}"'] * len(part),
                    readings_csv.time_cells(part.received_ms),
                    list(map(imports.__getitem__, part.import_id.tolist())),
                ]
            )


class JobProgress(BaseModel):
    kind: Kind
    started: datetime
    step: str = Field(description="What it is doing now, in words.")
    percent: float = Field(description="Of that step.")


@router.get("/jobs")
async def list_jobs(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[JobProgress]:
    """Issuing, exports, the check of an upload, withdrawals and recalculations, once they have taken a second."""
    found = await service.read(running_jobs, turbine.id)
    items = [
        JobProgress(kind=kind, started=to_datetime(started_ms), step=step, percent=round(100 * share, 1))
        for kind, started_ms, step, share in paging.cut(found)
    ]
    return paging.page(items, len(found))


class Issuing(BaseModel):
    model_config = ConfigDict(extra="forbid")

    author: Person | None = Field(default=None, description="A named token's own name takes its place.")
    note: Text | None = None
    shown: Person | None = Field(default=None, description="From `GET /issued/next`, to issue exactly those figures.")


class Issued(BaseModel):
    number: int
    issued: datetime
    author: str
    note: str | None
    ter: float | None
    sha256: str = Field(description="Of the bundle's zip file. `windwatch verify` prints it too.")
    size_bytes: int
    overtaken: str | None = Field(description="Why it is no longer the last word: a later result, or moved figures.")

    @classmethod
    def of(cls, result: issued_results.StoredResult, overtaken: str | None = None) -> "Issued":
        ter = result.summary["results"]["ter"]
        return cls(
            **result._asdict(), issued=to_datetime(result.issued_ms), ter=ter and ter["value"], overtaken=overtaken
        )


class IssuedSince(Issued):
    changed_since: Changes


def _stored_result(
    service: ServiceDep, turbine: TurbineDep, number: Annotated[int, Path(ge=1, le=10**9)]
) -> issued_results.StoredResult:
    with service.database.reading() as connection:
        found = issued_results.stored_results(connection, turbine.id, number)
    if not found:
        raise Problem(404, f"{turbine.id} has no issued result no. {number}.")
    return found[0]


StoredResultDep = Annotated[issued_results.StoredResult, Depends(_stored_result)]


@router.post("/issued", status_code=201)
def issue_result(
    service: ServiceDep, turbine: TurbineDep, health: HealthDep, caller: CallerDep, body: Issuing
) -> Issued:
    """Freeze the readings, plan, logbook and results as the next numbered bundle. This cannot be undone."""
    author = author_of(service.access, caller, body.author)
    if author is None:
        raise Problem(422, "Give the `author`, who issues the result.")
    if not health.caught_up:
        raise Problem(503, "The calculation has not caught up, so nothing was issued. Try again.", {"Retry-After": "5"})
    with Job(service.database, turbine.id, "issuing") as job, service.database.reading() as snapshot:
        view = calculated_view(snapshot, turbine.id, health)
        if view.extent is None:
            raise Problem(409, f"{turbine.id} has no segments yet, so there is no result to issue.")
        try:
            result = issue(
                service.database,
                Snapshot(snapshot, turbine.id),
                view,
                author,
                body.note,
                service.notice,
                body.shown,
                service.signing_key,
                job,
            )
        except IntegrityError:
            raise Problem(409, "Another result was issued meanwhile. Look at it before you issue again.") from None
    service.live.status_changed(turbine.id)
    return Issued.of(result)


@router.get("/issued")
def list_issued(service: ServiceDep, turbine: TurbineDep, paging: PagingDep, now: ResultsDep) -> Page[Issued]:
    """Newest first."""
    with service.database.reading() as connection:
        found = issued_results.stored_results(connection, turbine.id)
        test = Snapshot(connection, turbine.id)
        return paging.page([Issued.of(each, overtaken_by(each, test, now)) for each in paging.cut(found)], len(found))


@router.get("/issued/next")
def figures_to_issue(service: ServiceDep, turbine: TurbineDep, results: ResultsDep) -> FiguresToIssue:
    """What a result would say if it were issued now."""
    with service.database.reading() as connection:
        return FiguresToIssue.of(Snapshot(connection, turbine.id), results)


@router.get("/issued/{number}")
def issued_result(service: ServiceDep, result: StoredResultDep, report_data: ReportDataDep) -> IssuedSince:
    """One issued result, and what has changed since."""
    with service.database.reading() as connection:
        rows = counts.counts(connection, result.turbine).rows
        overtaken = overtaken_by(result, Snapshot(connection, result.turbine), report_data.results)
    return IssuedSince(
        **dict(Issued.of(result, overtaken)), changed_since=changes_since(result.summary, report_data, rows)
    )


@router.get("/issued/{number}/report", response_class=HTMLResponse)
def issued_report(service: ServiceDep, result: StoredResultDep) -> HTMLResponse:
    """The report, as it is in the bundle."""
    with service.database.reading() as connection:
        html = issued_results.stored_report(connection, result)
    return report_response(html, f"{result.turbine}-result-{result.number}-report.html")


@router.get("/issued/{number}/bundle", response_class=StreamingResponse, responses={200: {"content": {_ZIP: {}}}})
def issued_bundle(service: ServiceDep, result: StoredResultDep) -> StreamingResponse:
    """The zip file that `windwatch verify` checks."""
    headers = attachment(f"{result.turbine}-result-{result.number}.zip") | {"Content-Length": str(result.size_bytes)}
    return StreamingResponse(issued_results.bundle_bytes(service.database, result), media_type=_ZIP, headers=headers)
