"""An upload is written to a temporary file as it comes, and read to its last line before any row is stored."""

import asyncio
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from starlette.requests import ClientDisconnect, Request

from ingest.files import read_rows
from ingest.hints import hinted
from service.api.problems import Problem
from service.state import now_ms
from service.storage.staging import Staged
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.times import DAY_MS

MAX_UPLOAD_BYTES = 2 * 10**9
MAX_UPLOADS = 4
"""At one time, from their first byte until their last row is stored."""
_SILENCE_S = 60
_MOST_NOTES = 50

_places: set[object] = set()


@contextmanager
def place_for_an_upload() -> Iterator[None]:
    if len(_places) >= MAX_UPLOADS:
        raise Problem(429, f"{MAX_UPLOADS} uploads are under way. Send this one after them.", {"Retry-After": "10"})
    _places.add(place := object())
    try:
        yield
    finally:
        _places.remove(place)


async def receive(request: Request, staged: Staged, plan: Plan, name: str) -> None:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Problem(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    _check_size(int(request.headers.get("content-length", 0)))
    try:
        with tempfile.TemporaryDirectory(prefix="windwatch-upload-") as folder:
            await _save_body(request, Path(folder, "upload"))
            await asyncio.to_thread(_stage, Path(folder, "upload"), staged, plan, plan.source(staged.source), name)
    except (ClientDisconnect, TimeoutError):
        raise Problem(408, "The upload broke off, and nothing was stored. Send it again.") from None
    except OSError as error:
        raise Problem(507, f"The upload cannot be kept in {tempfile.gettempdir()}: {error.strerror}.") from None


async def _save_body(request: Request, path: Path) -> None:
    body = request.stream()
    with path.open("wb") as file:
        while chunk := await asyncio.wait_for(anext(body, b""), _SILENCE_S):
            _check_size(file.tell() + len(chunk))
            await asyncio.to_thread(file.write, chunk)
        if not file.tell():
            raise Problem(422, "The body is empty. Send the file as the body: curl --data-binary @FILE.")


def _check_size(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise Problem(413, f"An upload may have {MAX_UPLOAD_BYTES / 1e9:g} GB. Pack the file with gzip, or split it.")


def _stage(path: Path, staged: Staged, plan: Plan, source: Source, name: str) -> None:
    def note(text: str) -> None:
        if len(staged.notes) < _MOST_NOTES:
            staged.notes.append(text)

    latest_ms, ahead = now_ms() + DAY_MS, 0
    blocks = read_rows(path, source, plan=plan, name=name, note=note)
    for read in hinted(plan, source, blocks, lambda hint: note(hint.text)):
        rows = read.take(read.time_ms <= latest_ms)
        ahead += len(read) - len(rows)
        staged.add(rows)
    if not staged.total:
        raise InputError(f"{name}: every row is stamped over a day ahead. Check the logger's clock and the date order.")
    if ahead:
        staged.notes.append(f"{name}: {ahead} of the rows are stamped over a day ahead, and were left out.")
