"""Check a bundle's signature and hashes, and compute its results again from its readings."""

import csv
import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from hashlib import sha256
from html import unescape
from itertools import zip_longest
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, JsonValue

from service.decisions.history import History
from service.report import bundle
from service.report.bundle import BundleFiles, Manifest, open_bundle
from service.report.data import ReportData, software_version
from service.report.page import report_html
from service.report.signing import signature_holds
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.standards.table import TABLE
from stream_calc.times import to_ms

_FIXED_FILES = (bundle.PLAN, bundle.LOGBOOK, bundle.RESULTS, bundle.SEGMENTS, bundle.REPORT)
_MOST_LISTED = 8
_REPORTED = (
    ("ter", "value", r"Test Energy Ratio \(TER\)"),
    ("aer", "value", r"Annual Energy Ratio \(AER\)"),
    ("availability", "percent", "Availability(?:, inferred from power and wind)?"),
)
"""Figures that every release's report states: the result, its field, and a pattern for the label of its row."""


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
    """What shows that the bundle is damaged, or was altered."""
    results: Results | None = None
    """As computed again, if that could be done."""
    moved_results: Sequence[JsonDifference] = ()
    """Where this build computes otherwise than the bundle of another says. Either a method changed, or it is forged."""
    moved_segments: Sequence[JsonDifference] = ()


def is_headline(difference: JsonDifference) -> bool:
    """A whole result that has come or gone, one of its headline figures, or a count of segments."""
    name, _, field = difference.place.partition(".")
    return name == "segments" or (name in TABLE and field in ("", *TABLE[name].headline))


def verify_bundle(path: Path, signers: Collection[str] = ()) -> Verification:
    """`path` is the zip file, or a folder that it was unpacked into. One of `signers`, if any, must have signed."""
    with open_bundle(path) as contents:
        if bundle.MANIFEST not in contents.openers:
            raise InputError(f"{path} holds no {bundle.MANIFEST}, so it is no issued bundle.")
        manifest = contents.parsed(bundle.MANIFEST, _manifest)
        faults = [*_signature_faults(contents, manifest, signers), *_altered_files(contents, manifest)]
        try:
            found = _recomputed(contents, manifest)
        except InputError as error:
            return Verification(manifest, list(dict.fromkeys([*faults, str(error)])))
        return found._replace(faults=faults + found.faults)


def _manifest(content: bytes) -> Manifest:
    fields = json.loads(content)
    if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > bundle.FORMAT:
        raise InputError(f"This bundle has format {fields['format']}, which needs a newer windwatch.")
    return Manifest.model_validate(fields)


def _signature_faults(contents: BundleFiles, manifest: Manifest, signers: Collection[str]) -> Iterator[str]:
    if manifest.signer:
        try:
            if not signature_holds(manifest.signer, contents.read(bundle.SIGNATURE), contents.read(bundle.MANIFEST)):
                yield f"{bundle.SIGNATURE}: the signature does not hold, so it or the manifest was altered"
        except InputError as error:
            yield str(error)
        if signers and manifest.signer not in signers:
            yield f"{bundle.MANIFEST}: its signer is {manifest.signer}, and not {' or '.join(signers)}"
    elif manifest.format > 1 or bundle.SIGNATURE in contents.openers:
        yield f"{bundle.MANIFEST}: its signer was removed"
    elif signers:
        yield "It is not signed, and a signer is required"


def _altered_files(contents: BundleFiles, manifest: Manifest) -> Iterator[str]:
    files = (*_FIXED_FILES, *({bundle.HISTORY} & manifest.sha256.keys()), *(each.path for each in manifest.readings))
    for name in files:
        try:
            if sha256(contents.read(name)).hexdigest() != manifest.sha256.get(name):
                yield f"{name}: it was altered; its hash is not the manifest's"
        except InputError as error:
            yield str(error)
    listed = {bundle.MANIFEST, bundle.SIGNATURE, *files}
    for name in sorted((contents.openers.keys() | manifest.sha256.keys()) - listed):
        yield f"{name}: it is not among the manifest's files"


def _recomputed(contents: BundleFiles, manifest: Manifest) -> Verification:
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
    if is_same_build:
        faults = [*_fault_messages(bundle.SEGMENTS, in_segments), *_fault_messages(bundle.RESULTS, in_results)]
    else:
        faults = list(_contradictions(contents, manifest))
    if manifest.turbine != plan.turbine.id:
        faults.append(f"{bundle.MANIFEST}: turbine is {manifest.turbine}, but the plan is that of {plan.turbine.id}")
    for file in manifest.readings:
        if (rows := contents.parsed(file.path, _count_rows)) != file.rows:
            faults.append(f"{file.path}: it has {rows:,} rows, but the manifest counts {file.rows:,}")
    if not is_same_build:
        return Verification(manifest, faults, analysis.results, in_results, in_segments)
    if not faults:
        history = contents.parsed(bundle.HISTORY, History.model_validate_json)
        report = report_html(
            ReportData(plan, analysis.results, analysis.segments, manifest.issue_details, manifest.notice, history)
        )
        faults += _unequal_report(contents.read(bundle.REPORT), report.encode(errors="replace"))
    return Verification(manifest, faults, analysis.results)


def _contradictions(contents: BundleFiles, manifest: Manifest) -> Iterator[str]:
    """What must agree within a bundle, whatever method made it."""
    issued = contents.parsed(bundle.RESULTS, _reported_figures)
    if issued["ter"] is not None:
        summed = contents.parsed(bundle.SEGMENTS, _ter_of_segments)
        if summed is None or not isclose(issued["ter"], summed, rel_tol=1e-6):
            yield f"{bundle.RESULTS}: ter.value is {issued['ter']}, but {bundle.SEGMENTS} sums to {summed}"
    report = contents.parsed(bundle.REPORT, lambda content: content.decode())
    for name, field, label in _REPORTED:
        stated = re.findall(rf"<tr><td[^>]*>{label}</td><td[^>]*>(-?\d[\d,]*\.(\d+))", report)
        value = issued[name]
        if bool(stated) != (value is not None) or any(text != f"{value:z,.{len(digits)}f}" for text, digits in stated):
            yield f"{bundle.REPORT}: it does not state {name}.{field} as {bundle.RESULTS} does"
    if any(each not in unescape(report) for each in (f"result no. {manifest.number}.", f" by {manifest.author}.")):
        yield f"{bundle.REPORT}: it does not state the manifest's number and author"


def _reported_figures(content: bytes) -> dict[str, float | None]:
    issued = json.loads(content)
    try:
        values = {name: None if issued[name] is None else issued[name][field] for name, field, _ in _REPORTED}
        return {name: None if value is None else float(value) for name, value in values.items()}
    except (KeyError, TypeError):
        raise ValueError("it lacks a result that every release gives") from None


def _ter_of_segments(content: bytes) -> float | None:
    valid = [row for row in csv.DictReader(content.decode().split("\n")) if row.get("state") == "valid"]
    measured, predicted = (
        sum(float(row.get(name) or 0) for row in valid) for name in ("measured_kwh", "predicted_kwh")
    )
    return measured / predicted if predicted else None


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
