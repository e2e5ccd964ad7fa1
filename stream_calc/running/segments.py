"""Bring the stored segments and their totals up to date, reading only the rows that a change can affect."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from stream_calc.alerts.proposals import period_of, proposals
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of
from stream_calc.running.pages import PageChanges, Pages, PageSums, detector_key, page_key
from stream_calc.running.plan_changes import digest, digests_of
from stream_calc.running.store import (
    CHECKPOINT_KEY,
    BlobBuffer,
    CalculationStore,
    Checkpoint,
    all_alerts,
    logbook_from_bytes,
    logbook_to_bytes,
)
from stream_calc.segments import AssessedSegments, Segments
from stream_calc.segments.assessing import assess, reach_ms
from stream_calc.segments.forming import affected_span, is_open, is_over, next_row_ms, read_segments, with_data
from stream_calc.segments.meters import without_open_segment
from stream_calc.segments.proposed import PROPOSING, is_from_an_alert
from stream_calc.segments.sample_bins import crossing_sector_edits
from stream_calc.segments.table import LONGEST_GAP_MS, covered_spans, on_grid, starts_in, stretches_of
from stream_calc.segments.time_classes import idle_reach_ms
from stream_calc.segments.totals import Totals
from stream_calc.times import ALL_TIME, HOUR_MS, Span, merge_spans, overlap

_READ_THROUGH_MS = HOUR_MS // 2  # a shorter gap between two stale periods costs less to read than to skip


class SegmentUpdate:
    """The first half of a step: form, assess and total the segments.

    Nothing is stored: the changes gather in `buffer` and `checkpoint`. `previous` is the checkpoint before the step.
    """

    def __init__(self, plan: Plan, logbook: Sequence[Entry], store: CalculationStore) -> None:
        self.plan, self.logbook, self._store = plan, logbook, store
        self.buffer, digests = BlobBuffer(store), digests_of(plan)
        stored = Checkpoint.from_bytes(self.buffer.load((CHECKPOINT_KEY, "totals"))[0])
        self.reset = stored is None or stored.digests.readings != digests.readings
        if stored is None or self.reset:
            self.buffer, stored = BlobBuffer(None), Checkpoint(digests, revision=stored.revision if stored else 0)
        self.previous = stored
        self.logbook_blob = logbook_to_bytes(logbook)
        self.checkpoint = replace(stored, digests=digests, logbook=digest(self.logbook_blob))
        self.plan_changed = self.reset or stored.digests != digests
        self.judging_changed = self.reset or stored.digests.judging != digests.judging
        self.sectors_changed = stored.digests.sectors_deg != digests.sectors_deg
        self.logbook_changed = stored.logbook != self.checkpoint.logbook
        self.changed_entries: list[Entry] = []
        if self.logbook_changed:
            self.changed_entries = _changed_entries(logbook_from_bytes(self.buffer.get("logbook")), logbook)
        self.pages = Pages(plan, self.buffer)
        self.changes: dict[int, AssessedSegments] = {}
        self.totals = Totals()

    def run(self, stale: Iterable[Span], as_of_ms: int) -> None:
        """`stale` holds the stamps of the rows that have changed."""
        checkpoint = self.checkpoint
        checkpoint.as_of_ms = max(checkpoint.as_of_ms, as_of_ms)
        checkpoint.is_over = is_over(self.plan, checkpoint.as_of_ms)
        spans = self._times_to_read(stale)
        self._prefetch(spans[-1:])
        changed = self._form_segments(spans)
        checkpoint.stretches = stretches_of(self.plan, checkpoint.with_data)
        may_change_from_ms = checkpoint.progress.latest_end_ms - reach_ms(self.plan)[1]
        checkpoint.first_unsummed_page = may_change_from_ms // self.pages.page_ms
        reaches_all = self.judging_changed or self.sectors_changed
        self._assess([ALL_TIME] if reaches_all else [*changed, *self._changed_without_new_rows()])
        self._update_totals()
        while (self.totals.channels, self.totals.facts) != (checkpoint.channels, checkpoint.facts):
            checkpoint.channels, checkpoint.facts = self.totals.channels, self.totals.facts
            self.reassess([ALL_TIME])

    def reassess(self, spans: Iterable[Span]) -> None:
        self._assess(spans)
        self._update_totals()

    def page_changes(self, *, everything: bool = False) -> PageChanges:
        """Which pages the stored sums must gain or revise; with `everything`, all of them."""
        previous, now = self.previous.first_unsummed_page, self.checkpoint.first_unsummed_page
        stretches, page_ms = self.checkpoint.stretches, self.pages.page_ms
        added = self.pages.numbers(stretches, Span(previous * page_ms, now * page_ms))
        unsummed = Span(ALL_TIME.from_ms if everything else now * page_ms, previous * page_ms)
        revised = {*self.pages.numbers(self.previous.stretches, unsummed), *(n for n in self.changes if n < previous)}
        return PageChanges(added, revised, lambda: self.pages.numbers(stretches, Span(ALL_TIME.from_ms, now * page_ms)))

    def _times_to_read(self, stale: Iterable[Span]) -> list[Span]:
        """The segments to form anew: those with changed or shifted rows, rows that have come due, and the open one."""
        if self.reset:
            return [on_grid(self.plan, ALL_TIME)]
        previous, changed_shifts = self.previous, shifts_of(self.changed_entries)
        shifts = [*shifts_of(self.logbook), *changed_shifts]
        stamps = [*(Span(*each) for each in stale), *(shift.stamps for shift in changed_shifts)]
        times = [*stamps, *(shifted for shift in shifts for each in stamps for shifted in shift.images(each))]
        if previous.future_ms is not None and previous.future_ms <= self.checkpoint.as_of_ms:
            times.append(Span(previous.future_ms, self.checkpoint.as_of_ms + 1))
        spans = [affected_span(self.plan, each) for each in times]
        if self.sectors_changed:
            spans += self._binned_under_other_sectors()
        if previous.open_ms is not None:
            spans.append(Span(previous.open_ms, previous.open_ms + self.plan.segment_ms))
        back_ms = self.plan.segment_ms if self.plan.rules.energy == "meter" else 0  # see `without_open_segment`
        return merge_spans(each.widened(back_ms, 0) for each in spans)

    def _binned_under_other_sectors(self) -> list[Span]:
        """ASTM E1240 leaves out single samples by their direction, so the segments that have such are formed anew."""
        old_deg, new_deg = self.previous.digests.sectors_deg, self.checkpoint.digests.sectors_deg
        pages = self.pages.load(self.pages.numbers(self.previous.stretches, ALL_TIME))
        start_ms = (page.start_ms[crossing_sector_edits(page, old_deg, new_deg)].tolist() for page in pages)
        return merge_spans((Span(each, each + self.plan.segment_ms) for each in chain(*start_ms)), _READ_THROUGH_MS)

    def _prefetch(self, spans: Sequence[Span]) -> None:
        """Load in one query the blobs that a usual step would otherwise ask for in four."""
        both_ms = sum(reach_ms(self.plan))
        for span in spans:
            numbers = self.pages.numbers(self.checkpoint.stretches, span.widened(both_ms, both_ms))
            if 0 < len(numbers) <= 3:
                self.buffer.load([*map(page_key, numbers), *map(detector_key, (numbers[0] - 1, *numbers))])

    def _form_segments(self, spans: Sequence[Span]) -> list[Span]:
        """Form these spans' segments anew from the rows, and return where any may have changed."""
        checkpoint, shifts = self.checkpoint, shifts_of(self.logbook)
        if not spans:
            return []
        checkpoint.future_ms = next_row_ms(self.plan, self._store, shifts, checkpoint.as_of_ms + 1)
        checkpoint.open_ms = None
        found = {span: read_segments(self.plan, self._store, shifts, span, checkpoint.as_of_ms) for span in spans}
        last = max((span for span in spans if len(found[span])), default=None)
        latest_end_ms = checkpoint.progress.latest_end_ms
        if last and is_open(found[last], checkpoint.as_of_ms) and found[last].end_ms[-1] >= latest_end_ms:
            checkpoint.open_ms, found[last] = (
                int(found[last].start_ms[-1]),
                without_open_segment(self.plan, found[last]),
            )
        changed, has_lost = [], False
        for span, fresh in found.items():
            old = with_data(self.pages.within(checkpoint.stretches, span), span)
            has_lost |= not set(old.start_ms.tolist()) <= set(fresh.start_ms.tolist())
            if own := [*covered_spans(old, LONGEST_GAP_MS), *covered_spans(fresh, LONGEST_GAP_MS)]:
                for each in merge_spans(own):
                    self.pages.replace(checkpoint.stretches, each, fresh.within(each))
                changed += own
        checkpoint.with_data = merge_spans([*checkpoint.with_data, *changed], LONGEST_GAP_MS)
        if has_lost:
            remaining = with_data(self.pages.within(checkpoint.with_data, ALL_TIME), ALL_TIME)
            checkpoint.with_data = covered_spans(remaining, LONGEST_GAP_MS)
        return changed

    def _changed_without_new_rows(self) -> list[Span]:
        """Where gaps have come or gone, the old and new end of the data, and changed logbook entries."""
        previous, checkpoint = self.previous, self.checkpoint
        edges = sorted({*chain(*previous.stretches)} ^ {*chain(*checkpoint.stretches)})
        spans = list(map(Span, edges[::2], edges[1::2]))
        ends_ms = {previous.progress.latest_end_ms, checkpoint.progress.latest_end_ms}
        if len(ends_ms) > 1 or previous.is_over != checkpoint.is_over:
            spans += [Span(end_ms - self.plan.segment_ms, end_ms) for end_ms in ends_ms]
        entries = [each for each in self.changed_entries if each.action in ("reject", "time_class")]
        return spans + [on_grid(self.plan, each.span) for each in entries]

    def _assess(self, changed: Iterable[Span]) -> None:
        """Assess anew every segment that the changed periods can affect."""
        plan, stretches, progress = self.plan, self.checkpoint.stretches, self.checkpoint.progress
        behind_ms, ahead_ms = reach_ms(plan)
        old_and_new = merge_spans([*self.previous.stretches, *stretches])
        near = merge_spans((each.widened(ahead_ms, behind_ms) for each in changed), behind_ms + ahead_ms)
        reached = merge_spans(map(self._with_idle_neighbours, near), behind_ms + ahead_ms)
        for target in filter(None, (overlap(each, stretch) for each in reached for stretch in old_and_new)):
            window = self._with_idle_neighbours(target).widened(behind_ms, ahead_ms)
            start_ms, stored = starts_in(plan, stretches, window), self.pages.within(stretches, window)
            kept = stored if len(stored) == len(start_ms) and old_and_new == stretches else with_data(stored, window)
            logbook = [*self.logbook, *self._proposed_in(window)]
            segments = assess(plan, Segments.laid_out(plan.segment_ms, start_ms, [kept]), logbook, progress)
            self.pages.replace(old_and_new, target, segments.within(target))

    def _proposed_in(self, window: Span) -> list[Entry]:
        """The entries that the alerts found so far propose for this period."""
        checkpoint, newest_ms = self.checkpoint, self.checkpoint.progress.latest_end_ms
        reaches_resolved = checkpoint.resolved_until_ms is not None and window.from_ms < checkpoint.resolved_until_ms
        alerts = all_alerts(checkpoint, self.buffer) if reaches_resolved else checkpoint.open_alerts
        near = [each for each in alerts if each.kind in PROPOSING and overlap(period_of(each, newest_ms), window)]
        return proposals(self.plan, near, self.logbook, newest_ms)

    def _with_idle_neighbours(self, span: Span) -> Span:
        """Widen the span over the segments without power on each side, whose time classes depend on one another.

        While the turbine produces, that adds nothing, and reads one page.
        """
        reach, stretches = idle_reach_ms(self.plan), self.checkpoint.stretches
        sides = (Span(span.from_ms - reach, span.from_ms), -1), (Span(span.to_ms, span.to_ms + reach), 1)
        for side, direction in sides:
            for number in self.pages.numbers(stretches, side)[::direction]:
                outwards = self.pages.load([number])[0].within(side).take(slice(None, None, direction))
                has_produced = np.logical_or.accumulate(outwards.produced)
                for start_ms in outwards.start_ms[outwards.idled & ~has_produced][-1:].tolist():
                    span = Span(min(span.from_ms, start_ms), max(span.to_ms, start_ms + self.plan.segment_ms))
                if has_produced.any():
                    break
        return span

    def _update_totals(self) -> None:
        self.changes = self.pages.changes()
        for key in [key for key in self.buffer.writes if key.startswith("totals")]:
            del self.buffer.writes[key]  # left by an earlier pass of this step
        totals = stored_totals(self.buffer)
        totals.update(self.pages, self.page_changes(), Totals.of)
        self.totals = totals.whole(Totals.of(unsummed(self.checkpoint, self.pages)))


def stored_totals(buffer: BlobBuffer) -> PageSums[Totals]:
    return PageSums("totals", buffer, Totals.from_bytes, lambda parts: sum(parts, Totals()))


def unsummed(checkpoint: Checkpoint, pages: Pages) -> AssessedSegments:
    """The newest segments, which are in no stored sum because they still change."""
    return pages.within(checkpoint.stretches, Span(checkpoint.first_unsummed_page * pages.page_ms, ALL_TIME.to_ms))


def _changed_entries(previous: Sequence[Entry], now: Sequence[Entry]) -> list[Entry]:
    """The entries in force that only one of the two logbooks has; all of them if their order has changed."""
    old, new = (
        [each for each in entries if each.state == "agreed" or is_from_an_alert(each)] for entries in (previous, now)
    )
    old_set, new_set = set(old), set(new)
    if [each for each in old if each in new_set] != [each for each in new if each in old_set]:
        return [*old, *new]  # the later of two entries overrides the earlier
    return list(old_set ^ new_set)
