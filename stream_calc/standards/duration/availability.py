"""Availability (9.4.1.1), and the sums of hours, gusts and turbulence that the duration test shares (9.3)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from stream_calc.arrays import Ints, first_of_stretch, starts_of_stretches
from stream_calc.errors import given
from stream_calc.formulas.bins import round_for_binning
from stream_calc.formulas.statistics import ratio
from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, month_of, segment_h
from stream_calc.segments import AssessedSegments, Reason, TimeClass
from stream_calc.segments.table import ResultGroup, complete_in
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import DAY_MS, FOREVER_MS, Span, merge_spans, to_ms

NO_SEGMENT = "No segment lies within the test yet. Supply data, or check test.start and test.end."


class Availability(ResultModel):
    """The operational time fraction (9.4.1.1). With no known time it has no value."""

    percent: float | None
    total_h: float
    non_operational_h: float
    unknown_h: float
    excluded_h: float
    inferred: bool = Field(description="True if it comes from power and wind, for want of a status signal.")


def major_failures(logbook: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in logbook if entry.action == "major_failure" and entry.state == "agreed"]


def sum_hours(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Count segments by stretch, keyed by its start. A new month, or the repair of a major failure, starts one."""
    plan, logbook = context.plan, context.logbook
    start_ms, time_class = segments.start_ms, segments.time_class
    repairs_ms = np.array(sorted(to_ms(entry.to) for entry in major_failures(logbook)), dtype=np.int64)
    stage = month_of(start_ms, plan) + repairs_ms.searchsorted(start_ms, side="right")
    breaks = stage[1:] != stage[:-1]
    wind_mps, power_kw = round_for_binning(segments.measured_wind_speed_mps), segments.mean_power_kw
    known, stopped = time_class != TimeClass.unknown.value, time_class == TimeClass.non_operational.value
    producing = known & ~stopped & (power_kw > 0)
    average_mps = plan.duration.class_wind_speed_mps or np.inf
    turbulent = (wind_mps >= 14.5) & (wind_mps < 15.5) & np.isfinite(segments.turbulence_intensity)
    turbulent &= segments.counts_in(ResultGroup.wind) & complete_in(segments, anemometers(plan), plan)
    pieces = KeyedSums.of(
        first_of_stretch(start_ms, breaks),
        known=known,
        non_operational=stopped,
        excluded=time_class == TimeClass.excluded.value,
        inferred=segments.availability_inferred,
        blind=segments["availability_blind"] == 1,
        with_power=known & np.isfinite(power_kw),
        with_wind=known & np.isfinite(power_kw + wind_mps),
        producing=producing,
        above_1_2=producing & (wind_mps >= round(1.2 * average_mps, 6)),
        above_1_8=producing & (wind_mps >= round(1.8 * average_mps, 6)),
        turbulent=turbulent,
        turbulence=np.where(turbulent, segments.turbulence_intensity, 0),
    )
    return {"hours": pieces, "gusts": _gusts(segments, starts_of_stretches(breaks))}


def _gusts(segments: AssessedSegments, firsts: Ints) -> KeyedSums:
    """Each stretch's highest gust (the first, in a tie), keyed by a time within both the gust and its segment."""
    gust_mps = np.where(np.isnan(segments.gust_mps) | segments.has(Reason.logbook), -1, segments.gust_mps.round(9))
    peaks = [first + piece.argmax() for first, piece in zip(firsts, np.split(gust_mps, firsts[1:]), strict=True)]
    found = np.array([peak for peak in peaks if gust_mps[peak] >= 0], dtype=np.int64)
    time_ms = np.maximum(segments.gust_time_ms[found].astype(np.int64), segments.start_ms[found])
    return KeyedSums.of(time_ms, gust_mps=gust_mps[found])


def next_edge_ms(time_ms: int, plan: Plan) -> int:
    """The start of the first segment that begins at this time or later."""
    return time_ms + (plan.segment_offset_ms - time_ms) % plan.segment_ms


def tested_span(inputs: Inputs) -> Span | None:
    """From the test's start, by default its first segment, to the end of its newest."""
    sums, plan = inputs.sums, inputs.plan
    if not len(sums["hours"]):
        return None
    (first_ms, to_ms), start_ms = _data_span(sums["hours"], plan), plan.test_span.from_ms
    return Span(first_ms if start_ms == -FOREVER_MS else min(first_ms, next_edge_ms(start_ms, plan)), to_ms)


def _data_span(pieces: KeyedSums, plan: Plan) -> Span:
    """The span of the data, without a few segments over a year from the rest: those come from a reset clock."""
    ends_ms = pieces.keys + pieces["count"].astype(np.int64) * plan.segment_ms
    stretches = merge_spans(map(Span, pieces.keys.tolist(), ends_ms.tolist()))
    lengths_ms = [each.to_ms - each.from_ms for each in stretches]
    least_ms = min(DAY_MS, max(lengths_ms) / 10)
    kept = [each for each, length_ms in zip(stretches, lengths_ms, strict=True) if length_ms >= least_ms]
    return Span(kept[0].from_ms, kept[-1].to_ms)


def between(sums: KeyedSums, span: Span) -> KeyedSums:
    """The sums whose keys are times in the span."""
    return sums.take(slice(*sums.keys.searchsorted(span)))


def operational_percent(
    *, total_h: float, non_operational_h: float, unknown_h: float, excluded_h: float
) -> float | None:
    """The operational time fraction of 9.4.1.1."""
    judged_h = round(total_h - unknown_h - excluded_h, 9)
    return ratio(100 * round(judged_h - non_operational_h, 9), judged_h)


def availability_in(sums: Sums, span: Span, plan: Plan) -> Availability:
    """Time for which there is no segment is unknown."""
    pieces, count = between(sums["hours"], span), (span.to_ms - span.from_ms) // plan.segment_ms
    counts = {
        "total_h": count,
        "non_operational_h": pieces.total("non_operational"),
        "unknown_h": count - pieces.total("known"),
        "excluded_h": pieces.total("excluded"),
    }
    hours = {name: each * segment_h(plan) for name, each in counts.items()}
    percent = None if pieces.total("blind") else operational_percent(**counts)
    return Availability(percent=percent, inferred=pieces.total("inferred") > 0, **hours)


def availability(inputs: Inputs) -> Availability:
    found = availability_in(inputs.sums, given(inputs.require(tested_span), NO_SEGMENT), inputs.plan)
    if found.percent is None:
        inputs.reasons["availability.percent"] = (
            "It takes time that is neither unknown nor excluded. Supply turbine_available; or power and wind speed,"
            " with turbine.cut_in_mps in the plan to tell a stop from a calm."
        )
    return found
