"""Issuing: one snapshot of a turbine's record becomes the next numbered bundle."""

from collections.abc import Iterator
from tempfile import TemporaryFile
from zipfile import ZipFile

from sqlalchemy import Connection

from service.issuing import shelf
from service.issuing.bundle import REPORT, write_bundle
from service.issuing.changes import summary_of
from service.report.record import Imprint
from service.storage import ledger, raw
from service.storage.database import Store
from service.storage.derived import in_order_of_arrival
from stream_calc.rows import Rows
from stream_calc.running.view import View
from stream_calc.times import SECOND_MS, to_datetime


def issue(
    store: Store, snapshot: Connection, view: View, now_ms: int, author: str, note: str | None, notice: str | None
) -> shelf.Shelved:
    """Raises IntegrityError if another result took the number meanwhile."""
    turbine, issued_ms = view.plan.turbine.id, now_ms - now_ms % SECOND_MS
    imprint = Imprint(shelf.next_number(snapshot, turbine), to_datetime(issued_ms), author, note)
    with TemporaryFile() as file:
        record = write_bundle(file, view.plan, view.logbook, _readings(snapshot, turbine), imprint, notice)
        report = ZipFile(file).read(REPORT)
        sha256, size_bytes = shelf.store_parts(store, file)
    summary = summary_of(record, ledger.counts(snapshot, turbine).rows)
    result = shelf.Shelved(turbine, imprint.number, issued_ms, author, note, sha256, size_bytes, summary)
    with store.writing() as connection:
        shelf.shelve(connection, result, report)
    return result


def _readings(snapshot: Connection, turbine: str) -> Iterator[Rows]:
    for day in raw.windows(snapshot, turbine, most_rows=0):
        yield from in_order_of_arrival(raw.read_arrivals(snapshot, turbine, *day))
