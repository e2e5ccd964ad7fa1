"""Give each segment its time class for the duration test (NREL 9.4.1.1), from the status signal or power and wind."""

from math import ceil
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import STANDSTILL_MPS, STILL_CUP_SD_MPS
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, cut_in_mps, cut_out_mps, good_wind_from_mps
from stream_calc.segments.meters import MeterFinding
from stream_calc.segments.proposed import running_is_in_doubt
from stream_calc.segments.rules import RuleInput
from stream_calc.segments.table import AssessedSegments, TimeClass
from stream_calc.times import DAY_MS, HOUR_MS

_ALLOWED_GAPS_MS = 3 * HOUR_MS
"""So much missing data does not end a stretch that is taken to last a day."""
_LOWEST_CUT_OUT_MPS = 20
"""For a plan without a cut-out speed, whose curve may simply end early."""
_RESTART_SHARE_OF_CUT_OUT = 0.8
"""After a storm, a turbine that is available waits for the wind to fall about this far."""


class TimeClasses(NamedTuple):
    """Each field is a column of the assessed segments."""

    time_class: Ints
    status_contradicted: Mask
    """The status says available, but the turbine gave no power in good wind, for long enough to doubt it."""
    in_brief_stop: Mask
    """In an inferred stop of under a day. Two late starts look the same, so the calm within stays in the curves."""
    stood_still: Mask
    """It was stopped, though its power reads just above 0, or a signal says on line or available."""
    class_without_alerts: Ints
    """The class if no sensor were in doubt. Alerts use this one, since they raise those doubts."""


def idle_reach_ms(plan: Plan) -> int:
    """How far one segment can affect another's class. That effect never passes a segment with production."""
    hours = plan.duration.max_calm_hours + plan.duration.max_idle_hours
    return (ceil((hours * HOUR_MS + DAY_MS + _ALLOWED_GAPS_MS) / plan.segment_ms) + 2) * plan.segment_ms


def time_classes(inputs: RuleInput, inferred: bool) -> TimeClasses:
    """Classify by the availability signal or, if `inferred`, by power and wind.

    Unknown outranks non-operational, which outranks excluded. An agreed logbook entry overrides them all, and a later
    entry an earlier one.
    """
    plan, segments, limits = inputs.plan, inputs.segments, inputs.plan.duration
    excluded = segments["system_available"].round(9) < limits.min_available_share
    excluded |= (segments["power_limit_kw"] <= 0) & ~(segments.output_kw > 0)
    contradicted, brief = np.zeros((2, len(segments)), dtype=np.bool_)
    if inferred:
        unknown, stopped = _unknown_and_stopped_by_power(plan, segments, excluded)
        brief = stopped & ~_lasts_a_day(segments, stopped)
    else:
        available = segments["turbine_available"]
        known = np.isfinite(available) & (segments["turbine_available_share"] > limits.unknown_sample_share + 1e-9)
        stopped = available.round(9) < limits.min_available_share
        contradicted = _idle_for_too_long(plan, segments, known & ~stopped & ~excluded)
        unknown = ~known | contradicted | _idle_without_anemometers(plan, segments, ~stopped & ~excluded)
    air_c = segments["air_temperature_c"]
    unknown |= (air_c < limits.min_temperature_c) | (air_c > limits.max_temperature_c)
    unknown |= segments["logger_battery_v"].round(9) <= limits.min_battery_v
    classes = np.full(len(segments), TimeClass.operational.value)
    classes[excluded] = TimeClass.excluded.value
    classes[stopped] = TimeClass.non_operational.value
    classes[unknown] = TimeClass.unknown.value
    doubted = running_is_in_doubt(plan, segments, inputs.logbook, inferred)
    for entry in inputs.logbook:
        if entry.state == "agreed" and entry.time_class:
            covered = inputs.segments.overlapping_any([entry.span])
            classes[covered], brief[covered], doubted[covered] = TimeClass[entry.time_class].value, False, False
    said_on_line = segments["online"].round(9) >= plan.rules.min_online_share
    stood_still = contradicted | _idle_for_too_long(plan, segments, said_on_line)
    stood_still |= stopped & (segments.output_kw <= 0) & np.isnan(segments["online"])
    final = np.where(doubted, TimeClass.unknown.value, classes)
    return TimeClasses(final, contradicted, brief & ~unknown, stood_still, classes)


def ran_by_the_meter(segments: AssessedSegments) -> Mask:
    """Where there is no power, but the meter ran on."""
    mismatch = segments["meter_findings"].astype(np.int64) & MeterFinding.system_mismatch.value > 0
    return (segments.output_kw <= 0) & mismatch


def _lasts_a_day(segments: AssessedSegments, marked: Mask) -> Mask:
    return _stretches_without_production(segments, marked, DAY_MS // segments.length_ms, DAY_MS + _ALLOWED_GAPS_MS)


def _unknown_and_stopped_by_power(plan: Plan, segments: AssessedSegments, excluded: Mask) -> tuple[Mask, Mask]:
    """Infer which segments are unknown, and which are stops of the turbine's own: those that are not `excluded`.

    Without a cut-in speed a stop cannot be told from a calm, so both are unknown. So is a segment without
    power in which the meter ran on.
    """
    power_kw, wind_mps = segments.output_kw, _wind_by_any_anemometer_mps(plan, segments)
    meter_ran_on = ran_by_the_meter(segments)
    idle = (power_kw <= 0) & ~excluded & ~meter_ran_on
    unknown = np.isnan(power_kw + wind_mps) | meter_ran_on
    if cut_in_mps(plan) is None:
        return unknown | idle, idle
    longest_ms = plan.duration.max_calm_hours * HOUR_MS + 2 * plan.segment_ms
    stopped = idle & _is_good_wind(plan, wind_mps)
    stopped |= idle & _stretches_without_production(segments, stopped, 2, longest_ms)
    unknown |= _idle_without_anemometers(plan, segments, idle)
    return unknown & ~stopped, stopped


def _idle_without_anemometers(plan: Plan, segments: AssessedSegments, among: Mask) -> Mask:
    """A day without power in which no cup turns is no calm. They are iced or dead, and could hide a stop."""
    idle = among & segments.idled
    if not idle.any():
        return idle
    still = idle & (_wind_by_any_anemometer_mps(plan, segments) < STANDSTILL_MPS)
    return still & _lasts_a_day(segments, still)


def _idle_for_too_long(plan: Plan, segments: AssessedSegments, said_available: Mask) -> Mask:
    """Stretches without power, despite `said_available`, that hold `duration.max_idle_hours` of good wind."""
    limits, idle = plan.duration, said_available & segments.idled
    if not idle.any():
        return idle
    windy = idle & _is_good_wind(plan, _wind_by_any_anemometer_mps(plan, segments), _RESTART_SHARE_OF_CUT_OUT)
    within_ms = (limits.max_calm_hours + limits.max_idle_hours) * HOUR_MS
    return idle & _stretches_without_production(
        segments, windy, ceil(limits.max_idle_hours * HOUR_MS / plan.segment_ms), within_ms
    )


def _is_good_wind(plan: Plan, wind_mps: Floats, share_of_cut_out: float = 1) -> Mask:
    from_mps = good_wind_from_mps(plan)
    if from_mps is None:
        return np.zeros(len(wind_mps), dtype=np.bool_)
    cut_out = plan.turbine.cut_out_mps or max(cut_out_mps(plan) or np.inf, _LOWEST_CUT_OUT_MPS)
    return (wind_mps >= from_mps) & (wind_mps < share_of_cut_out * cut_out)


def _stretches_without_production(segments: AssessedSegments, marked: Mask, count: int, within_ms: float) -> Mask:
    """Mark each stretch that holds `count` marked segments, spans at most `within_ms`, and has no production."""
    places = np.flatnonzero(marked)
    firsts, lasts = places[: max(len(places) - count + 1, 0)], places[count - 1 :]
    if not len(firsts):
        return np.zeros(len(segments), dtype=np.bool_)
    produced = np.cumsum(segments.produced)
    joined = (produced[firsts] == produced[lasts]) & (segments.end_ms[lasts] - segments.start_ms[firsts] <= within_ms)
    opened, closed = (np.bincount(each[joined], minlength=len(segments) + 1) for each in (firsts, lasts + 1))
    return np.cumsum(opened - closed)[:-1] > 0


def _wind_by_any_anemometer_mps(plan: Plan, segments: AssessedSegments) -> Floats:
    """Vm while the cups agree. Otherwise the higher, as a faulty cup reads low, unless that one alone is stuck.

    Where no cup turns, the nacelle's anemometer or one at another height stands in.
    """
    one, other = anemometers(plan)[0], anemometers(plan)[-1]
    one_stuck, other_stuck = (_is_stuck(segments, cup) for cup in (one, other))
    wind_mps = np.fmax(
        np.where(one_stuck & ~other_stuck & np.isfinite(segments[other]), np.nan, segments[one]),
        np.where(other_stuck & ~one_stuck & np.isfinite(segments[one]), np.nan, segments[other]),
    )
    agree = np.isfinite(segments.measured_wind_speed_mps) & ~segments.cups_disagree
    wind_mps = np.where(agree, segments.measured_wind_speed_mps, wind_mps)
    for spare in ("turbine_wind_speed_mps", *(plan.shear.heights_m if plan.shear else ())):
        if spare not in (one, other):
            wind_mps = np.where(wind_mps >= STANDSTILL_MPS, wind_mps, np.fmax(wind_mps, segments[spare]))
    return round_for_binning(wind_mps)


def _is_stuck(segments: AssessedSegments, cup: str) -> Mask:
    """By its standard deviation or, without one, by a mean that repeats."""
    mean_mps, deviation_mps = segments[cup], segments[f"{cup}_sd"]
    repeats = np.concatenate(([False], mean_mps[1:] == mean_mps[:-1]))
    return (deviation_mps < STILL_CUP_SD_MPS) | (np.isnan(deviation_mps) & repeats)
