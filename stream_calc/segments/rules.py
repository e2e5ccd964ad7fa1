"""The rules that reject a segment. One table serves the calculation, the dashboard and the report."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, reference_of
from stream_calc.readings.calibration import swap_times_ms
from stream_calc.segments.conditions import in_arcs, needs_vane
from stream_calc.segments.table import AssessedSegments, Reason, Segments, SegmentState
from stream_calc.times import MINUTE_MS, Span


class RuleInput(NamedTuple):
    """The segments that a rule judges, with the plan and the logbook."""

    plan: Plan
    segments: AssessedSegments
    logbook: Sequence[Entry]

    def overlapping(self, spans: Sequence[Span]) -> Mask:
        """Which segments overlap any of the spans."""
        found = np.zeros(len(self.segments), dtype=np.bool_)
        for span in spans:
            first, last = self.segments.start_ms.searchsorted((span.from_ms - self.plan.segment_ms + 1, span.to_ms))
            found[first:last] = True
        return found


class Rule(NamedTuple):
    reason: str
    label: str
    clause: str
    explanation: str
    rejects: Callable[[RuleInput], Mask] | None
    """None for the rules on runs, which `reasons_and_states` applies to the segments that the others accept."""

    @property
    def bit(self) -> int:
        return Reason[self.reason].value


def _outside_test(inputs: RuleInput) -> Mask:
    from_ms, to_ms = inputs.plan.test_span
    return (inputs.segments.start_ms < from_ms) | (inputs.segments.end_ms > to_ms)


def incomplete_channels(plan: Plan, segments: AssessedSegments) -> dict[str, Mask]:
    """For each channel that the plan requires, where it is missing or has too few samples."""
    required = (*anemometers(plan), "power_kw", *(["wind_direction_deg"] if needs_vane(plan) else []))
    min_share = plan.rules.min_sample_share
    found = {name: np.isnan(segments[name]) | ~(segments[f"{name}_share"] >= min_share) for name in required}
    found["power_kw"] &= segments["power_from_meter"] != 1
    return found


def _incomplete(inputs: RuleInput) -> Mask:
    return np.asarray(np.logical_or.reduce(list(incomplete_channels(inputs.plan, inputs.segments).values())))


def _logbook(inputs: RuleInput) -> Mask:
    return inputs.overlapping(
        [each.span for each in inputs.logbook if each.state == "agreed" and each.action == "reject"]
    )


def _instrument_swap(inputs: RuleInput) -> Mask:
    return inputs.overlapping([Span(time_ms, time_ms + 1) for time_ms in swap_times_ms(inputs.plan)])


def _not_online(inputs: RuleInput) -> Mask:
    online = inputs.segments["online"]
    return (online.round(9) < inputs.plan.rules.min_online_share) | (
        np.isnan(online) & (inputs.segments.mean_power_kw <= 0)
    )


def _invalid_sector(inputs: RuleInput) -> Mask:
    return in_arcs(inputs.segments["wind_direction_deg"], inputs.plan.site.invalid_sectors_deg)


def _disagreement(inputs: RuleInput) -> Mask:
    return inputs.segments.cups_disagree & (inputs.plan.rules.anemometer_disagreement == "reject")


def _no_density(inputs: RuleInput) -> Mask:
    reference, density = reference_of(inputs.plan), inputs.segments.test_density_kgm3
    return ~reference.covers(density) if reference else np.isnan(density)


def _meter_fault(inputs: RuleInput) -> Mask:
    return np.isnan(inputs.segments.measured_kwh) & (inputs.plan.rules.energy == "meter")


def _outside_limits(inputs: RuleInput) -> Mask:
    """A limit cannot be judged without a value, and then rejects nothing."""
    found = np.zeros(len(inputs.segments), dtype=np.bool_)
    for limit in inputs.plan.rules.limits:
        values = inputs.segments["test_density_kgm3" if limit.channel == "air_density_kgm3" else limit.channel].round(6)
        found |= values < (-np.inf if limit.min is None else limit.min)
        found |= values > (np.inf if limit.max is None else limit.max)
    return found


RULES = (
    Rule(
        "outside_test",
        "Outside the test",
        "PTC 42 3.11.2",
        "It begins before the test's start or ends after its end. It is shown, and counts in no result.",
        _outside_test,
    ),
    Rule(
        "incomplete",
        "Incomplete",
        "PTC 42 3.14",
        "A declared anemometer, power, or the vane where the plan has sectors, is missing or has too few samples.",
        _incomplete,
    ),
    Rule(
        "logbook",
        "Rejected in the logbook",
        "PTC 42 3.14, 3.15",
        "An agreed logbook entry rejects a period that overlaps it.",
        _logbook,
    ),
    Rule(
        "instrument_swap",
        "Instrument swap",
        "PTC 42 3.17",
        "One instrument took another's place during it.",
        _instrument_swap,
    ),
    Rule(
        "not_online",
        "Not on line",
        "PTC 42 3.12.1",
        "The turbine was not on line throughout; without an on-line signal, its mean power was not above 0.",
        _not_online,
    ),
    Rule(
        "invalid_sector",
        "Invalid sector",
        "PTC 42 4.3.2",
        "The mean wind direction lies in a sector that the plan excludes.",
        _invalid_sector,
    ),
    Rule(
        "anemometer_disagreement",
        "Anemometers disagree",
        "PTC 42 4.2.2",
        "The two anemometers' means differ by more than the plan allows.",
        _disagreement,
    ),
    Rule(
        "no_density",
        "No air density",
        "PTC 42 5.5",
        "It has no air density, or one outside the columns of the reference table.",
        _no_density,
    ),
    Rule(
        "meter_fault",
        "No metered energy",
        "PTC 42 5.4",
        "The meter gives no energy for it: a reading is missing, or a step is more than the turbine can make.",
        _meter_fault,
    ),
    Rule(
        "outside_limits",
        "Outside agreed limits",
        "PTC 42 3.10",
        "A channel, the power factor or the turbulence is outside limits that the plan sets.",
        _outside_limits,
    ),
    Rule(
        "between_readings",
        "Between meter readings",
        "PTC 42 5.4.1",
        "It lies between the same two meter readings as a rejected segment, and a run starts and ends on a reading.",
        None,
    ),
    Rule(
        "short_run",
        "Short run",
        "PTC 42 3.12",
        "It belongs to an unbroken series of otherwise valid segments that is shorter than the minimum run.",
        None,
    ),
)
"""Totals count a segment once, under the first rule that rejects it."""


def reasons_in(bits: int) -> list[str]:
    """The names of the reasons in a segment's `Reason` bits."""
    return [rule.reason for rule in RULES if bits & rule.bit]


def reasons_and_states(
    plan: Plan, segments: Segments, own: Ints, awaited: Ints, spans: Sequence[Ints], growing_at_ms: int | None
) -> tuple[Ints, Ints]:
    """Apply the rules on runs, and return each segment's reasons and state.

    `own` holds the reasons from the other rules, and `awaited` those that a reading still to come may lift. `spans`
    numbers each meter's intervals between readings. `growing_at_ms` is the end of the latest segment, unless the test
    is over.

    A segment is valid if it would be so even if the test ended now, and rejected if no further data can save it.
    """
    at_worst = _apply_run_rules(plan, segments, own, spans, None)
    if growing_at_ms is None:
        return at_worst, np.where(at_worst == 0, SegmentState.valid.value, SegmentState.rejected.value)
    lasting = own & ~awaited
    at_best = _apply_run_rules(plan, segments, lasting, spans, growing_at_ms)
    rejected = (at_best != 0) & ((lasting != 0) | (own == 0))
    state = np.where(
        rejected,
        SegmentState.rejected.value,
        np.where(at_worst == 0, SegmentState.valid.value, SegmentState.pending.value),
    )
    return np.where(rejected, at_best, at_worst), state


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
