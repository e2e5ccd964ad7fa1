"""Turn cumulative meter readings into the energy of each segment (PTC 42 5.4)."""

from enum import IntFlag, auto
from math import inf
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask, next_values, previous_values
from stream_calc.plan import Plan
from stream_calc.plan.derived import rated_power_kw
from stream_calc.readings.calibration import calibrations
from stream_calc.segments.statistics import RECORDED
from stream_calc.segments.table import Segments
from stream_calc.times import HOUR_MS, MINUTE_MS

_NEAR_EDGE_MS = MINUTE_MS
_WHOLE_STEP_SHARE = 0.9
"""Of mean power times time. Next to a frozen reading, a smaller step is taken to be incomplete."""
_NEXT = "_next"
"""The suffix of the open segment's first reading, which is kept with the closed segment before it."""


class MeterFinding(IntFlag):
    """What one step of a meter shows. The findings of a whole test tell whether its meters can be used at all."""

    system_mismatch = auto()
    """It is far from mean power times time."""
    system_works = auto()
    """It is near that, and uses the meter's last digit."""
    auxiliary_falls = auto()
    auxiliary_rises = auto()


class MeterEnergy(NamedTuple):
    """What one meter gives for each segment."""

    energy_kwh: Floats
    """NaN where the meter gives none."""
    span: Ints
    """Segments between the same two readings have the same number. One with no energy has a number of its own."""
    awaited: Mask
    """Whether the reading that ends the segment's span may still come."""
    findings: Ints
    """Bits of `MeterFinding`."""


def meter_energy(
    plan: Plan, segments: Segments, channel: str, power_kw: Floats | None, latest_end_ms: int
) -> MeterEnergy:
    """Share each step of the meter among its segments, by power (eq. 6a), or by time if that sums to 0 or less.

    `power_kw` is None for the auxiliary meter, which is always shared by time.
    """
    edge_ms, reading_kwh, sampled = _readings_at_edges(plan, segments, channel)
    gap_ms = plan.rules.max_meter_gap_minutes * MINUTE_MS
    between_ms = np.diff(edge_ms)
    steps_kwh = np.where(between_ms <= gap_ms, _step_kwh(plan, np.diff(reading_kwh), between_ms), np.nan)
    span = edge_ms.searchsorted(segments.start_ms, side="right")
    step_kwh = np.concatenate(([np.nan], steps_kwh, [np.nan]))[span]
    share = 1 / np.bincount(span)[span]
    calibration = calibrations(plan).get(channel)
    slope = calibration.at(segments.start_ms)[0] if calibration else 1.0
    counted_kwh = step_kwh * slope
    if power_kw is None:
        falls, rises = counted_kwh < 0, counted_kwh > 0
        findings = falls * MeterFinding.auxiliary_falls.value | rises * MeterFinding.auxiliary_rises.value
    else:
        total_kw = np.bincount(span, power_kw).astype(np.float64)[span]
        share = np.divide(power_kw, total_kw, out=share, where=total_kw > 1e-9)
        power_kwh = total_kw * segments.hours_each
        findings = _against_power(plan, step_kwh, counted_kwh, power_kwh)
        faulty = findings & MeterFinding.system_mismatch.value > 0
        if len(frozen := span[faulty & (step_kwh == 0)]):  # a meter seldom stops or starts again just as it is read
            faulty |= np.isin(span, [frozen - 1, frozen + 1]) & (counted_kwh < _WHOLE_STEP_SHARE * power_kwh)
        step_kwh = np.where(faulty, np.nan, step_kwh)
    share *= slope
    awaited = span == len(edge_ms)
    # A sample for the latest edge may yet come, in the segment after it.
    awaited &= len(edge_ms) > 0 and edge_ms[-1] + gap_ms >= latest_end_ms + (0 if sampled[-1] else segments.length_ms)
    own_number = len(edge_ms) + 1 + np.arange(len(span))
    return MeterEnergy(step_kwh * share, np.where(np.isnan(step_kwh), own_number, span), awaited, findings)


def _against_power(plan: Plan, step_kwh: Floats, counted_kwh: Floats, power_kwh: Floats) -> Ints:
    """The `MeterFinding` bits of each step, from comparing it with mean power times time.

    The limits are wide, as the meter is net of the turbine's own use: the PTC's own sample counts 55 %.
    """
    rules, count_kwh = plan.rules, plan.rules.meter_resolution_kwh
    factor, margin_kwh = rules.meter_mismatch_factor, 2 * count_kwh + 1e-9
    too_low = (power_kwh > margin_kwh) & (counted_kwh < power_kwh / factor)
    too_high = (counted_kwh > margin_kwh) & (counted_kwh > power_kwh * factor)
    mismatch = (too_low | too_high) & (np.abs(counted_kwh - power_kwh) > margin_kwh)
    tens_of_counts = step_kwh / (10 * count_kwh or 1)
    uses_last_digit = np.abs(tens_of_counts - tens_of_counts.round()) > 1e-6
    works = ~mismatch & (power_kwh > factor * margin_kwh) & uses_last_digit
    return mismatch * MeterFinding.system_mismatch.value | works * MeterFinding.system_works.value


def why_unusable(plan: Plan, findings: int) -> str | None:
    """What is wrong, if a whole test's `MeterFinding` bits show that even its plausible steps cannot be trusted."""
    found = MeterFinding(findings)
    if MeterFinding.system_mismatch in found and MeterFinding.system_works not in found:
        return (
            "The system energy meter does not follow the power. If it counts in steps of more than"
            f" {plan.rules.meter_resolution_kwh:g} kWh, give their size as rules.meter_resolution_kwh. Otherwise check"
            ' its unit and sign, or set rules.energy = "power".'
        )
    if MeterFinding.auxiliary_falls in found and MeterFinding.auxiliary_rises not in found:
        return (
            "The auxiliary energy meter only falls, so it has the wrong sign. Give auxiliary_energy_kwh an entry"
            " in [[instruments]] with slope = -1."
        )
    return None


def without_open_segment(plan: Plan, segments: Segments) -> Segments:
    """Drop the last segment, which is open, but keep a meter reading at its start: that ends the span before."""
    closed = segments.take(slice(-1))
    if plan.rules.energy != "meter" or not len(closed) or closed.end_ms[-1] != segments.start_ms[-1]:
        return closed
    columns, is_last = closed.columns(), np.arange(len(closed)) == len(closed) - 1
    for channel in ("system_energy_kwh", "auxiliary_energy_kwh"):
        if segments[f"{channel}_first_ms"][-1] - segments.start_ms[-1] <= _NEAR_EDGE_MS:
            for unit in ("", "_ms"):
                columns[channel + _NEXT + unit] = np.where(is_last, segments[f"{channel}_first{unit}"][-1], np.nan)
    return Segments.of(closed.length_ms, closed.start_ms, columns)


def _step_kwh(plan: Plan, change_kwh: Floats, between_ms: Floats | Ints) -> Floats:
    """The energy that a change of the reading stands for; NaN if the turbine cannot have made it."""
    rules, rated_kw = plan.rules, rated_power_kw(plan) or inf
    one_percent_kwh = np.maximum(between_ms, 1) * (rated_kw / HOUR_MS / 100)
    highest = one_percent_kwh * rules.max_meter_step_percent + rules.meter_resolution_kwh
    lowest = -one_percent_kwh * rules.max_meter_reverse_percent - rules.meter_resolution_kwh
    if rollover := rules.meter_rollover_kwh:
        lowest = np.maximum(lowest, -rollover / 2)
        change_kwh = change_kwh + rollover * (change_kwh < lowest) - rollover * (change_kwh > highest)
    return np.where((change_kwh >= lowest) & (change_kwh <= highest), change_kwh, np.nan)


def _readings_at_edges(plan: Plan, segments: Segments, channel: str) -> tuple[Ints, Floats, Mask]:
    """The segments' edges that have a reading, the readings, and which of them come from samples."""
    at_end = segments[channel + RECORDED]
    if f"{channel}_first" not in segments.names and channel + _NEXT not in segments.names:
        given = np.isfinite(at_end)
        return segments.end_ms[given], at_end[given], np.zeros(np.count_nonzero(given), dtype=np.bool_)
    start_ms = np.append(segments.start_ms, segments.end_ms[-1])
    sampled_start, sampled_end = _sampled_edges(plan, segments, channel, start_ms)
    readings = np.concatenate((sampled_start, sampled_end[:-1], at_end))
    given = np.isfinite(readings)
    edge_ms, first = np.unique(np.concatenate((start_ms, segments.end_ms, segments.end_ms))[given], return_index=True)
    return edge_ms, readings[given][first], np.flatnonzero(given)[first] <= 2 * len(segments)


def _sampled_edges(plan: Plan, segments: Segments, channel: str, start_ms: Ints) -> tuple[Floats, Floats]:
    """Estimate the readings at the start and the end of these segments, and of the open one after them.

    A sample near an edge is extrapolated to it, at the rate towards the sample on the edge's other side or, with none
    there, at the segment's own rate.
    """
    first, first_ms, last, last_ms = (
        np.append(segments[channel + end + unit], segments[channel + _NEXT + unit][-1])
        for end in ("_first", "_last")
        for unit in ("", "_ms")
    )
    own_rate = _rate_kwh_per_ms(plan, last - first, last_ms - first_ms)
    (before, before_ms), (after, after_ms) = previous_values(last, last_ms), next_values(first, first_ms)
    into, out_of = (
        _rate_kwh_per_ms(plan, first - before, first_ms - before_ms),
        _rate_kwh_per_ms(plan, after - last, after_ms - last_ms),
    )
    late_ms, early_ms = first_ms - start_ms, start_ms + segments.length_ms - last_ms
    at_start = first - late_ms * _rate_or(into, own_rate)
    at_end = last + early_ms * _rate_or(out_of, own_rate)
    return np.where(late_ms <= _NEAR_EDGE_MS, at_start, np.nan), np.where(early_ms <= _NEAR_EDGE_MS, at_end, np.nan)


def _rate_kwh_per_ms(plan: Plan, change_kwh: Floats, between_ms: Floats) -> Floats:
    usable = (between_ms > 0) & (between_ms <= plan.rules.max_meter_gap_minutes * MINUTE_MS + 2 * _NEAR_EDGE_MS)
    return _step_kwh(plan, change_kwh, between_ms) / np.where(usable, between_ms, np.nan)


def _rate_or(rate: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(rate), np.where(np.isnan(otherwise), 0.0, otherwise), rate)
