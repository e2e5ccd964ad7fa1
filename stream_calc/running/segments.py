"""Bringing the stored segments and their totals up to date. Only what a change can reach is read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of
from stream_calc.running.checkpoint import Checkpoint, digest, digests_of, logbook_from, logbook_to_bytes
from stream_calc.running.pages import Pages, PageSums, Settling, fold_key, page_key
from stream_calc.running.store import CalculationStore, Draft
from stream_calc.segments import Assessed, Segments
from stream_calc.segments.assessing import assessed, reach_ms
from stream_calc.segments.forming import first_time_ms, is_open, is_over, read_segments, touched, with_data
from stream_calc.segments.meters import before_the_open
from stream_calc.segments.table import LONGEST_GAP_MS, on_grid, spans_of, starts_in, stretches_of
from stream_calc.segments.totals import Totals
from stream_calc.times import ALL_TIME, Span, overlap, united


class Revision:
    """One step's work, up to the totals. Nothing is stored: the changes gather in `draft` and `head`."""

    def __init__(self, plan: Plan, logbook: Sequence[Entry], store: CalculationStore) -> None:
        self.plan, self.logbook, self._store = plan, logbook, store
        self.draft, digests = Draft(store), digests_of(plan)
        stored = Checkpoint.from_bytes(self.draft.load(("head", "totals"))[0])
        self.reset = stored is None or stored.digests.readings != digests.readings
        if stored is None or self.reset:
            self.draft, stored = Draft(None), Checkpoint(digests, revision=stored.revision if stored else 0)
        self.before = stored
        self.logbook_blob = logbook_to_bytes(logbook)
        self.head = replace(stored, digests=digests, logbook=digest(self.logbook_blob))
        self.new_plan = self.reset or stored.digests != digests
        self.new_logbook = stored.logbook != self.head.logbook
        self.decisions = _differing(logbook_from(self.draft.get("logbook")), logbook) if self.new_logbook else []
        """The entries that have come into force, or have ceased to be."""
        self.pages = Pages(plan, self.draft)
        self.changes: dict[int, Assessed] = {}
        self.totals = Totals()

    def run(self, stale: Iterable[Span], as_of_ms: int) -> None:
        head = self.head
        head.as_of_ms = max(head.as_of_ms, as_of_ms)
        head.is_over = is_over(self.plan, head.as_of_ms)
        spans = self._times_to_read(stale)
        self._fetch_around(spans[-1:])
        changed = self._read(spans)
        head.stretches = stretches_of(self.plan, head.with_data)
        head.settled_page = (head.progress.latest_end_ms - reach_ms(self.plan)[1]) // self.pages.page_ms
        self._assess([ALL_TIME] if self.new_plan else [*changed, *self._also_changed()])
        self._total()
        if self.totals.channels != head.channels:
            head.channels = self.totals.channels
            self._assess([ALL_TIME])
            self._total()

    def settling(self, *, everything: bool = False) -> Settling:
        """What the changes do to the settled pages; with `everything`, no stored sum holds."""
        before, now = self.before.settled_page, self.head.settled_page
        stretches, page_ms = self.head.stretches, self.pages.page_ms
        added = self.pages.numbers(stretches, Span(before * page_ms, now * page_ms))
        unsettled = Span(ALL_TIME.from_ms if everything else now * page_ms, before * page_ms)
        revised = {*self.pages.numbers(self.before.stretches, unsettled), *(n for n in self.changes if n < before)}
        return Settling(added, revised, lambda: self.pages.numbers(stretches, Span(ALL_TIME.from_ms, now * page_ms)))

    def _times_to_read(self, stale: Iterable[Span]) -> list[Span]:
        before, shifts = self.before, shifts_of(self.logbook)
        if self.reset:
            return [on_grid(self.plan, ALL_TIME)]
        decided = shifts_of(self.decisions)
        stamps = [*(Span(*each) for each in stale), *(shift.stamps for shift in decided)]
        times = [*stamps, *(image for shift in (*shifts, *decided) for each in stamps for image in shift.images(each))]
        if before.future_ms is not None and before.future_ms <= self.head.as_of_ms:
            times.append(Span(before.future_ms, self.head.as_of_ms + 1))
        still_open = [] if before.open_ms is None else [Span(before.open_ms, before.open_ms + self.plan.segment_ms)]
        back_ms = self.plan.segment_ms if self.plan.rules.energy == "meter" else 0  # see `before_the_open`
        return united(each.widened(back_ms, 0) for each in (*(touched(self.plan, t) for t in times), *still_open))

    def _fetch_around(self, spans: Sequence[Span]) -> None:
        """One query for what a usual step would otherwise ask for in four."""
        both_ms = sum(reach_ms(self.plan))
        for span in spans:
            numbers = self.pages.numbers(self.head.stretches, span.widened(both_ms, both_ms))
            if 0 < len(numbers) <= 3:
                self.draft.load([*map(page_key, numbers), *map(fold_key, (numbers[0] - 1, *numbers))])

    def _read(self, spans: Sequence[Span]) -> list[Span]:
        """Forms these spans' segments anew from the rows, and says where that may have changed any."""
        head, shifts = self.head, shifts_of(self.logbook)
        if not spans:
            return []
        head.future_ms, head.open_ms = first_time_ms(self._store, shifts, head.as_of_ms + 1), None
        found = {span: read_segments(self.plan, self._store, shifts, span, head.as_of_ms) for span in spans}
        last = max((span for span in spans if len(found[span])), default=None)
        if last and is_open(found[last], head.as_of_ms) and found[last].end_ms[-1] >= head.progress.latest_end_ms:
            head.open_ms, found[last] = int(found[last].start_ms[-1]), before_the_open(self.plan, found[last])
        changed, has_lost = [], False
        for span, fresh in found.items():
            old = with_data(self.pages.within(head.stretches, span), span)
            has_lost |= not set(old.start_ms.tolist()) <= set(fresh.start_ms.tolist())
            if own := [*spans_of(old, LONGEST_GAP_MS), *spans_of(fresh, LONGEST_GAP_MS)]:
                for each in united(own):
                    self.pages.replace(head.stretches, each, fresh.within(each))
                changed += own
        head.with_data = united([*head.with_data, *changed], LONGEST_GAP_MS)
        if has_lost:
            head.with_data = spans_of(with_data(self.pages.within(head.with_data, ALL_TIME), ALL_TIME), LONGEST_GAP_MS)
        return changed

    def _also_changed(self) -> list[Span]:
        """Where gaps have come or gone, where the test ended before or ends now, and what the logbook decided."""
        before, head = self.before, self.head
        edges = sorted({*chain(*before.stretches)} ^ {*chain(*head.stretches)})
        spans = list(map(Span, edges[::2], edges[1::2]))
        ends_ms = {before.progress.latest_end_ms, head.progress.latest_end_ms}
        if len(ends_ms) > 1 or before.is_over != head.is_over:
            spans += [Span(end_ms - self.plan.segment_ms, end_ms) for end_ms in ends_ms]
        return spans + [on_grid(self.plan, e.span) for e in self.decisions if e.action in ("reject", "time_class")]

    def _assess(self, changed: Iterable[Span]) -> None:
        plan, head, (behind_ms, ahead_ms) = self.plan, self.head, reach_ms(self.plan)
        either = united([*self.before.stretches, *head.stretches])
        reached = united((each.widened(ahead_ms, behind_ms) for each in changed), behind_ms + ahead_ms)
        for target in filter(None, (overlap(each, stretch) for each in reached for stretch in either)):
            window = target.widened(behind_ms, ahead_ms)
            start_ms, stored = starts_in(plan, head.stretches, window), self.pages.within(head.stretches, window)
            kept = stored if len(stored) == len(start_ms) and either == head.stretches else with_data(stored, window)
            segments = assessed(plan, Segments.laid_out(plan.segment_ms, start_ms, [kept]), self.logbook, head.progress)
            self.pages.replace(either, target, segments.within(target))

    def _total(self) -> None:
        self.changes = self.pages.changes()
        for key in [key for key in self.draft.writes if key.startswith("totals")]:
            del self.draft.writes[key]  # of a first pass, which took the test's channels to be others
        ledger = totals_ledger(self.draft)
        ledger.settle(self.pages, self.settling(), Totals.of)
        self.totals = ledger.whole(Totals.of(unsettled(self.head, self.pages)))


def totals_ledger(draft: Draft) -> PageSums[Totals]:
    return PageSums("totals", draft, Totals.from_bytes, lambda parts: sum(parts, Totals()))


def unsettled(head: Checkpoint, pages: Pages) -> Assessed:
    """The newest segments, which are in no stored sum because they still change."""
    return pages.within(head.stretches, Span(head.settled_page * pages.page_ms, ALL_TIME.to_ms))


def _differing(before: Sequence[Entry], now: Sequence[Entry]) -> list[Entry]:
    old, new = ([each for each in entries if each.state == "agreed"] for entries in (before, now))
    old_set, new_set = set(old), set(new)
    if [each for each in old if each in new_set] != [each for each in new if each in old_set]:
        return [*old, *new]  # their order says which of two holds
    return list(old_set ^ new_set)
