"""Availability (9.4.1.1), and the sums of hours, gusts and turbulence that the duration test shares (9.3)."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from stream_calc.arrays import Ints, first_of_stretch, starts_of_stretches
from stream_calc.errors import given
from stream_calc.formulas.bins import round_for_binning
from stream_calc.formulas.statistics import ratio
from stream_calc.formulas.sums import KeyedSums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, month_of, segment_h
from stream_calc.segments import AssessedSegments, Reason, TimeClass
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import ResultGroup, complete_in, start_of
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import DAY_MS, FOREVER_MS, Span, to_ms

NO_SEGMENT = "No segment lies within the test yet. Supply data, or check test.start and test.end."
_ARCHIVE_AGE_MS = 90 * DAY_MS
_NEVER_MPS = 1000
"""Stands in for the class's wind speed in a plan that gives none, so that no wind reaches it."""


class Availability(ResultModel):
    """The operational time fraction (9.4.1.1). With no known time it has no value."""

    percent: float | None
    worst_percent: float | None = Field(description="With all unknown time taken as non-operational.")
    total_h: float
    non_operational_h: float
    unknown_h: float
    excluded_h: float
    inferred: bool = Field(description="True if it comes from power and wind, for want of a status signal.")


def major_failures(logbook: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in logbook if entry.action == "major_failure" and entry.state == "agreed"]


def wind_uncertainty_mps(wind_mps: float, plan: Plan) -> float:
    """Calibration, the anemometer's behaviour, its mounting and the terrain (9.4 of NREL's test plan)."""
    limits = plan.duration
    percent = math.hypot(limits.anemometer_percent, limits.mounting_percent, limits.terrain_percent)
    return math.hypot(plan.uncertainty.wind_speed_mps, wind_mps * percent / 100)


def sum_hours(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Count the segments of each stretch, keyed by its start. Each month and each major repair starts a stretch."""
    plan, logbook = context.plan, context.logbook
    start_ms, time_class = segments.start_ms, segments.time_class
    repairs_ms = np.array(sorted(to_ms(entry.to) for entry in major_failures(logbook)), dtype=np.int64)
    stage = month_of(start_ms, plan) + repairs_ms.searchsorted(start_ms, side="right")
    breaks = stage[1:] != stage[:-1]
    wind_mps, power_kw = round_for_binning(segments.measured_wind_speed_mps), segments.mean_power_kw
    known, stopped = time_class != TimeClass.unknown.value, time_class == TimeClass.non_operational.value
    producing = known & ~stopped & (power_kw > 0)
    # For the uncertainty: a segment with a start or a stop in it is left out of "surely", and is in "possibly".
    throughout = producing & ~(segments["online"] < 1) & ~(segments["power_kw_min"] <= 0)
    at_times = known & (np.fmax(power_kw, segments["power_kw_max"]) > 0)
    hours = {"producing": producing, "producing_surely": throughout, "producing_possibly": at_times}
    for name, factor in (("above_1_2", 1.2), ("above_1_8", 1.8)):
        from_mps = round(factor * (plan.duration.class_wind_speed_mps or _NEVER_MPS), 6)
        margin_mps = wind_uncertainty_mps(from_mps, plan)
        hours[name] = producing & (wind_mps >= from_mps)
        hours[f"{name}_surely"] = throughout & (wind_mps >= from_mps + margin_mps)
        hours[f"{name}_possibly"] = at_times & (wind_mps >= from_mps - margin_mps)
    turbulent = (wind_mps >= 14.5) & (wind_mps < 15.5) & np.isfinite(segments.turbulence_intensity)
    turbulent &= segments.counts_in(ResultGroup.wind) & complete_in(segments, anemometers(plan), plan)
    stretches = KeyedSums.of(
        first_of_stretch(start_ms, breaks),
        known=known,
        non_operational=stopped,
        excluded=time_class == TimeClass.excluded.value,
        inferred=segments.availability_inferred,
        blind=segments["availability_blind"] == 1,
        with_power=known & np.isfinite(power_kw),
        with_wind=known & np.isfinite(power_kw + wind_mps),
        **hours,
        turbulent=turbulent,
        turbulence=np.where(turbulent, segments.turbulence_intensity, 0),
    )
    return {"hours": stretches, "gusts": _gusts(segments, starts_of_stretches(breaks))}


def _gusts(segments: AssessedSegments, firsts: Ints) -> KeyedSums:
    """Each stretch's highest gust (the first, in a tie), keyed by a time within both the gust and its segment."""
    gust_mps = np.where(np.isnan(segments.gust_mps) | segments.has(Reason.logbook), -1, segments.gust_mps.round(9))
    peaks = [first + stretch.argmax() for first, stretch in zip(firsts, np.split(gust_mps, firsts[1:]), strict=True)]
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


def elapsed_span(inputs: Inputs) -> Span:
    """`tested_span`, and the time without data that has passed since.

    That runs on to `test.end` or, while the test is watched, to now. A plan without any dates does not say that its
    test is still running, so old data under it is an archive, which ends where it ends.
    """
    plan, now, span = inputs.plan, inputs.now, given(inputs.require(tested_span), NO_SEGMENT)
    is_archive = plan.test.start is None and now.time_ms - span.to_ms > _ARCHIVE_AGE_MS
    if plan.test.end is None and (is_archive or not now.is_watching):
        return span
    until_ms = plan.test_span.to_ms if now.time_ms >= plan.test_span.to_ms else now.time_ms - GRACE_MS
    return Span(span.from_ms, max(span.to_ms, start_of(plan, until_ms)))


def _data_span(stretches: KeyedSums, plan: Plan) -> Span:
    """The span of the data, without a few segments over a year from the rest: those come from a reset clock."""
    ends_ms = stretches.keys + stretches["count"].astype(np.int64) * plan.segment_ms
    firsts = starts_of_stretches(stretches.keys[1:] > np.maximum.accumulate(ends_ms)[:-1])
    from_ms, to_ms = stretches.keys[firsts], np.maximum.reduceat(ends_ms, firsts)
    kept = to_ms - from_ms >= min(DAY_MS, (to_ms - from_ms).max() / 10)
    return Span(int(from_ms[kept][0]), int(to_ms[kept][-1]))


def between(sums: KeyedSums, span: Span) -> KeyedSums:
    """The sums whose keys are times in the span."""
    return sums.take(slice(*sums.keys.searchsorted(span)))


def operational_percent(
    *, total_h: float, non_operational_h: float, unknown_h: float, excluded_h: float
) -> float | None:
    """The operational time fraction of 9.4.1.1."""
    judged_h = round(total_h - unknown_h - excluded_h, 9)
    return ratio(100 * round(judged_h - non_operational_h, 9), judged_h)


def availability_in(inputs: Inputs, span: Span) -> Availability:
    """Time for which there is no segment is unknown, unless the logbook gives it a class."""
    plan, stretches = inputs.plan, between(inputs.sums["hours"], span)
    count, logged = (span.to_ms - span.from_ms) // plan.segment_ms, _logged_after_the_data(inputs, span)
    counts = {
        "total_h": count,
        "non_operational_h": stretches.total("non_operational") + logged[TimeClass.non_operational],
        "unknown_h": count - stretches.total("known") - logged[: TimeClass.unknown].sum(),
        "excluded_h": stretches.total("excluded") + logged[TimeClass.excluded],
    }
    at_worst = counts | {"non_operational_h": counts["non_operational_h"] + counts["unknown_h"], "unknown_h": 0}
    return Availability(
        percent=None if stretches.total("blind") else operational_percent(**counts),
        worst_percent=None if stretches.total("blind") else operational_percent(**at_worst),
        inferred=stretches.total("inferred") > 0,
        **{name: each * segment_h(plan) for name, each in counts.items()},
    )


def _logged_after_the_data(inputs: Inputs, span: Span) -> Ints:
    """How many segments' time the logbook gives to each class, in the part of the span that follows the newest."""
    plan, from_ms = inputs.plan, max(span.from_ms, given(inputs.require(tested_span), NO_SEGMENT).to_ms)
    entries = [each for each in inputs.logbook if each.state == "agreed" and each.time_class]
    to_ms = min(span.to_ms, max((each.span.to_ms for each in entries), default=from_ms))
    start_ms = np.arange(from_ms, to_ms, plan.segment_ms)
    classes = np.full(len(start_ms), TimeClass.unknown.value)
    for entry in entries:
        covered = (start_ms < entry.span.to_ms) & (start_ms + plan.segment_ms > entry.span.from_ms)
        classes[covered] = TimeClass[str(entry.time_class)].value
    return np.bincount(classes, minlength=len(TimeClass))


def meets(time: Availability, required_percent: float, plan: Plan) -> bool | None:
    """None while so much time is unknown that it could hide a failure."""
    if time.percent is None:
        return None
    is_doubtful = round(100 * time.unknown_h, 6) > plan.duration.max_unknown_percent * time.total_h
    if is_doubtful and round(time.worst_percent or 0, 9) < required_percent:
        return None
    return round(time.percent, 9) >= required_percent


def availability(inputs: Inputs) -> Availability:
    found = availability_in(inputs, inputs.require(elapsed_span))
    if found.percent is None:
        inputs.reasons["availability.percent"] = (
            "It takes time that is neither unknown nor excluded. Supply turbine_available; or power and wind speed,"
            " with turbine.cut_in_mps in the plan to tell a stop from a calm."
        )
    return found
