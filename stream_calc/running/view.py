"""Read a test's results, segments and alerts from what the incremental calculation has stored."""

from collections.abc import Iterator
from functools import cached_property

from stream_calc.alerts.model import Alert
from stream_calc.alerts.proposals import proposals
from stream_calc.arrays import Ints
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.results import Results, results_of
from stream_calc.running.pages import PAGES_AT_ONCE, Pages
from stream_calc.running.segments import stored_totals, unsummed
from stream_calc.running.step import stored_sums
from stream_calc.running.store import (
    CHECKPOINT_KEY,
    BlobBuffer,
    Blobs,
    Checkpoint,
    all_alerts,
    logbook_from_bytes,
    plan_from_bytes,
)
from stream_calc.segments import AssessedSegments
from stream_calc.segments.table import on_grid, starts_in
from stream_calc.segments.totals import Totals
from stream_calc.standards.duration.degradation import DegradationVerdict, degradation_verdict
from stream_calc.standards.farm.losses import with_potential
from stream_calc.standards.model import Now
from stream_calc.standards.table import result_sums
from stream_calc.times import ALL_TIME, Span, overlap


class CalculationView:
    """One turbine's test after its latest step. It reads on demand, so `blobs` must be one consistent snapshot."""

    def __init__(self, blobs: Blobs, checkpoint: Checkpoint) -> None:
        self._blobs, self._checkpoint, self._buffer = blobs, checkpoint, BlobBuffer(blobs)
        self.revision = checkpoint.revision
        """It rises whenever the segments, the plan or the logbook change."""
        self.extent = checkpoint.extent
        """From the first segment's start to the last one's end."""
        self.as_of_ms = checkpoint.as_of_ms

    @classmethod
    def of(cls, blobs: Blobs) -> "CalculationView | None":
        """None before the first step."""
        checkpoint = Checkpoint.from_bytes(blobs.load([CHECKPOINT_KEY]).get(CHECKPOINT_KEY))
        return cls(blobs, checkpoint) if checkpoint else None

    @cached_property
    def plan(self) -> Plan:
        return plan_from_bytes(self._buffer.get("plan"))

    @cached_property
    def logbook(self) -> list[Entry]:
        """With the rejections that need no agreement."""
        if not (self.plan.alerts.reject_at_once and self.extent):
            return self._stored_logbook
        proposed = proposals(self.plan, self.alerts, self._stored_logbook, self.extent.to_ms)
        return [*self._stored_logbook, *(each for each in proposed if each.state == "agreed")]

    @cached_property
    def _stored_logbook(self) -> list[Entry]:
        return logbook_from_bytes(self._buffer.get("logbook"))

    @cached_property
    def alerts(self) -> list[Alert]:
        return all_alerts(self._checkpoint, self._buffer)

    @cached_property
    def totals(self) -> Totals:
        return stored_totals(self._buffer).whole(Totals.of(self._unsummed))

    def results(self, as_of_ms: int, *, is_watching: bool = True, in_brief: bool = False) -> Results:
        """`in_brief` leaves some long lists empty: see `Inputs`."""
        self._buffer.load(("plan", "logbook", "alerts", "totals", "sums"))
        now = Now(as_of_ms, is_watching)
        return results_of(
            self.plan, self.totals, self._sums, self.alerts, self._stored_logbook, self.extent, now, in_brief=in_brief
        )

    def degradation_verdict(self) -> DegradationVerdict:
        """As in `results`, at a small part of their cost."""
        newest = result_sums(self._unsummed, self.plan, self._checkpoint.densities, names=["degradation"])
        return degradation_verdict(stored_sums(self._buffer).whole(newest), self.plan)

    def digest_of_past(self) -> int:
        """Changes with the plan, the logbook and the summed pages, but not as the newest page's segments close."""
        return hash((self._checkpoint.digests.plan, self._checkpoint.logbook, self._buffer.get("sums")))

    def segments(self, span: Span = ALL_TIME) -> AssessedSegments:
        """The segments that start in the span, including those of gaps in the data."""
        found = Pages(self.plan, BlobBuffer(self._blobs)).within(self._checkpoint.stretches, span)
        return with_potential(self.plan, self._sums, found) if self.plan.farm else found

    def starts(self, span: Span = ALL_TIME) -> Ints:
        """The start times of `segments(span)`, without reading them."""
        later = on_grid(self.plan, span.moved(self.plan.segment_ms - 1))
        start_ms = starts_in(self.plan, self._checkpoint.stretches, later)
        return start_ms[start_ms < span.to_ms]

    def batches(self, span: Span = ALL_TIME, *, newest_first: bool = False) -> Iterator[AssessedSegments]:
        """`segments(span)` a few weeks at a time, for spans too long to hold. Each batch is in time order."""
        pages = Pages(self.plan, self._buffer)
        numbers = pages.numbers(self._checkpoint.stretches, span)
        groups = [numbers[first : first + PAGES_AT_ONCE] for first in range(0, len(numbers), PAGES_AT_ONCE)]
        for group in reversed(groups) if newest_first else groups:
            if part := overlap(span, Span(group[0] * pages.page_ms, (group[-1] + 1) * pages.page_ms)):
                yield self.segments(part)

    @cached_property
    def _sums(self) -> Sums:
        return stored_sums(self._buffer).whole(
            result_sums(self._unsummed, self.plan, self._checkpoint.densities, self._stored_logbook)
        )

    @cached_property
    def _unsummed(self) -> AssessedSegments:
        return unsummed(self._checkpoint, Pages(self.plan, self._buffer))
