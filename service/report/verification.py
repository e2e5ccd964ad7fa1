"""Check a bundle's hashes, and compute its results again from its readings."""

import csv
import json
from collections.abc import Iterable, Iterator
from functools import partial
from hashlib import sha256
from itertools import zip_longest
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, JsonValue

from service.report import bundle
from service.report.bundle import BundleFiles, Manifest, open_bundle
from service.report.data import ReportData, software_version
from service.report.page import report_html
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.times import to_ms

_FIXED_FILES = (bundle.PLAN, bundle.LOGBOOK, bundle.RESULTS, bundle.SEGMENTS, bundle.REPORT)
_MOST_LISTED = 8


class JsonDifference(BaseModel):
    place: str = Field(description="A path such as `ter.value` or `bins[3].power_kw`.")
    issued: JsonValue
    now: JsonValue


def differences(issued: Any, now: Any, place: str = "", *, allow_new_keys: bool = False) -> Iterator[JsonDifference]:
    """With `allow_new_keys`, a key that only `now` has is no difference: later releases add results.

    Numbers may differ in their last digits, as sums do from one machine to the next.
    """
    if isinstance(issued, dict) and isinstance(now, dict):
        for key in issued if allow_new_keys else issued | now:
            yield from differences(
                issued.get(key), now.get(key), f"{place}.{key}" if place else key, allow_new_keys=allow_new_keys
            )
    elif isinstance(issued, list) and isinstance(now, list):
        if len(issued) != len(now):
            yield JsonDifference(place=f"{place}.length", issued=len(issued), now=len(now))
        for index, pair in enumerate(zip(issued, now, strict=False)):
            yield from differences(*pair, f"{place}[{index}]", allow_new_keys=allow_new_keys)
    elif issued != now and not (_is_number(issued) and _is_number(now) and isclose(issued, now, abs_tol=1e-9)):
        yield JsonDifference(place=place, issued=issued, now=now)


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


class Verification(NamedTuple):
    manifest: Manifest
    faults: list[str]
    results: Results | None
    """As computed again, if that could be done."""


def verify_bundle(path: Path) -> Verification:
    """`path` is the zip file, or a folder that it was unpacked into."""
    with open_bundle(path) as contents:
        if bundle.MANIFEST not in contents.openers:
            raise InputError(f"{path} holds no {bundle.MANIFEST}, so it is no issued bundle.")
        manifest = contents.parsed(bundle.MANIFEST, _manifest)
        faults = list(_altered_files(contents, manifest))
        try:
            results, unequal = _recomputed(contents, manifest)
        except InputError as error:
            return Verification(manifest, list(dict.fromkeys([*faults, str(error)])), None)
        return Verification(manifest, faults + unequal, results)


def _manifest(content: bytes) -> Manifest:
    fields = json.loads(content)
    if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > 1:
        raise InputError(f"This bundle has format {fields['format']}, which needs a newer windwatch.")
    return Manifest.model_validate(fields)


def _altered_files(contents: BundleFiles, manifest: Manifest) -> Iterator[str]:
    for name in (*_FIXED_FILES, *(each.path for each in manifest.readings)):
        try:
            if sha256(contents.read(name)).hexdigest() != manifest.sha256.get(name):
                yield f"{name}: it was altered; its hash is not the manifest's"
        except InputError as error:
            yield str(error)
    listed = {bundle.MANIFEST, *_FIXED_FILES, *(each.path for each in manifest.readings)}
    for name in sorted((contents.openers.keys() | manifest.sha256.keys()) - listed):
        yield f"{name}: it is not among the manifest's files"


def _recomputed(contents: BundleFiles, manifest: Manifest) -> tuple[Results, list[str]]:
    plan = contents.parsed(bundle.PLAN, Plan.model_validate_json)
    logbook = contents.parsed(bundle.LOGBOOK, bundle.ENTRIES.validate_json)
    analysis = bundle.recompute(contents.read, plan, logbook, manifest.readings, to_ms(manifest.issued))
    is_same_build = manifest.software == software_version()
    unequal = partial(_unequal_segments, bundle.segments_csv(plan, analysis), allow_new_keys=not is_same_build)
    in_segments = contents.parsed(bundle.SEGMENTS, lambda content: list(unequal(content.decode())))
    issued, computed = contents.parsed(bundle.RESULTS, json.loads), analysis.results.model_dump(mode="json")
    in_results = [
        each
        for each in differences(issued, computed, allow_new_keys=not is_same_build)
        if is_same_build or not _is_wording(each)
    ]
    faults = [*_fault_messages(bundle.SEGMENTS, in_segments), *_fault_messages(bundle.RESULTS, in_results)]
    if manifest.turbine != plan.turbine.id:
        faults.append(f"{bundle.MANIFEST}: turbine is {manifest.turbine}, but the plan is that of {plan.turbine.id}")
    for file in manifest.readings:
        if (rows := contents.parsed(file.path, _count_rows)) != file.rows:
            faults.append(f"{file.path}: it has {rows:,} rows, but the manifest counts {file.rows:,}")
    if is_same_build and not faults:  # another build may word its report differently
        report = report_html(
            ReportData(plan, analysis.results, analysis.segments, manifest.issue_details, manifest.notice)
        )
        faults += _unequal_report(contents.read(bundle.REPORT), report.encode(errors="replace"))
    return analysis.results, faults


def _is_wording(difference: JsonDifference) -> bool:
    """Another build may explain a result in other words. A figure, a time or a code has no space in it."""
    return all(isinstance(each, str) and " " in each for each in (difference.issued, difference.now))


def _count_rows(content: bytes) -> int:
    """A line break between quotes is text."""
    return b"".join(content.split(b'"')[::2]).count(b"\n") - 1


def _unequal_report(issued: bytes, computed: bytes) -> Iterator[str]:
    """The report is what people read and sign, and it repeats what the manifest says of the issue."""
    for number, lines in enumerate(zip_longest(issued.split(b"\n"), computed.split(b"\n"), fillvalue=b""), 1):
        if lines[0] != lines[1]:
            place = next(at for at, (one, other) in enumerate(zip_longest(*lines)) if one != other)
            found, expected = (_excerpt(line, place) for line in lines)
            yield f"{bundle.REPORT}: line {number} has {found}, but the manifest and the readings give {expected}"
            return


def _excerpt(line: bytes, around: int) -> str:
    return repr(line[max(around - 40, 0) : around + 40].decode(errors="ignore").strip())


def _unequal_segments(computed_csv: str, issued_csv: str, *, allow_new_keys: bool) -> Iterator[JsonDifference]:
    """Most lines are equal as text, and need no closer look."""
    (issued_heading, *issued), (heading, *computed) = (text.split("\n") for text in (issued_csv, computed_csv))
    yield from differences(len(issued) - 1, len(computed) - 1, "the number of segments")
    for issued_line, line in zip(issued, computed, strict=False):
        if (line or issued_line) and (issued_heading, issued_line) != (heading, line):
            cells = _cells(issued_heading, issued_line), _cells(heading, line)
            yield from differences(*cells, line.partition(",")[0], allow_new_keys=allow_new_keys)


def _cells(heading: str, line: str) -> dict[str, Any]:
    names, cells = csv.reader([heading, line or ","])
    return {name or "further cell": _number_or_text(cell) for name, cell in zip_longest(names, cells)}


def _number_or_text(cell: Any) -> Any:
    try:
        return float(cell)
    except (ValueError, TypeError):
        return cell


def _fault_messages(name: str, found: Iterable[JsonDifference]) -> list[str]:
    every = list(found)
    messages = [
        f"{name}: {each.place} is {json.dumps(each.issued)[:80]}, but the readings give {json.dumps(each.now)[:80]}"
        for each in every[:_MOST_LISTED]
    ]
    return messages + ([f"{name}: and {len(every) - len(messages):,} more"] if len(every) > len(messages) else [])
