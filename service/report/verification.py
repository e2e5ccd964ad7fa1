"""Check a bundle's signature and hashes, and compute its results again from its readings."""

import csv
import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from hashlib import sha256
from html import unescape
from io import TextIOWrapper
from itertools import islice, zip_longest
from math import isclose
from pathlib import Path
from typing import IO, Any, NamedTuple

from pydantic import BaseModel, Field, JsonValue

from service.decisions.history import History
from service.report import bundle
from service.report.bundle import BundleFiles, Manifest, open_bundle
from service.report.bundle_readings import ScratchError
from service.report.data import ReportData, software_version
from service.report.page import report_html
from service.report.signing import signature_holds
from service.storage.jobs import Progress, no_progress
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


class Differences(NamedTuple):
    """The first few, since every cell of a long test's segments may differ."""

    first: Sequence[JsonDifference] = ()
    total: int = 0

    @classmethod
    def of(cls, found: Iterable[JsonDifference]) -> "Differences":
        rest = iter(found)
        first = list(islice(rest, _MOST_LISTED))
        return cls(first, len(first) + sum(1 for _ in rest))


class Verification(NamedTuple):
    manifest: Manifest
    faults: list[str]
    """What shows that the bundle is damaged, or was altered."""
    results: Results | None = None
    """As computed again, if that could be done."""
    moved_results: Sequence[JsonDifference] = ()
    """Where this build computes otherwise than the bundle of another says. Either a method changed, or it is forged."""
    moved_segments: Differences = Differences()


def is_headline(difference: JsonDifference) -> bool:
    """A whole result that has come or gone, one of its headline figures, or a count of segments."""
    name, _, field = difference.place.partition(".")
    return name == "segments" or (name in TABLE and field in ("", *TABLE[name].headline))


def verify_bundle(
    path: Path, signers: Collection[str] = (), progress: Progress = no_progress, csv_folder: Path | None = None
) -> Verification:
    """`path` is the zip file, or a folder that it was unpacked into. One of `signers`, if any, must have signed."""
    with open_bundle(path) as contents:
        if bundle.MANIFEST not in contents.openers:
            raise InputError(f"{path} holds no {bundle.MANIFEST}, so it is no issued bundle.")
        manifest = contents.parsed(bundle.MANIFEST, _manifest)
        faults = [*_signature_faults(contents, manifest, signers), *_altered_files(contents, manifest, progress)]
        try:
            found = _recomputed(contents, manifest, progress, csv_folder)
        except ScratchError:
            raise
        except InputError as error:
            return Verification(manifest, list(dict.fromkeys([*faults, str(error)])))
        return found._replace(faults=faults + found.faults)


def _manifest(content: bytes) -> Manifest:
    fields = json.loads(content)
    if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > bundle.FORMAT:
        raise InputError(f"this bundle has format {fields['format']}, which needs a newer windwatch.")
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


def _altered_files(contents: BundleFiles, manifest: Manifest, progress: Progress) -> Iterator[str]:
    files = (*_FIXED_FILES, *({bundle.HISTORY} & manifest.sha256.keys()), *(each.path for each in manifest.readings))
    for done, name in enumerate(files):
        progress("Checking the hashes", done / len(files))
        try:
            with contents.opened(name) as content:
                hashed = sha256()
                while piece := content.read(2**20):
                    hashed.update(piece)
            if hashed.hexdigest() != manifest.sha256.get(name):
                yield f"{name}: it was altered; its hash is not the manifest's"
        except InputError as error:
            yield str(error)
    listed = {bundle.MANIFEST, bundle.SIGNATURE, *files}
    for name in sorted((contents.openers.keys() | manifest.sha256.keys()) - listed):
        yield f"{name}: it is not among the manifest's files"


def _recomputed(contents: BundleFiles, manifest: Manifest, progress: Progress, csv_folder: Path | None) -> Verification:
    plan = contents.parsed(bundle.PLAN, Plan.model_validate_json)
    logbook = contents.parsed(bundle.LOGBOOK, bundle.ENTRIES.validate_json)
    as_of_ms, is_same_build = to_ms(manifest.issued), manifest.software == software_version()
    analysis, counts = bundle.recompute(contents, plan, logbook, manifest.readings, as_of_ms, progress, csv_folder)
    progress("Comparing the results", 0)
    lines = (line for text in bundle.segments_csv(plan, analysis) for line in text.split("\n")[:-1])
    with contents.opened(bundle.SEGMENTS) as content:
        in_segments = Differences.of(_unequal_segments(lines, _lines(content), allow_new_keys=not is_same_build))
    issued, computed = contents.parsed(bundle.RESULTS, json.loads), analysis.results.model_dump(mode="json")
    in_results = [
        each
        for each in differences(issued, computed, allow_new_keys=not is_same_build)
        if is_same_build or not _is_wording(each)
    ]
    if is_same_build:
        faults = [
            *_fault_messages(bundle.SEGMENTS, in_segments),
            *_fault_messages(bundle.RESULTS, Differences.of(in_results)),
        ]
    else:
        faults = list(_contradictions(contents, manifest))
    if manifest.turbine != plan.turbine.id:
        faults.append(f"{bundle.MANIFEST}: turbine is {manifest.turbine}, but the plan is that of {plan.turbine.id}")
    for file, rows in zip(manifest.readings, counts, strict=True):
        if rows != file.rows:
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
        with contents.opened(bundle.SEGMENTS) as content:
            summed = _ter_of_segments(_lines(content))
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


def _lines(content: IO[bytes]) -> Iterator[str]:
    return (line.removesuffix("\n") for line in TextIOWrapper(content, "utf-8", newline="\n"))


def _ter_of_segments(lines: Iterable[str]) -> float | None:
    measured = predicted = 0.0
    for row in csv.DictReader(lines):
        if row.get("state") == "valid":
            measured += float(row.get("measured_kwh") or 0)
            predicted += float(row.get("predicted_kwh") or 0)
    return measured / predicted if predicted else None


def _is_wording(difference: JsonDifference) -> bool:
    """Another build may explain a result in other words. A figure, a time or a code has no space in it."""
    return all(isinstance(each, str) and " " in each for each in (difference.issued, difference.now))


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


def _unequal_segments(
    computed: Iterator[str], issued: Iterator[str], *, allow_new_keys: bool
) -> Iterator[JsonDifference]:
    """Most lines are equal as text, and need no closer look."""
    issued_heading, heading = next(issued, ""), next(computed)
    for before, (issued_line, line) in enumerate(zip_longest(issued, computed)):
        if issued_line is None or line is None:
            counts = (
                before + (one is not None) + sum(1 for _ in rest)
                for one, rest in ((issued_line, issued), (line, computed))
            )
            yield from differences(next(counts), next(counts), "the number of segments")
        elif (issued_heading, issued_line) != (heading, line):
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


def _fault_messages(name: str, found: Differences) -> list[str]:
    messages = [
        f"{name}: {each.place} is {json.dumps(each.issued)[:80]}, but the readings give {json.dumps(each.now)[:80]}"
        for each in found.first
    ]
    return messages + ([f"{name}: and {found.total - len(messages):,} more"] if found.total > len(messages) else [])
