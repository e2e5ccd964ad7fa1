"""The rules that say which results a segment counts in. One table serves the calculation, dashboard and report."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.formulas.bins import round_for_binning
from stream_calc.logbook import Entry
from stream_calc.plan import Plan, PowerCurve
from stream_calc.plan.derived import anemometers, cut_in_mps, cut_out_mps, reference_of
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.readings.calibration import swap_times_ms
from stream_calc.segments.conditions import in_arcs, is_all_round, needs_vane
from stream_calc.segments.meters import why_unusable
from stream_calc.segments.power_limits import cap_segments, curtailed, flat_below_rated, highest_power_kw
from stream_calc.segments.proposed import suspect, under_a_cap, wind_is_suspect
from stream_calc.segments.sample_bins import PREFIX
from stream_calc.segments.table import (
    AssessedSegments,
    Reason,
    ResultGroup,
    TimeClass,
    complete_in,
)
from stream_calc.times import Span

_ENERGY, _CURVES, _GUARANTEE, _ASTM, _DEGRADATION, _WIND = ResultGroup
_ALL_BUT_WIND = _ENERGY | _CURVES | _GUARANTEE | _ASTM | _DEGRADATION
_ALL = _ALL_BUT_WIND | _WIND

_STAND_INS = {
    "air_density_kgm3": "test_density_kgm3",
    "air_temperature_c": "test_temperature_c",
    "air_pressure_hpa": "test_pressure_hpa",
    "power_kw": "mean_power_kw",
}
_LEVEL_SHARE = 0.01
"""A curve has levelled off when it is this near to rated power, or rises by no more than this share for each m/s."""
_FIRST_ROW_SHARE = 0.08
"""A curve whose first row has more than this share of its top power starts above cut-in. PTC 42's has 7 %."""
_LIGHT_WIND_MPS = 5.0
"""For a plan that gives no cut-in speed. Nearly every turbine has started by then."""


class Seen(NamedTuple):
    """What the whole test has shown, where that bears on a single segment."""

    meter_signs: int = 0
    """Bits of `MeterSign`."""
    power_tenths: int = 0
    """The highest mean power, in tenths of rated."""


class RuleInput(NamedTuple):
    """The segments that a rule judges, with the plan and the logbook."""

    plan: Plan
    segments: AssessedSegments
    logbook: Sequence[Entry]
    has_density: bool = True
    """Whether any segment of the whole test has an air density."""
    seen: Seen = Seen()

    def overlapping(self, spans: Sequence[Span]) -> Mask:
        """Which segments overlap any of the spans."""
        return self.segments.overlapping_any(spans)


class Rule(NamedTuple):
    reason: str
    label: str
    clause: str
    explanation: str
    applies: Callable[[RuleInput], Mask] | None
    """None for the rules on runs, which `reasons_and_states` applies to the segments that the others accept."""
    keeps_from: ResultGroup
    unless: Mapping[ResultGroup, Callable[[RuleInput], Mask]] = {}
    """Exceptions: some of those groups, and the segments that count in them all the same."""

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
    return limits_without_value(plan, segments) | found


def limits_without_value(plan: Plan, segments: AssessedSegments) -> dict[str, Mask]:
    """For each limited channel, where it has no value. A missing wind speed or density has a reason of its own."""
    excused = {
        "power_factor": np.isfinite(segments["reactive_power_kvar"]),  # then it lacks only where no current flows
        "turbulence_intensity": segments.measured_wind_speed_mps <= 0,
    }
    return {
        limit.channel: np.isnan(_limited_values(segments, limit.channel)) & ~excused.get(limit.channel, np.False_)
        for limit in plan.rules.limits
        if limit.channel not in ("test_wind_speed_mps", "air_density_kgm3")
    }


def _limited_values(segments: AssessedSegments, channel: str) -> Floats:
    """The air may be read only hourly, and is interpolated in between. A meter may stand in for power."""
    return np.where(np.isnan(segments[channel]), segments[_STAND_INS.get(channel, channel)], segments[channel])


def _incomplete(inputs: RuleInput) -> Mask:
    return np.asarray(np.logical_or.reduce(list(incomplete_channels(inputs.plan, inputs.segments).values())))


def _logbook(inputs: RuleInput) -> Mask:
    return inputs.overlapping(
        [each.span for each in inputs.logbook if each.state == "agreed" and each.action == "reject"]
    )


def _instrument_swap(inputs: RuleInput) -> Mask:
    return inputs.overlapping([Span(time_ms, time_ms + 1) for time_ms in swap_times_ms(inputs.plan)])


def _wind_is_measured(inputs: RuleInput) -> Mask:
    """Some anemometer is complete, and so is the vane if the plan excludes sectors."""
    plan, segments = inputs.plan, inputs.segments
    cups = (*anemometers(plan), *(plan.shear.heights_m if plan.shear else ()))
    vane = ["wind_direction_deg"] if invalid_sectors_deg(plan) else []
    return np.asarray(np.logical_or.reduce([complete_in(segments, [cup, *vane], plan) for cup in cups]))


def _has_astm_readings(inputs: RuleInput) -> Mask:
    """ASTM E1240 takes single samples and sound levels, so part of a segment is of use to it (8.2)."""
    names = (f"{PREFIX}0:samples", f"{PREFIX}dropped", *(inputs.plan.astm.noise_channels or ()))
    found = np.logical_or.reduce([np.isfinite(inputs.segments[name]) for name in names])
    return np.asarray(found & ~np.any(list(limits_without_value(inputs.plan, inputs.segments).values()), axis=0))


def _not_online(inputs: RuleInput) -> Mask:
    segments, min_share = inputs.segments, inputs.plan.rules.min_online_share
    online, available = segments["online"], np.fmin(segments["turbine_available"], segments["system_available"])
    stopped = (segments.mean_power_kw <= 0) | (available.round(9) < min_share)
    return (online.round(9) < min_share) | (np.isnan(online) & stopped)


def _idles_by_design(inputs: RuleInput) -> Mask:
    """In light wind or above cut-out, no power is a point of the curve."""
    plan, segments, cut_in = inputs.plan, inputs.segments, cut_in_mps(inputs.plan)
    light_mps = _LIGHT_WIND_MPS if cut_in is None else round(cut_in + plan.duration.cut_in_margin_mps, 6)
    wind_mps = round_for_binning(segments.measured_wind_speed_mps)
    outside_range = (wind_mps < light_mps) | (wind_mps >= (cut_out_mps(plan) or np.inf))
    operational = np.equal(segments.time_class, TimeClass.operational.value)
    return outside_range & (operational | np.equal(segments["in_brief_stop"], 1))


def _not_operational(inputs: RuleInput) -> Mask:
    """Only where no plainer reason says so."""
    other_class = np.not_equal(inputs.segments.time_class, TimeClass.operational.value)
    return other_class & ~_not_online(inputs) & ~_incomplete(inputs)


def _class_is_unknown(inputs: RuleInput) -> Mask:
    return np.equal(inputs.segments.time_class, TimeClass.unknown.value)


def _invalid_sector(inputs: RuleInput) -> Mask:
    return in_arcs(inputs.segments["wind_direction_deg"], invalid_sectors_deg(inputs.plan))


def _disagreement(inputs: RuleInput) -> Mask:
    return inputs.segments.cups_disagree & (inputs.plan.rules.anemometer_disagreement == "reject")


def _no_density(inputs: RuleInput) -> Mask:
    reference, density = reference_of(inputs.plan), inputs.segments.test_density_kgm3
    return ~reference.covers(density) if reference else np.isnan(density)


def _test_has_no_density(inputs: RuleInput) -> Mask:
    return np.full(len(inputs.segments), not inputs.has_density)


def _no_humidity(inputs: RuleInput) -> Mask:
    return np.isnan(inputs.segments.curve_density_kgm3) & ~np.isnan(inputs.segments.test_density_kgm3)


def _no_correction(inputs: RuleInput) -> Mask:
    options, segments = inputs.plan.iec, inputs.segments
    lacking = np.isnan(segments.turbulence_intensity) & options.normalise_turbulence
    if options.wind == "rews":
        lacking |= ~complete_in(segments, ("rews_mps", *inputs.plan.rotor_heights_m), inputs.plan)
    return lacking & (segments.test_wind_speed_mps > 0)


def _meter_fault(inputs: RuleInput) -> Mask:
    segments, unusable = inputs.segments, why_unusable(inputs.plan, inputs.seen.meter_signs) is not None
    return (np.isnan(segments.measured_kwh) | unusable) & (inputs.plan.rules.energy == "meter")


def _outside_limits(inputs: RuleInput) -> Mask:
    found = np.zeros(len(inputs.segments), dtype=np.bool_)
    for limit in inputs.plan.rules.limits:
        values = _limited_values(inputs.segments, limit.channel).round(6)
        found |= values < (-np.inf if limit.min is None else limit.min)
        found |= values > (np.inf if limit.max is None else limit.max)
    return found


def _impossible_power(inputs: RuleInput) -> Mask:
    return inputs.segments.mean_power_kw > highest_power_kw(inputs.segments.test_wind_speed_mps, inputs.plan)


def _curtailed(inputs: RuleInput) -> Mask:
    return curtailed(inputs.plan, inputs.segments)


def unexplained_flat_power(inputs: RuleInput) -> Ints:
    """For how many segments the power lies flat: `cap_segments`, 2 if more briefly, or 0.

    The logbook is no explanation here: agreeing the alert's proposal must not retract the alert.
    """
    found = np.zeros(len(inputs.segments), dtype=np.int64)
    for count in (2, cap_segments(inputs.plan)):
        found[flat_below_rated(inputs.plan, inputs.segments, inputs.seen.power_tenths, count)] = count
    for explains in (_curtailed, _outside_limits, _not_online, _invalid_sector) if found.any() else ():
        found[explains(inputs)] = 0
    return found


def _power_capped(inputs: RuleInput) -> Mask:
    """It takes the alert, which remembers more than a window holds, to tell a cap from wear and from chance."""
    return (inputs.segments.flat_power_segments > 0) & under_a_cap(inputs.segments, inputs.logbook)


def _suspect(inputs: RuleInput) -> Mask:
    return suspect(inputs.plan, inputs.segments, inputs.logbook)


def _wind_is_trusted(inputs: RuleInput) -> Mask:
    return ~wind_is_suspect(inputs.plan, inputs.segments, inputs.logbook)


def _no_adjustment(inputs: RuleInput) -> Mask:
    table, direction_deg = inputs.plan.site.wind_adjustment, inputs.segments["wind_direction_deg"]
    if calibration := inputs.plan.site.calibration:
        return np.isfinite(direction_deg) & ~in_arcs(direction_deg, [each.arc_deg for each in calibration.sectors])
    if table is None or is_all_round(table):
        return np.zeros(len(direction_deg), dtype=np.bool_)
    return np.isfinite(direction_deg) & ~in_arcs(direction_deg, table.sectors_deg)


def _outside_reference(inputs: RuleInput) -> Mask:
    wind_mps, curve = round_for_binning(inputs.segments.test_wind_speed_mps), inputs.plan.reference.power_curve
    outside = wind_mps > covered_up_to_mps(inputs.plan)
    if curve and min(curve.power_kw[0]) > _FIRST_ROW_SHARE * max(map(max, curve.power_kw)):
        outside |= wind_mps < curve.speeds_mps[0]
    return outside


def covered_up_to_mps(plan: Plan) -> float:
    """The highest wind speed for which the reference curve says what power is due."""
    curve = plan.reference.power_curve
    return np.inf if curve is None or _holds_beyond_last_row(plan, curve) else curve.speeds_mps[-1]


def _holds_beyond_last_row(plan: Plan, curve: PowerCurve) -> bool:
    """The curve has come down to a cut-out of its own, or has levelled off and the plan gives the cut-out."""
    before_kw, last_kw = np.array(curve.power_kw[-2:])
    rise_kw = (last_kw - before_kw) / (curve.speeds_mps[-1] - curve.speeds_mps[-2])
    at_rated = last_kw >= (1 - _LEVEL_SHARE) * (plan.turbine.rated_power_kw or np.inf)
    is_level = (rise_kw <= _LEVEL_SHARE * last_kw) | (at_rated & (plan.turbine.regulation == "pitch"))
    return bool((last_kw <= 0).all() or (plan.turbine.cut_out_mps and is_level.all()))


RULES = (
    Rule(
        "outside_test",
        "Outside the test",
        "PTC 42 3.11.2",
        "It begins before the test's start or ends after its end. It is shown, and counts in no result.",
        _outside_test,
        _ALL,
    ),
    Rule(
        "incomplete",
        "Incomplete",
        "PTC 42 3.14",
        "A declared anemometer, power, or the vane where the plan has sectors, is missing or has too few samples; or a"
        " channel that the plan limits has no value.",
        _incomplete,
        _ALL,
        unless={_WIND: _wind_is_measured, _ASTM: _has_astm_readings},
    ),
    Rule(
        "logbook",
        "Rejected in the logbook",
        "PTC 42 3.14, 3.15",
        "An agreed logbook entry rejects a period that overlaps it.",
        _logbook,
        _ALL,
    ),
    Rule(
        "instrument_swap",
        "Instrument swap",
        "PTC 42 3.17",
        "One instrument took another's place during it.",
        _instrument_swap,
        _ALL,
    ),
    Rule(
        "not_online",
        "Not on line",
        "PTC 42 3.12.1",
        "The turbine was not on line throughout; without an on-line signal, it was not available or gave no power.",
        _not_online,
        _ALL_BUT_WIND,
        unless={_CURVES | _ASTM: _idles_by_design},
    ),
    Rule(
        "invalid_sector",
        "Invalid sector",
        "PTC 42 4.3.2",
        "The mean wind direction lies in a sector that the plan excludes.",
        _invalid_sector,
        _ALL,
    ),
    Rule(
        "anemometer_disagreement",
        "Anemometers disagree",
        "PTC 42 4.2.2",
        "The two anemometers' means differ by more than the plan allows.",
        _disagreement,
        _ALL,
    ),
    Rule(
        "no_density",
        "No air density",
        "PTC 42 5.5",
        "It has no air density, or one outside the columns of the reference table.",
        _no_density,
        _ALL_BUT_WIND,
        unless={_DEGRADATION | _ASTM: _test_has_no_density},
    ),
    Rule(
        "meter_fault",
        "No metered energy",
        "PTC 42 5.4",
        "The meter gives no energy for it: a reading is missing, or a step is more than the turbine can make, or far"
        " from mean power times time.",
        _meter_fault,
        _ENERGY,
    ),
    Rule(
        "impossible_power",
        "Impossible power",
        "PTC 42 3.14",
        "Its mean power is further above the rating than the turbine can go.",
        _impossible_power,
        _ALL_BUT_WIND,
    ),
    Rule(
        "outside_limits",
        "Outside agreed limits",
        "PTC 42 3.10",
        "A channel, the power factor or the turbulence is outside limits that the plan sets.",
        _outside_limits,
        _ALL_BUT_WIND,
    ),
    Rule(
        "curtailed",
        "Curtailed",
        "PTC 42 3.10",
        "The power limit was under rated power, and the wind could reach that limit.",
        _curtailed,
        _ALL_BUT_WIND,
    ),
    Rule(
        "no_adjustment",
        "No wind adjustment",
        "PTC 42 5.2",
        "The plan's table of wind adjustments, or its site calibration, lacks its direction.",
        _no_adjustment,
        _ALL_BUT_WIND,
    ),
    Rule(
        "outside_reference",
        "Beyond the reference curve",
        "PTC 42 5.3.1",
        "The wind is beyond the reference curve's rows, so there is no power to compare with.",
        _outside_reference,
        _ENERGY | _GUARANTEE,
    ),
    Rule(
        "between_readings",
        "Between meter readings",
        "PTC 42 5.4.1",
        "It lies between the same two meter readings as a rejected segment, and a run starts and ends on a reading.",
        None,
        _ENERGY,
    ),
    Rule(
        "short_run",
        "Short run",
        "PTC 42 3.12",
        "It belongs to an unbroken series of otherwise valid segments that is shorter than the minimum run.",
        None,
        _ENERGY,
    ),
    Rule(
        "suspect",
        "Suspect sensor",
        "PTC 42 3.14",
        "An alert of icing or of a stuck sensor covers it. It waits until the rejection proposed in the logbook is"
        " agreed or withdrawn.",
        _suspect,
        _ALL,
        unless={_WIND: _wind_is_trusted},
    ),
    Rule(
        "power_capped",
        "Power capped",
        "NREL 9.4.1.2",
        "Power lay flat below rated for an hour or more, in wind that gives more, and nothing explains it.",
        _power_capped,
        _DEGRADATION,
    ),
    Rule(
        "not_operational",
        "Not operational time",
        "NREL 9.4.1.1",
        "The turbine gave power, but its time is classed as non-operational, excluded or unknown.",
        _not_operational,
        _ALL_BUT_WIND & ~_ENERGY,
        unless={_ASTM: _class_is_unknown},
    ),
    Rule(
        "no_humidity",
        "No humidity",
        "IEC 61400-12-1",
        "The plan asks for the density of moist air, and it has no humidity.",
        _no_humidity,
        _CURVES,
    ),
    Rule(
        "no_correction",
        "No rotor or turbulence correction",
        "IEC 61400-12-1",
        "It lacks the rotor-equivalent wind speed or the turbulence, by which the plan corrects the curve.",
        _no_correction,
        _CURVES,
    ),
)
"""Totals count a segment once, under the first rule that rejects it."""


def apply_rules(inputs: RuleInput) -> tuple[Ints, Ints]:
    """Each segment's `Reason` bits, and the bits of each `ResultGroup` that they keep it from. Runs come later."""
    reasons, kept_from = np.zeros((2, len(inputs.segments)), dtype=np.int64)
    for rule in RULES:
        if rule.applies and (applies := rule.applies(inputs)).any():
            reasons[applies] |= rule.bit
            excepted = sum(groups.value * where(inputs) for groups, where in rule.unless.items())
            kept_from |= applies * (rule.keeps_from.value & ~excepted)
    return reasons, kept_from


GROUP_LABELS = {
    _ENERGY: "TER, test power curve and AER",
    _CURVES: "IEC power curve",
    _GUARANTEE: "Guaranteed mean power",
    _ASTM: "ASTM curve and noise",
    _DEGRADATION: "Degradation",
    _WIND: "Shear, correlation and turbulence",
}


def groups_in(bits: int) -> list[str]:
    """The names of the groups in a segment's `ResultGroup` bits."""
    return [str(group.name) for group in ResultGroup(bits)]


def reasons_in(bits: int) -> list[str]:
    """The names of the reasons in a segment's `Reason` bits."""
    return [rule.reason for rule in RULES if bits & rule.bit]
