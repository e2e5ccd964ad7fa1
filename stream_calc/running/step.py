"""Advance the incremental calculation by one step: segments, totals, sums and alerts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stream_calc.alerts.model import Alert
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.running.alerts import update_alerts
from stream_calc.running.pages import PageSums
from stream_calc.running.segments import SegmentUpdate
from stream_calc.running.store import CHECKPOINT_KEY, BlobBuffer, CalculationStore, Checkpoint
from stream_calc.segments import AssessedSegments
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import start_of
from stream_calc.segments.totals import Totals
from stream_calc.standards.table import result_sums
from stream_calc.times import FOREVER_MS, SECOND_MS, Span

_FUTURE_POLL_MS = 10 * SECOND_MS  # a logger that is ahead of the clock has a row come due every second


class Step(NamedTuple):
    """What a step asks to be stored, and what it changed."""

    reset: bool
    """Every stored blob is to be deleted before `writes` are stored."""
    writes: dict[str, bytes | None]
    """None deletes a key."""
    segments: AssessedSegments
    """The closed segments that are new or have changed."""
    totals: Totals
    alerts: list[Alert] | None
    """All of the test's alerts, if any has changed."""
    due_ms: int | None
    """When the passing of time alone calls for the next step."""
    revision: int
    """As `View.revision`."""


def advance(
    plan: Plan, logbook: Sequence[Entry], store: CalculationStore, stale: Iterable[Span], as_of_ms: int
) -> Step:
    """Calculate what to store, now that the rows stamped in `stale` have changed.

    A change of the plan or the logbook is detected from the checkpoint.
    """
    update = SegmentUpdate(plan, logbook, store)
    update.run(stale, as_of_ms)
    checkpoint, buffer = update.checkpoint, update.buffer
    alerts = update_alerts(update)
    _update_sums(update)
    update.pages.write(list(update.changes))
    if update.plan_changed:
        buffer.writes["plan"] = plan.model_dump_json().encode()
    if update.logbook_changed:
        buffer.writes["logbook"] = update.logbook_blob
    checkpoint.revision += bool(update.changes or update.plan_changed or update.logbook_changed)
    buffer.writes[CHECKPOINT_KEY] = checkpoint.to_bytes()
    segments = AssessedSegments.joined(plan.segment_ms, list(update.changes.values()))
    due_ms = _due_ms(plan, checkpoint)
    return Step(update.reset, buffer.writes, segments, update.totals, alerts, due_ms, checkpoint.revision)


def totals_under(plan: Plan, logbook: Sequence[Entry], store: CalculationStore) -> Totals:
    """The totals that the test would have under another logbook. Nothing is stored."""
    update = SegmentUpdate(plan, logbook, store)
    update.run([], update.checkpoint.as_of_ms)
    return update.totals


def stored_sums(buffer: BlobBuffer) -> PageSums[Sums]:
    return PageSums("sums", buffer, Sums.from_bytes, Sums.merged)


def _update_sums(update: SegmentUpdate) -> None:
    """PTC 42 eq. 23 is not linear in the reference density, so every page is summed again when that moves."""
    plan, logbook, checkpoint = update.plan, update.logbook, update.checkpoint
    checkpoint.densities = update.totals.densities(plan)
    restarted = any(entry.action == "major_failure" for entry in update.changed_entries)
    everything = update.judging_changed or restarted or checkpoint.densities != update.previous.densities
    stored_sums(update.buffer).update(
        update.pages,
        update.page_changes(everything=everything),
        lambda page: result_sums(page, plan, checkpoint.densities, logbook),
    )


def _due_ms(plan: Plan, checkpoint: Checkpoint) -> int | None:
    times_ms = []
    if checkpoint.open_ms is not None:
        times_ms.append(checkpoint.open_ms + plan.segment_ms + GRACE_MS)
    if checkpoint.future_ms is not None:
        soonest_ms = min(checkpoint.as_of_ms + _FUTURE_POLL_MS, start_of(plan, checkpoint.as_of_ms) + plan.segment_ms)
        times_ms.append(max(checkpoint.future_ms, soonest_ms))
    if not checkpoint.is_over and plan.test_span.to_ms < FOREVER_MS:
        times_ms.append(plan.test_span.to_ms + GRACE_MS)
    return min(times_ms, default=None)
