"""Give each segment its time class for the duration test (NREL report, Appendix C, section 9)."""

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps
from stream_calc.segments.assessed import TimeClass
from stream_calc.segments.rules import RuleInput


def cut_in_mps(plan: Plan) -> float | None:
    """The plan's cut-in speed; else the lowest speed at which the reference curve gives power."""
    curve = plan.reference.power_curve
    if plan.turbine.cut_in_mps is not None or curve is None:
        return plan.turbine.cut_in_mps
    return next((speed for speed, row in zip(curve.speeds_mps, curve.power_kw, strict=True) if max(row) > 0), None)


def time_classes(inputs: RuleInput, inferred: bool) -> Ints:
    """Classify by the availability signal or, if `inferred`, by power and wind.

    Unknown outranks non-operational, which outranks excluded. An agreed logbook entry overrides them all, and a later
    entry an earlier one.
    """
    limits, segments = inputs.plan.duration, inputs.segments
    unknown, stopped = _unknown_and_stopped_by_power(inputs) if inferred else _unknown_and_stopped_by_signal(inputs)
    air_c = segments["air_temperature_c"]
    unknown |= (air_c < limits.min_temperature_c) | (air_c > limits.max_temperature_c)
    unknown |= segments["logger_battery_v"].round(9) <= limits.min_battery_v
    classes = np.full(len(segments), TimeClass.operational.value)
    classes[segments["system_available"].round(9) < limits.min_available_share] = TimeClass.excluded.value
    classes[stopped] = TimeClass.non_operational.value
    classes[unknown] = TimeClass.unknown.value
    for entry in inputs.logbook:
        if entry.state == "agreed" and entry.time_class:
            classes[inputs.overlapping([entry.span])] = TimeClass[entry.time_class].value
    return classes


def _unknown_and_stopped_by_signal(inputs: RuleInput) -> tuple[Mask, Mask]:
    limits, available = inputs.plan.duration, inputs.segments["turbine_available"]
    known = np.isfinite(available) & (inputs.segments["turbine_available_share"] > limits.unknown_sample_share + 1e-9)
    return ~known, available.round(9) < limits.min_available_share


def _unknown_and_stopped_by_power(inputs: RuleInput) -> tuple[Mask, Mask]:
    """Without a cut-in speed a stop cannot be told from a calm, so both are unknown."""
    plan, power_kw = inputs.plan, inputs.segments.mean_power_kw
    wind_mps = round_for_binning(inputs.segments.measured_wind_speed_mps)
    unknown, idle, cut_in = np.isnan(power_kw + wind_mps), power_kw <= 0, cut_in_mps(plan)
    if cut_in is None:
        return unknown | idle, idle
    cut_out = cut_out_mps(plan) or np.inf
    return unknown, idle & (wind_mps >= round(cut_in + plan.duration.cut_in_margin_mps, 6)) & (wind_mps < cut_out)
