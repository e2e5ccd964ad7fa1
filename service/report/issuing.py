"""Issue a result as the next numbered bundle, and find what has changed since."""

from itertools import dropwhile
from tempfile import TemporaryFile
from typing import Any
from zipfile import ZipFile

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import BaseModel, Field

from service.decisions.effects import HeadlineFigures, fingerprint
from service.decisions.history import History, PlanAgreement
from service.decisions.plan_changes import changes_in_words
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import waiting
from service.decisions.uploads import unfinished_imports
from service.errors import Problem
from service.report.bundle import REPORT, write_bundle
from service.report.bundle_readings import readings_files
from service.report.data import IssueDetails, ReportData
from service.report.verification import JsonDifference, differences
from service.storage import counts, issued_results
from service.storage.database import Database
from service.storage.history import Event, append, events
from service.storage.imports import imports_in_states
from service.storage.jobs import Job
from service.storage.plans import changes_between
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.running.view import CalculationView
from stream_calc.segments import SegmentState, TimeClass
from stream_calc.standards.table import TABLE
from stream_calc.times import DAY_MS, FOREVER_MS, SECOND_MS, Span, to_datetime, to_iso

_HEADLINES: dict[str, Any] = {"segments": True} | {
    name: set(entry.headline) for name, entry in TABLE.items() if entry.headline
}


class Changes(BaseModel):
    changed: bool
    rows: int = Field(description="How many more rows are stored now. A withdrawn import makes it fewer.")
    revised_days: list[str] = Field(
        description="UTC days of the issued period whose valid energy or time classes are no longer as issued."
    )
    plan: list[JsonDifference]
    plan_in_words: list[str]
    logbook: list[JsonDifference] = Field(description="The place is an entry's id, and the values are its states.")
    results: list[JsonDifference] = Field(description="Among the headline figures.")


def issue_summary(report_data: ReportData, rows: int, final: Span | None = None) -> dict[str, Any]:
    """What is stored beside an issued result, for `changes_since` to compare with.

    `final` is the period whose segments were no longer pending at issue; by default, those that are not now.
    """
    final = final or _final_span(report_data)
    return {
        "rows": rows,
        "settled": list(final),
        "days": _daily_sums(report_data, final),
        "plan": report_data.plan.model_dump(mode="json", by_alias=True),
        "logbook": {entry.id: entry.state for entry in report_data.results.logbook},
        "results": report_data.results.model_dump(mode="json", include=_HEADLINES),
    }


def changes_since(issued: dict[str, Any], report_data: ReportData, rows: int) -> Changes:
    now = issue_summary(report_data, rows, Span(*issued["settled"]))
    days = dict.fromkeys(now["days"]) | issued["days"]
    plan = Plan.model_validate(issued["plan"]).model_dump(mode="json", by_alias=True)  # with this release's new keys
    found: dict[str, Any] = {
        "rows": rows - issued["rows"],
        "revised_days": sorted(day for day in days if any(differences(days[day], now["days"].get(day)))),
        "plan": list(differences(plan, now["plan"])),
        "plan_in_words": changes_in_words(changes_between(plan, report_data.plan), plan, now["plan"]),
        "logbook": list(differences(issued["logbook"], now["logbook"])),
        "results": list(differences(issued["results"], now["results"], allow_new_keys=True)),
    }
    return Changes(changed=any(found.values()), **found)


def _final_span(report_data: ReportData) -> Span:
    segments = report_data.segments
    pending_ms = segments.start_ms[segments.state == SegmentState.pending]
    ends_ms = [*pending_ms[:1], *segments.end_ms[-1:], 0]
    return Span(-FOREVER_MS, int(ends_ms[0]))


def _daily_sums(report_data: ReportData, span: Span) -> dict[str, list[float]]:
    segments = report_data.in_test.within(span)
    days, day_of = np.unique(segments.start_ms // DAY_MS, return_inverse=True)
    valid = segments.valid
    summed = [valid, *(np.nan_to_num(kwh) * valid for kwh in (segments.measured_kwh, segments.predicted_kwh))]
    summed += [segments.time_class == each for each in TimeClass]
    sums = np.column_stack([np.bincount(day_of, each) for each in summed]) if len(days) else np.empty((0, 0))
    return {to_iso(day * DAY_MS)[:10]: row for day, row in zip(days.tolist(), sums.tolist(), strict=True)}


class FiguresToIssue(BaseModel):
    number: int = Field(description="The one that the result would get.")
    figures: HeadlineFigures
    plan: PlanAgreement
    waiting: int = Field(description="How many proposals wait for consent.")
    shown: str = Field(description="Send this when issuing, and it is refused if the figures are no longer these.")

    @classmethod
    def of(cls, test: Snapshot, results: Results) -> "FiguresToIssue":
        number, figures = issued_results.next_number(test.connection, test.turbine_id), HeadlineFigures.of(results)
        plan, headlines = PlanAgreement.of(test), results.model_dump(mode="json", include=_HEADLINES)
        shown = fingerprint([number, headlines, figures.model_dump(mode="json"), plan.version, plan.agreed])
        return cls(number=number, figures=figures, plan=plan, waiting=len(list(waiting(test))), shown=shown)


def overtaken_by(result: issued_results.StoredResult, test: Snapshot, now: Results) -> str | None:
    """Why an issued result is no longer the test's last word, if it is not."""
    since = list(dropwhile(lambda each: (each.kind, each.subject) != ("result", str(result.number)), test.events))[1:]
    if later := [each.subject for each in since if each.kind == "result"]:
        return f"Result {later[-1]} was issued after it."
    if not any(
        differences(result.summary["results"], now.model_dump(mode="json", include=_HEADLINES), allow_new_keys=True)
    ):
        return None
    if any(each.holds for each in since):
        return "The figures have moved since. The history shows what was decided."
    for neighbour in test.plan.neighbours:
        decided = events(test.connection, neighbour.id, with_effects=False)
        if any(each.holds and each.kind.startswith("import") and each.time_ms >= result.issued_ms for each in decided):
            return f"The figures have moved since. The history of its neighbour {neighbour.id} shows what was decided."
    return "The figures have moved since, though nothing was decided."


def issue(
    database: Database,
    test: Snapshot,
    view: CalculationView,
    author: str,
    note: str | None,
    notice: str | None,
    shown: str | None,
    key: Ed25519PrivateKey,
    job: Job,
) -> issued_results.StoredResult:
    """Raises IntegrityError if another result took the number meanwhile."""
    snapshot, turbine, issued_ms = test.connection, test.turbine_id, test.now_ms // SECOND_MS * SECOND_MS

    def check_shown(results: Results) -> None:
        if shown and shown != FiguresToIssue.of(test, results).shown:
            raise Problem(409, "The figures are no longer those that were shown, so nothing was issued. Look again.")

    read = {turbine, *(each.id for each in test.plan.neighbours)}
    storing = [each for each in imports_in_states(snapshot, ["storing"]) if not each.is_abandoned]
    is_importing = any(each.turbine in read for each in (*unfinished_imports(snapshot), *storing))
    if view.plan != test.plan or not set(test.stored_entries) <= set(view.logbook) or (test.parties and is_importing):
        raise Problem(
            503, "A decision is still being carried out, so nothing was issued. Try again.", {"Retry-After": "5"}
        )
    check_shown(view.results(issued_ms))
    details = IssueDetails(issued_results.next_number(snapshot, turbine), to_datetime(issued_ms), author, note)
    with TemporaryFile() as file:
        readings = readings_files(snapshot, view.plan, job.progress)
        report_data, file_blocks = write_bundle(
            file, view.plan, view.logbook, readings, details, notice, History.of(test), key, job.progress
        )
        check_shown(report_data.results)  # rows may have been stored that the view did not have yet
        report = ZipFile(file).read(REPORT)
        stored = issued_results.store_parts(database, file, file_blocks, job)
    summary, ter = issue_summary(report_data, counts.counts(snapshot, turbine).rows), report_data.results.ter
    result = issued_results.StoredResult(
        turbine, details.number, issued_ms, author, note, stored.sha256, stored.size_bytes, summary
    )
    event = Event(
        "result", str(details.number), "done", issued_ms, author, reason=note, terms={"ter": ter and ter.value}
    )
    with database.writing() as connection:
        if not issued_results.is_whole(connection, stored):
            raise Problem(503, "Issuing stalled for too long, so nothing was issued. Try again.", {"Retry-After": "5"})
        issued_results.store_result(connection, result, report)
        append(connection, turbine, [event])
    return result
