"""The segment that is still open, as far as it has got."""

from collections.abc import Iterable, Sequence

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.shifts import shifts_of
from stream_calc.rows import Rows
from stream_calc.segments import Assessed, Reason, Segments, State
from stream_calc.segments.assessing import Progress, assessed
from stream_calc.segments.forming import formed
from stream_calc.segments.sourcing import is_open

_NOT_YET_KNOWN = Reason.meter_fault | Reason.between_readings | Reason.short_run


def preview(plan: Plan, chunks: Iterable[Rows], logbook: Sequence[Entry], as_of_ms: int) -> Assessed:
    """The open segment among these newest rows, or none. It is pending, and carries the reasons that would reject it
    if it went on as it began: too few samples and a reading that is only awaited are not among them."""
    found = formed(plan, chunks, shifts_of(logbook), as_of_ms)
    if not is_open(found, as_of_ms):
        return Assessed.empty(plan.segment_ms)
    found = found.take(slice(-2, None))
    columns = {name: 0 * each + 1 if name.endswith("_share") else each for name, each in found.columns().items()}
    whole = Segments.of(plan.segment_ms, found.start_ms, columns)
    newest = assessed(plan, whole, logbook, Progress(int(found.end_ms[-1]), is_over=False)).take(slice(-1, None))
    unknown = _NOT_YET_KNOWN if "test_density_kgm3" in newest else _NOT_YET_KNOWN | Reason.no_density
    columns = newest.columns() | {name: found[name][-1:] for name in found.names if name.endswith("_share")}
    verdicts = {"reasons": newest.reasons & ~unknown.value, "state": newest.state * 0 + State.pending.value}
    return Assessed.of(plan.segment_ms, newest.start_ms, columns | verdicts)
