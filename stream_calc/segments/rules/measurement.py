"""Rules on whether the instruments gave readings that can be trusted."""

import numpy as np

from stream_calc.arrays import Mask
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, reference_of
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.readings.calibration import swap_times_ms
from stream_calc.segments.conditions import needs_vane
from stream_calc.segments.meters import why_unusable
from stream_calc.segments.power_limits import is_impossible
from stream_calc.segments.proposed import suspect, wind_is_suspect
from stream_calc.segments.rules.agreement import limits_without_value
from stream_calc.segments.rules.inputs import RuleInput
from stream_calc.segments.sample_bins import PREFIX
from stream_calc.segments.table import AssessedSegments, complete_in
from stream_calc.times import Span


def incomplete_channels(plan: Plan, segments: AssessedSegments) -> dict[str, Mask]:
    """For each channel that the plan requires, where it is missing or has too few samples."""
    required = (*anemometers(plan), "power_kw", *(["wind_direction_deg"] if needs_vane(plan) else []))
    min_share = plan.rules.min_sample_share
    found = {name: np.isnan(segments[name]) | ~(segments[f"{name}_share"] >= min_share) for name in required}
    found["power_kw"] &= segments["power_from_meter"] != 1
    return limits_without_value(plan, segments) | found


def incomplete(inputs: RuleInput) -> Mask:
    return np.asarray(np.logical_or.reduce(list(incomplete_channels(inputs.plan, inputs.segments).values())))


def instrument_swap(inputs: RuleInput) -> Mask:
    return inputs.segments.overlapping_any([Span(time_ms, time_ms + 1) for time_ms in swap_times_ms(inputs.plan)])


def wind_is_measured(inputs: RuleInput) -> Mask:
    """Some anemometer is complete, and so is the vane if the plan excludes sectors."""
    plan, segments = inputs.plan, inputs.segments
    cups = (*anemometers(plan), *(plan.shear.heights_m if plan.shear else ()))
    vane = ["wind_direction_deg"] if invalid_sectors_deg(plan) else []
    return np.asarray(np.logical_or.reduce([complete_in(segments, [cup, *vane], plan) for cup in cups]))


def has_astm_readings(inputs: RuleInput) -> Mask:
    """ASTM E1240 takes single samples and sound levels, so part of a segment is of use to it (8.2)."""
    names = (f"{PREFIX}0:samples", f"{PREFIX}dropped", *(inputs.plan.astm.noise_channels or ()))
    found = np.logical_or.reduce([np.isfinite(inputs.segments[name]) for name in names])
    return np.asarray(found & ~np.any(list(limits_without_value(inputs.plan, inputs.segments).values()), axis=0))


def disagreement(inputs: RuleInput) -> Mask:
    return inputs.segments.cups_disagree & (inputs.plan.rules.anemometer_disagreement == "reject")


def no_density(inputs: RuleInput) -> Mask:
    reference, density = reference_of(inputs.plan), inputs.segments.test_density_kgm3
    return ~reference.covers(density) if reference else np.isnan(density)


def test_has_no_density(inputs: RuleInput) -> Mask:
    return np.full(len(inputs.segments), not inputs.has_density)


def no_humidity(inputs: RuleInput) -> Mask:
    return np.isnan(inputs.segments.curve_density_kgm3) & ~np.isnan(inputs.segments.test_density_kgm3)


def no_correction(inputs: RuleInput) -> Mask:
    options, segments = inputs.plan.iec, inputs.segments
    lacking = np.isnan(segments.turbulence_intensity) & options.normalise_turbulence
    if options.wind == "rews":
        lacking |= ~complete_in(segments, ("rews_mps", *inputs.plan.rotor_heights_m), inputs.plan)
    return lacking & (segments.test_wind_speed_mps > 0)


def meter_fault(inputs: RuleInput) -> Mask:
    segments, unusable = inputs.segments, why_unusable(inputs.plan, inputs.facts.meter_findings) is not None
    return (np.isnan(segments.measured_kwh) | unusable) & (inputs.plan.rules.energy == "meter")


def impossible_power(inputs: RuleInput) -> Mask:
    return is_impossible(inputs.plan, inputs.segments)


def is_suspect(inputs: RuleInput) -> Mask:
    return suspect(inputs.plan, inputs.segments, inputs.logbook)


def wind_is_trusted(inputs: RuleInput) -> Mask:
    return ~wind_is_suspect(inputs.plan, inputs.segments, inputs.logbook)
