"""Checks a bundle's hashes, and computes its results again from its readings."""

import csv
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zipfile import BadZipFile, ZipFile

from pydantic import ValidationError

from service.issuing import bundle
from service.issuing.bundle import Manifest
from service.issuing.differences import Difference, differences
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.times import to_ms

Parsed = TypeVar("Parsed")

_FIXED_FILES = (bundle.PLAN, bundle.LOGBOOK, bundle.RESULTS, bundle.SEGMENTS, bundle.REPORT)
_MOST_LISTED = 8


class Verdict(NamedTuple):
    manifest: Manifest
    faults: list[str]
    results: Results | None
    """As computed again, if that could be done."""


class _Contents(NamedTuple):
    openers: Mapping[str, Callable[[], bytes]]

    def read(self, name: str) -> bytes:
        if name not in self.openers:
            raise InputError(f"{name}: it is missing")
        try:
            return self.openers[name]()
        except (BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
            raise InputError(f"{name}: it is damaged ({error})") from None

    def parsed(self, name: str, parse: Callable[[bytes], Parsed]) -> Parsed:
        try:
            return parse(self.read(name))
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(": ".join(filter(None, (name, ".".join(map(str, fault["loc"])), fault["msg"])))) from None
        except (ValueError, csv.Error) as error:
            raise InputError(f"{name}: it cannot be read ({error})") from None


def verify_bundle(path: Path) -> Verdict:
    """`path` is the zip file, or a folder that it was unpacked into."""
    with _opened(path) as contents:
        if bundle.MANIFEST not in contents.openers:
            raise InputError(f"{path} holds no {bundle.MANIFEST}, so it is no issued bundle.")
        manifest = contents.parsed(bundle.MANIFEST, _manifest)
        faults = list(_altered_files(contents, manifest))
        try:
            results, unequal = _recomputed(contents, manifest)
        except InputError as error:
            return Verdict(manifest, list(dict.fromkeys([*faults, str(error)])), None)
        return Verdict(manifest, faults + unequal, results)


@contextmanager
def _opened(path: Path) -> Iterator[_Contents]:
    if path.is_dir():
        files = (each for each in path.rglob("*") if each.is_file())
        yield _Contents({each.relative_to(path).as_posix(): each.read_bytes for each in files})
        return
    try:
        archive = ZipFile(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except BadZipFile:
        raise InputError(f"{path} is no zip file, or is cut short. Download the bundle again.") from None
    with archive:
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{path} was altered: it holds {twice} twice.")
        yield _Contents({name: partial(archive.read, name) for name in names})


def _manifest(content: bytes) -> Manifest:
    fields = json.loads(content)
    if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > 1:
        raise InputError(f"This bundle has format {fields['format']}, which needs a newer windwatch.")
    return Manifest.model_validate(fields)


def _altered_files(contents: _Contents, manifest: Manifest) -> Iterator[str]:
    for name in (*_FIXED_FILES, *(each.path for each in manifest.readings)):
        try:
            if sha256(contents.read(name)).hexdigest() != manifest.sha256.get(name):
                yield f"{name}: it was altered; its hash is not the manifest's"
        except InputError as error:
            yield str(error)
    listed = {bundle.MANIFEST, *_FIXED_FILES, *(each.path for each in manifest.readings)}
    for name in sorted((contents.openers.keys() | manifest.sha256.keys()) - listed):
        yield f"{name}: it is not among the manifest's files"


def _recomputed(contents: _Contents, manifest: Manifest) -> tuple[Results, list[str]]:
    plan = contents.parsed(bundle.PLAN, Plan.model_validate_json)
    logbook = contents.parsed(bundle.LOGBOOK, bundle.ENTRIES.validate_json)
    analysis = bundle.recompute(contents.read, plan, logbook, manifest.readings, to_ms(manifest.issued))
    segments = bundle.segments_csv(plan, analysis)
    in_segments = contents.parsed(bundle.SEGMENTS, lambda content: list(_unequal_segments(content.decode(), segments)))
    in_results = differences(contents.parsed(bundle.RESULTS, json.loads), analysis.results.model_dump(mode="json"))
    return analysis.results, [*_told(bundle.SEGMENTS, in_segments), *_told(bundle.RESULTS, in_results)]


def _unequal_segments(issued_csv: str, computed_csv: str) -> Iterator[Difference]:
    """Most lines are equal as text, and need no closer look."""
    (issued_heading, *issued), (heading, *computed) = (text.split("\n") for text in (issued_csv, computed_csv))
    yield from differences(len(issued) - 1, len(computed) - 1, "the number of segments")
    for issued_line, line in zip(issued, computed, strict=False):
        if issued_line != line:
            yield from differences(_cells(issued_heading, issued_line), _cells(heading, line), line.partition(",")[0])


def _cells(heading: str, line: str) -> dict[str, Any]:
    names, cells = csv.reader([heading, line or ","])
    return {name or "further cell": _number_or_text(cell) for name, cell in zip_longest(names, cells)}


def _number_or_text(cell: Any) -> Any:
    try:
        return float(cell)
    except (ValueError, TypeError):
        return cell


def _told(name: str, found: Iterable[Difference]) -> list[str]:
    every = list(found)
    told = [
        f"{name}: {each.place} is {json.dumps(each.issued)[:80]}, but the readings give {json.dumps(each.now)[:80]}"
        for each in every[:_MOST_LISTED]
    ]
    return told + ([f"{name}: and {len(every) - len(told):,} more"] if len(every) > len(told) else [])
