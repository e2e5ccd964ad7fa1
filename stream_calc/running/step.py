"""One step of the running calculation."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stream_calc.alerts.model import Alert
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.running.alerts import Stepped, refold, with_rejections
from stream_calc.running.checkpoint import Checkpoint
from stream_calc.running.pages import PageSums
from stream_calc.running.segments import Revision
from stream_calc.running.store import CalculationStore, Draft
from stream_calc.segments import Assessed
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import start_of
from stream_calc.segments.totals import Totals
from stream_calc.standards.table import tally
from stream_calc.times import FOREVER_MS, SECOND_MS, Span

_FUTURE_POLL_MS = 10 * SECOND_MS  # a logger that is ahead of the clock has a row come due every second


class Step(NamedTuple):
    reset: bool
    """Every stored blob is to be deleted before `writes` are stored."""
    writes: dict[str, bytes | None]
    """None deletes a key."""
    segments: Assessed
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
    """What to store, now that the rows with stamps in `stale` have changed. It finds out by itself whether the plan
    or the logbook has."""
    if not plan.alerts.reject_at_once:
        return _step(plan, logbook, store, stale, as_of_ms)
    before = with_rejections(plan, logbook, store)
    first = _step(plan, before, store, stale, as_of_ms)
    stepped = Stepped(store, first.writes, first.reset)
    if (after := with_rejections(plan, logbook, stepped)) == before:
        return first
    second = _step(plan, after, stepped, [], as_of_ms)  # no rejection changes an alert, so two steps are enough
    start_ms = np.union1d(first.segments.start_ms, second.segments.start_ms)
    segments = Assessed.laid_out(plan.segment_ms, start_ms, [first.segments, second.segments])
    alerts = first.alerts if second.alerts is None else second.alerts
    return second._replace(reset=first.reset, writes=first.writes | second.writes, segments=segments, alerts=alerts)


def _step(plan: Plan, logbook: Sequence[Entry], store: CalculationStore, stale: Iterable[Span], as_of_ms: int) -> Step:
    revision = Revision(plan, logbook, store)
    revision.run(stale, as_of_ms)
    head, draft = revision.head, revision.draft
    _add_up(revision)
    alerts = refold(revision)
    revision.pages.write(list(revision.changes))
    if revision.new_plan:
        draft.writes["plan"] = plan.model_dump_json().encode()
    if revision.new_logbook:
        draft.writes["logbook"] = revision.logbook_blob
    head.revision += bool(revision.changes or revision.new_plan or revision.new_logbook)
    draft.writes["head"] = head.to_bytes()
    segments = Assessed.joined(plan.segment_ms, list(revision.changes.values()))
    return Step(revision.reset, draft.writes, segments, revision.totals, alerts, _due_ms(plan, head), head.revision)


def totals_under(plan: Plan, logbook: Sequence[Entry], store: CalculationStore) -> Totals:
    """The totals that the test would have under another logbook. Nothing is to be stored."""
    revision = Revision(plan, with_rejections(plan, logbook, store) if plan.alerts.reject_at_once else logbook, store)
    revision.run([], revision.head.as_of_ms)
    return revision.totals


def sums_ledger(draft: Draft) -> PageSums[Sums]:
    return PageSums("sums", draft, Sums.from_bytes, Sums.merged)


def _add_up(revision: Revision) -> None:
    """Eq. 23 is not linear in the reference density, so every page is summed again when that moves."""
    plan, logbook, head = revision.plan, revision.logbook, revision.head
    head.densities = revision.totals.densities(plan)
    restarted = any(entry.action == "major_failure" for entry in revision.decisions)
    everything = revision.new_plan or restarted or head.densities != revision.before.densities
    sums_ledger(revision.draft).settle(
        revision.pages,
        revision.settling(everything=everything),
        lambda page: tally(page, plan, head.densities, logbook),
    )


def _due_ms(plan: Plan, head: Checkpoint) -> int | None:
    times_ms = []
    if head.open_ms is not None:
        times_ms.append(head.open_ms + plan.segment_ms + GRACE_MS)
    if head.future_ms is not None:
        soonest_ms = min(head.as_of_ms + _FUTURE_POLL_MS, start_of(plan, head.as_of_ms) + plan.segment_ms)
        times_ms.append(max(head.future_ms, soonest_ms))
    if not head.is_over and plan.test_span.to_ms < FOREVER_MS:
        times_ms.append(plan.test_span.to_ms + GRACE_MS)
    return min(times_ms, default=None)
