"""The report, its tables as a workbook, and the raw readings."""

from collections.abc import Iterator
from typing import Annotated
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from service.api.dependencies import PeriodDep, PulseDep, ServiceDep, TurbineDep, ViewDep
from service.clock import now_ms
from service.report import readings_csv
from service.report.page import CONTENT_SECURITY_POLICY, report_html
from service.report.record import Record
from service.storage import raw
from service.storage.blocks import Arrivals
from service.storage.database import Database
from stream_calc.times import Span

router = APIRouter(prefix="/turbines/{id}", tags=["Record"])

_CSV, _XLSX = "text/csv", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_BEHIND = "The calculation had not caught up, so some readings or decisions are not in these figures"


def record_of(service: ServiceDep, view: ViewDep, pulse: PulseDep) -> Record:
    """A saved or printed report has no headers, so it says itself if it is behind."""
    notices = filter(None, (service.notice, None if pulse.caught_up else _BEHIND))
    return Record(view.plan, view.results(now_ms()), view.segments(), notice=". ".join(notices) or None)


RecordDep = Annotated[Record, Depends(record_of, scope="function")]


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}


def report_response(html: str | bytes) -> HTMLResponse:
    return HTMLResponse(html, headers={"Content-Security-Policy": f"{CONTENT_SECURITY_POLICY}; frame-ancestors 'none'"})


@router.get("/report", response_class=HTMLResponse)
def report(record: RecordDep) -> HTMLResponse:
    """The preliminary report, as one self-contained file."""
    return report_response(report_html(record))


@router.get("/tables.xlsx", response_class=Response, responses={200: {"content": {_XLSX: {}}}})
def tables(record: RecordDep) -> Response:
    """The report's tables, with every valid segment."""
    from service.report.workbook import workbook  # openpyxl is slow to import, and seldom needed

    return Response(workbook(record), media_type=_XLSX, headers=attachment(f"{record.plan.turbine.id}-tables.xlsx"))


@router.get("/readings.csv", response_class=StreamingResponse, responses={200: {"content": {_CSV: {}}}})
def readings(
    service: ServiceDep,
    turbine: TurbineDep,
    period: PeriodDep,
    _: PulseDep,
    source: Annotated[str | None, Query(max_length=64, description="By default, every source.")] = None,
) -> StreamingResponse:
    """The rows as they came: before any mapping or calibration, and with conflicting ones."""
    name = source and turbine.plan.source(source).name
    lines = _reading_lines(service.store, turbine.id, period, name or None)
    return StreamingResponse(lines, media_type=_CSV, headers=attachment(f"{turbine.id}-readings.csv"))


def _reading_lines(store: Database, turbine: str, period: Span, source: str | None) -> Iterator[str]:
    """It reads twice, first for the names of the fields. A slow reader holds no connection."""

    def parts() -> Iterator[Arrivals]:
        for window in windows:
            with store.reading() as connection:
                found = raw.read_arrivals(connection, turbine, *window, source)
            yield from (each.take(np.argsort(each.rows.time_ms, kind="stable")) for each in found)

    with store.reading() as connection:
        windows = list(raw.windows(connection, turbine, *period))
    names = list(dict.fromkeys(name for part in parts() for name in part.rows.fields))
    yield readings_csv.header(["time", *names, "windwatch_source", "windwatch_received", "windwatch_import"])
    for part in parts():
        rows, count = part.rows, len(part)
        fields = (
            readings_csv.value_cells(rows.fields[name]) if name in rows.fields else [""] * count for name in names
        )
        yield readings_csv.lines(
            [
                readings_csv.time_cells(rows.time_ms),
                *fields,
                [f'"{rows.source}"'] * count,
                readings_csv.time_cells(part.received_ms),
                [str(number or "") for number in part.import_id.tolist()],
            ]
        )
