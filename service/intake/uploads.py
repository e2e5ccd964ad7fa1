"""Receive an uploaded file, check it to its last line, and store it in the background."""

import asyncio
import logging
import tempfile
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from starlette.requests import ClientDisconnect, Request

from ingest.files import read_farm_rows, read_rows
from ingest.setup.hints import hints, with_hints
from service.clock import now_ms
from service.errors import Problem
from service.intake.intake import Intake
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.imports import Import, StagedRows, end_import, store_import
from service.storage.jobs import Job
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS

log = logging.getLogger(__name__)

MAX_UPLOAD_BYTES = 2 * 10**9
MAX_UPLOADS = 4
"""The most uploads at one time, counted from their first byte until their last row is stored."""
_READ_TIMEOUT_S = 60
_MOST_NOTES = 50

INTERRUPTED = "It was interrupted, and the rows stored so far count. Upload the file again, or withdraw this import."
_RETRY_S = 1

_slots: set[object] = set()


@contextmanager
def upload_slot() -> Iterator[None]:
    if len(_slots) >= MAX_UPLOADS:
        raise Problem(429, f"{MAX_UPLOADS} uploads are under way. Send this one after them.", {"Retry-After": "10"})
    _slots.add(place := object())
    try:
        yield
    finally:
        _slots.remove(place)


def refuse_form(request: Request) -> None:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Problem(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")


async def receive(request: Request, read: Callable[[Path], None]) -> None:
    """Save the request's body to a temporary file, and have `read` read it in a thread."""
    with upload_errors(), tempfile.TemporaryDirectory(prefix="windwatch-upload-") as folder:
        await save_body(request, Path(folder, "upload"))
        await asyncio.to_thread(read, Path(folder, "upload"))


@contextmanager
def upload_errors() -> Iterator[None]:
    try:
        yield
    except (ClientDisconnect, TimeoutError):
        raise Problem(408, "The upload broke off, and nothing was stored. Send it again.") from None
    except OSError as error:
        raise Problem(507, f"The upload cannot be kept in {tempfile.gettempdir()}: {error.strerror}.") from None


async def save_body(request: Request, path: Path) -> None:
    refuse_form(request)
    _check_size(int(request.headers.get("content-length", 0)))
    body = request.stream()
    with path.open("wb") as file:
        while chunk := await asyncio.wait_for(anext(body, b""), _READ_TIMEOUT_S):
            _check_size(file.tell() + len(chunk))
            await asyncio.to_thread(file.write, chunk)
        if not file.tell():
            raise Problem(422, "The body is empty. Send the file as the body: curl --data-binary @FILE.")


def _check_size(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise Problem(413, f"An upload may have {MAX_UPLOAD_BYTES / 1e9:g} GB. Pack the file with gzip, or split it.")


def stage(path: Path, staged: StagedRows, plan: Plan, name: str, database: Database) -> None:
    def note(text: str) -> None:
        if len(staged.notes) < _MOST_NOTES:
            staged.notes.append(text)

    source, latest_ms, ahead = plan.source(staged.source), now_ms() + DAY_MS, 0
    with Job(database, plan.turbine.id, "upload") as job:
        on_progress = partial(job.progress, "Checking the file")
        blocks = read_rows(path, source, plan=plan, name=name, note=note, on_progress=on_progress)
        for read in with_hints(plan, source, blocks, lambda hint: note(hint.text)):
            rows = read.take(read.time_ms <= latest_ms)
            ahead += len(read) - len(rows)
            staged.add(rows)
    _check_ahead(name, staged.total, ahead, staged.notes)


def stage_for_farm(
    path: Path,
    plans: Sequence[Plan],
    source: str | None,
    name: str,
    staged: dict[str, StagedRows],
    notes: list[str],
    resources: ExitStack,
) -> None:
    """Fill `staged` by turbine. Its files are left open in `resources`."""
    latest_ms, ahead, by_id = now_ms() + DAY_MS, 0, {plan.turbine.id: plan for plan in plans}
    for turbine, read in read_farm_rows(path, plans, source, name=name, note=notes.append):
        rows = read.take(read.time_ms <= latest_ms)
        ahead += len(read) - len(rows)
        if len(rows):
            if turbine not in staged:
                staged[turbine] = resources.enter_context(StagedRows(rows.source))
                plan = by_id[turbine]
                staged[turbine].notes += [each.text for each in hints(plan, plan.source(rows.source), rows)]
            staged[turbine].add(rows)
    del notes[_MOST_NOTES:]
    _check_ahead(name, len(staged), ahead, notes)


def _check_ahead(name: str, kept: int, ahead: int, notes: list[str]) -> None:
    if not kept:
        raise InputError(f"{name}: every row is stamped over a day ahead. Check the logger's clock and the date order.")
    if ahead:
        notes.append(f"{name}: {ahead} of the rows are stamped over a day ahead, and were left out.")


async def store_upload(
    database: Database,
    intake: Intake,
    pack_on_other_worker: Callable[[], Awaitable[None]],
    plan: Plan,
    entry: Import,
    staged: StagedRows,
    resources: ExitStack,
) -> None:
    """Store the staged rows, resuming after each failure of the database. `resources` is closed at the end."""

    async def attempt() -> bool:
        steps = store_import(database, plan, entry, staged)
        try:
            await pack_on_other_worker()
            while await asyncio.to_thread(next, steps, None):
                pass
            await intake.pack_now(entry.turbine)  # messages that came meanwhile may have become duplicates
            await asyncio.to_thread(end_import, database, entry)
        except DATABASE_ERRORS:
            return False
        return True

    with resources:
        try:
            while not await attempt():
                await asyncio.sleep(_RETRY_S)
        except BaseException:
            log.warning("Import %d of %s is cut short. Upload the file again, or withdraw it", entry.id, entry.turbine)
            with suppress(*DATABASE_ERRORS):
                await asyncio.to_thread(end_import, database, entry, INTERRUPTED)
            raise
    log.info("Import %d of %s has ended: %r, %d rows", entry.id, entry.turbine, entry.name, entry.total)
