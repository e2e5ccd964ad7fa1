"""The rules on runs (PTC 42 3.12 and 5.4.1), and whether a segment is valid, pending or rejected."""

from collections.abc import Sequence

import numpy as np

from stream_calc.arrays import Ints
from stream_calc.plan import Plan
from stream_calc.segments.rules import RULES
from stream_calc.segments.table import Reason, ResultGroup, Segments, SegmentState
from stream_calc.times import MINUTE_MS

_REJECTING = sum(rule.bit for rule in RULES if ResultGroup.energy in rule.keeps_from)


def reasons_and_states(
    plan: Plan, segments: Segments, own: Ints, awaited: Ints, spans: Sequence[Ints], growing_at_ms: int | None
) -> tuple[Ints, Ints]:
    """Apply the rules on runs, and return each segment's reasons and state.

    `own` holds the reasons from the other rules, and `awaited` those that a reading still to come may lift. `spans`
    numbers each meter's intervals between readings. `growing_at_ms` is the end of the latest segment, unless the test
    is over.

    A segment is valid if it would be so even if the test ended now and every suspect one were rejected. It is rejected
    if neither further data nor a decision can save it.
    """
    always_shown = own & (~_REJECTING | Reason.suspect.value)
    own = own & _REJECTING
    lasting = own & ~Reason.suspect.value & (-1 if growing_at_ms is None else ~awaited)
    at_worst = _apply_run_rules(plan, segments, own, spans, None)
    at_best = _apply_run_rules(plan, segments, lasting, spans, growing_at_ms)
    rejected = (at_best != 0) & ((lasting != 0) | (own & ~Reason.suspect.value == 0))
    state = np.where(
        rejected,
        SegmentState.rejected.value,
        np.where(at_worst == 0, SegmentState.valid.value, SegmentState.pending.value),
    )
    return np.where(rejected, at_best, at_worst) | always_shown, state


def _apply_run_rules(
    plan: Plan, segments: Segments, reasons: Ints, spans: Sequence[Ints], growing_at_ms: int | None
) -> Ints:
    for span in spans:
        rejected = reasons != 0
        reasons = np.where(~rejected & (np.bincount(span, rejected)[span] > 0), Reason.between_readings.value, reasons)
    accepted = reasons == 0
    continues = accepted[:-1] & (segments.start_ms[1:] == segments.end_ms[:-1])
    run = np.concatenate(([0], np.cumsum(~continues)))
    short = accepted & (np.bincount(run, accepted)[run] * segments.length_ms < plan.rules.min_run_minutes * MINUTE_MS)
    if accepted[-1] and segments.end_ms[-1] == growing_at_ms:
        short &= run != run[-1]
    return np.asarray(reasons | short * Reason.short_run.value)
