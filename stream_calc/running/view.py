"""Reading what the running calculation has stored."""

from collections.abc import Iterator
from functools import cached_property

from stream_calc.alerts.model import Alert
from stream_calc.arrays import Ints
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.results import Results, results_of
from stream_calc.running.alerts import all_alerts
from stream_calc.running.checkpoint import Checkpoint, logbook_from, plan_from
from stream_calc.running.pages import PAGES_AT_ONCE, Pages
from stream_calc.running.segments import totals_ledger, unsettled
from stream_calc.running.step import sums_ledger
from stream_calc.running.store import Blobs, Draft
from stream_calc.segments import Assessed
from stream_calc.segments.table import on_grid, starts_in
from stream_calc.segments.totals import Totals
from stream_calc.standards.table import tally
from stream_calc.times import ALL_TIME, Span, overlap


class View:
    """One turbine after its latest step. It reads on demand, so the blobs must be one snapshot while it is used."""

    def __init__(self, blobs: Blobs, head: Checkpoint) -> None:
        self._blobs, self._head, self._draft = blobs, head, Draft(blobs)
        self.revision = head.revision
        """It rises whenever the segments, the plan or the logbook change."""
        self.extent = head.extent
        """From the first segment's start to the last one's end."""
        self.as_of_ms = head.as_of_ms

    @classmethod
    def of(cls, blobs: Blobs) -> "View | None":
        """None before the first step."""
        head = Checkpoint.from_bytes(blobs.load(["head"]).get("head"))
        return cls(blobs, head) if head else None

    @cached_property
    def plan(self) -> Plan:
        return plan_from(self._draft.get("plan"))

    @cached_property
    def logbook(self) -> list[Entry]:
        return logbook_from(self._draft.get("logbook"))

    @cached_property
    def alerts(self) -> list[Alert]:
        return all_alerts(self._head, self._draft)

    @cached_property
    def totals(self) -> Totals:
        return totals_ledger(self._draft).whole(Totals.of(self._unsettled))

    def results(self, as_of_ms: int) -> Results:
        self._draft.load(("plan", "logbook", "alerts", "totals", "sums"))
        sums = sums_ledger(self._draft).whole(tally(self._unsettled, self.plan, self._head.densities, self.logbook))
        return results_of(self.plan, self.totals, sums, self.alerts, self.logbook, self.extent, as_of_ms)

    def segments(self, span: Span = ALL_TIME) -> Assessed:
        """Those that start in the span, gaps among them."""
        return Pages(self.plan, Draft(self._blobs)).within(self._head.stretches, span)

    def starts(self, span: Span = ALL_TIME) -> Ints:
        """Their starts, without reading them."""
        later = on_grid(self.plan, span.moved(self.plan.segment_ms - 1))
        start_ms = starts_in(self.plan, self._head.stretches, later)
        return start_ms[start_ms < span.to_ms]

    def batches(self, span: Span = ALL_TIME, *, newest_first: bool = False) -> Iterator[Assessed]:
        """The same, a few weeks at a time, for spans too long to hold. Each batch is in time order."""
        pages = Pages(self.plan, self._draft)
        numbers = pages.numbers(self._head.stretches, span)
        groups = [numbers[first : first + PAGES_AT_ONCE] for first in range(0, len(numbers), PAGES_AT_ONCE)]
        for group in reversed(groups) if newest_first else groups:
            if part := overlap(span, Span(group[0] * pages.page_ms, (group[-1] + 1) * pages.page_ms)):
                yield self.segments(part)

    @cached_property
    def _unsettled(self) -> Assessed:
        return unsettled(self._head, Pages(self.plan, self._draft))
