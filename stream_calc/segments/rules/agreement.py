"""Rules on what the parties agreed: the test's dates, sectors, limits and tables, and the logbook."""

import numpy as np

from stream_calc.arrays import Floats, Mask
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan import Plan, PowerCurve
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.conditions import ignores_direction, in_arcs
from stream_calc.segments.rules.inputs import RuleInput
from stream_calc.segments.table import AssessedSegments

_FALLBACK_COLUMNS = {
    "air_density_kgm3": "test_density_kgm3",
    "air_temperature_c": "test_temperature_c",
    "air_pressure_hpa": "test_pressure_hpa",
    "power_kw": "mean_power_kw",
}
_LEVEL_SHARE = 0.01
"""A curve has levelled off when it is this near to rated power, or rises by no more than this share for each m/s."""
_FIRST_ROW_SHARE = 0.08
"""A curve whose first row has more than this share of its top power starts above cut-in. PTC 42's has 7 %."""


def outside_test(inputs: RuleInput) -> Mask:
    from_ms, to_ms = inputs.plan.test_span
    return (inputs.segments.start_ms < from_ms) | (inputs.segments.end_ms > to_ms)


def rejected_in_logbook(inputs: RuleInput) -> Mask:
    return inputs.segments.overlapping_any(
        [each.span for each in inputs.logbook if each.state == "agreed" and each.action == "reject"]
    )


def invalid_sector(inputs: RuleInput) -> Mask:
    return in_arcs(inputs.segments["wind_direction_deg"], invalid_sectors_deg(inputs.plan))


def limits_without_value(plan: Plan, segments: AssessedSegments) -> dict[str, Mask]:
    """For each limited channel, where it has no value. A missing wind speed or density has a reason of its own."""
    excused = {
        "power_factor": np.isfinite(segments["reactive_power_kvar"]),  # then it is missing only where no current flows
        "turbulence_intensity": segments.measured_wind_speed_mps <= 0,
    }
    return {
        limit.channel: np.isnan(limited_values(segments, limit.channel)) & ~excused.get(limit.channel, np.False_)
        for limit in plan.rules.limits
        if limit.channel not in ("test_wind_speed_mps", "air_density_kgm3")
    }


def limited_values(segments: AssessedSegments, channel: str) -> Floats:
    """The values that a limit is checked against: the channel's, or else the interpolated air or the meter's power."""
    return np.where(np.isnan(segments[channel]), segments[_FALLBACK_COLUMNS.get(channel, channel)], segments[channel])


def outside_limits(inputs: RuleInput) -> Mask:
    found = np.zeros(len(inputs.segments), dtype=np.bool_)
    for limit in inputs.plan.rules.limits:
        values = limited_values(inputs.segments, limit.channel).round(6)
        found |= values < (-np.inf if limit.min is None else limit.min)
        found |= values > (np.inf if limit.max is None else limit.max)
    return found


def no_adjustment(inputs: RuleInput) -> Mask:
    table, direction_deg = inputs.plan.site.wind_adjustment, inputs.segments["wind_direction_deg"]
    if calibration := inputs.plan.site.calibration:
        return np.isfinite(direction_deg) & ~in_arcs(direction_deg, [each.arc_deg for each in calibration.sectors])
    if table is None or ignores_direction(table):
        return np.zeros(len(direction_deg), dtype=np.bool_)
    return np.isfinite(direction_deg) & ~in_arcs(direction_deg, table.sectors_deg)


def outside_reference(inputs: RuleInput) -> Mask:
    wind_mps, curve = round_for_binning(inputs.segments.test_wind_speed_mps), inputs.plan.reference.power_curve
    outside = wind_mps > covered_up_to_mps(inputs.plan)
    if curve and min(curve.power_kw[0]) > _FIRST_ROW_SHARE * curve.highest_kw:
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
