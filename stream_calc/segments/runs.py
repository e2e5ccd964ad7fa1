"""The rules that look beyond one segment: meter spans, the minimum run, and what is still undecided."""

from collections.abc import Sequence

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments.assessed import Reason, State
from stream_calc.segments.table import Segments
from stream_calc.standards.binning import Ints
from stream_calc.times import MINUTE_MS


def decided(
    plan: Plan, segments: Segments, own: Ints, awaited: Ints, spans: Sequence[Ints], growing_at_ms: int | None
) -> tuple[Ints, Ints]:
    """Each segment's reasons and state, from its `own` reasons, of which a reading to come may lift the `awaited`.

    A segment is valid if it would be so even if the test ended now, and rejected if no further data can save it.
    `growing_at_ms` is the end of the latest segment, unless the test is over.
    """
    at_worst = _with_runs(plan, segments, own, spans, None)
    if growing_at_ms is None:
        return at_worst, np.where(at_worst == 0, State.valid.value, State.rejected.value)
    lasting = own & ~awaited
    at_best = _with_runs(plan, segments, lasting, spans, growing_at_ms)
    rejected = (at_best != 0) & ((lasting != 0) | (own == 0))
    state = np.where(rejected, State.rejected.value, np.where(at_worst == 0, State.valid.value, State.pending.value))
    return np.where(rejected, at_best, at_worst), state


def _with_runs(plan: Plan, segments: Segments, reasons: Ints, spans: Sequence[Ints], growing_at_ms: int | None) -> Ints:
    for span in spans:
        rejected = reasons != 0
        reasons = np.where(~rejected & (np.bincount(span, rejected)[span] > 0), Reason.between_readings.value, reasons)
    sound = reasons == 0
    continues = sound[:-1] & (segments.start_ms[1:] == segments.end_ms[:-1])
    run = np.concatenate(([0], np.cumsum(~continues)))
    short = sound & (np.bincount(run, sound)[run] * segments.length_ms < plan.rules.min_run_minutes * MINUTE_MS)
    if sound[-1] and segments.end_ms[-1] == growing_at_ms:
        short &= run != run[-1]
    return np.asarray(reasons | short * Reason.short_run.value)
