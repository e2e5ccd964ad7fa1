"""Calculate a whole test at once, as for files, with the functions that the incremental calculation uses."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from typing import IO, NamedTuple

from stream_calc.alerts.proposals import proposals
from stream_calc.alerts.segments import detectors
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of
from stream_calc.readings.scratch_store import ScratchRowStore
from stream_calc.results import Results, results_of
from stream_calc.rows import Rows
from stream_calc.segments import AssessedSegments, Segments
from stream_calc.segments.assessing import DataProgress, assess
from stream_calc.segments.forming import RowStore, is_open, is_over, read_segments
from stream_calc.segments.meters import without_open_segment
from stream_calc.segments.table import LONGEST_GAP_MS, covered_spans, on_grid, starts_in, stretches_of
from stream_calc.segments.totals import Totals
from stream_calc.standards.farm.losses import with_potential
from stream_calc.standards.model import Now
from stream_calc.standards.table import result_sums
from stream_calc.times import ALL_TIME, Span


class Analysis(NamedTuple):
    results: Results
    segments: AssessedSegments


def analyse(
    plan: Plan,
    read: Callable[[], Iterable[Rows]],
    logbook: Sequence[Entry],
    as_of_ms: int,
    scratch: IO[bytes] | None = None,
    *,
    is_watching: bool = False,
) -> Analysis:
    """`read` gives the rows in order of arrival. They wait in `scratch`, an empty file; without one, in memory.

    With `is_watching`, the time from the last row to `as_of_ms` is unknown time, as it is in the service.
    """
    store = ScratchRowStore(plan, BytesIO() if scratch is None else scratch)
    for rows in read():
        store.add(rows)
    return analyse_stored(plan, store, logbook, Now(as_of_ms, is_watching))


def analyse_farm(
    plans: Sequence[Plan],
    rows_by_turbine: Iterable[tuple[str, Rows]],
    logbooks: Mapping[str, Sequence[Entry]],
    now: Now,
    scratch: IO[bytes],
) -> Iterator[tuple[Plan, Analysis]]:
    """Each turbine in turn, so that only one's segments need be in memory."""
    stores: dict[str, ScratchRowStore] = {}
    stores |= {plan.turbine.id: ScratchRowStore(plan, scratch, stores) for plan in plans}
    for turbine, rows in rows_by_turbine:
        stores[turbine].add(rows)
    for plan in plans:
        yield plan, analyse_stored(plan, stores[plan.turbine.id], logbooks.get(plan.turbine.id, ()), now)


def analyse_stored(plan: Plan, store: RowStore, logbook: Sequence[Entry], now: Now) -> Analysis:
    found = _segments(plan, store, logbook, now.time_ms)
    extent = Span(int(found.start_ms[0]), int(found.end_ms[-1])) if len(found) else None
    progress = DataProgress(extent.to_ms if extent else 0, is_over(plan, now.time_ms))
    segments = assess(plan, found, logbook, progress)
    del found  # it is as large as the test, and `segments` holds all of it
    alerts = detectors.advance(plan, None, segments)[1]
    if proposed := proposals(plan, alerts, logbook, progress.latest_end_ms):
        segments = assess(plan, segments, [*logbook, *proposed], progress)  # this changes no alert
    totals = Totals.of(segments)
    sums = result_sums(segments, plan, totals.densities(plan), logbook)
    return Analysis(results_of(plan, totals, sums, alerts, logbook, extent, now), with_potential(plan, sums, segments))


def _segments(plan: Plan, store: RowStore, logbook: Sequence[Entry], as_of_ms: int) -> Segments:
    """The closed segments, and the gaps between them."""
    found = read_segments(plan, store, shifts_of(logbook), on_grid(plan, ALL_TIME), as_of_ms)
    if is_open(found, as_of_ms):
        found = without_open_segment(plan, found)
    start_ms = starts_in(plan, stretches_of(plan, covered_spans(found, LONGEST_GAP_MS)), ALL_TIME)
    return Segments.laid_out(plan.segment_ms, start_ms, [found])
