"""Check the plan's set-up and instruments against PTC 42 section 4."""

from typing import Literal, NamedTuple

import numpy as np

from stream_calc.plan import Instrument, Plan
from stream_calc.plan.derived import anemometers, energy_channel, instruments_by_date, months_between
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.conditions import COMPASS_DEG, in_arcs
from stream_calc.standards.duration.availability import tested_span
from stream_calc.standards.model import Inputs, ResultModel
from stream_calc.times import DAY_MS, FOREVER_MS, Span

_MAX_HALF_ANGLE_DEG = 135


class SetupFinding(ResultModel):
    """One check of the set-up against section 4."""

    check: str
    clause: str
    state: Literal["met", "not_met", "unknown"]
    text: str

    @classmethod
    def of(cls, check: str, clause: str, met: bool | None, text: str) -> "SetupFinding":
        return cls(
            check=check, clause=clause, state="unknown" if met is None else "met" if met else "not_met", text=text
        )


def setup(inputs: Inputs) -> list[SetupFinding]:
    plan, span = inputs.plan, inputs.require(tested_span)
    checks = (
        _segment_length,
        _duplicate_anemometers,
        _mast_distance,
        _correlation,
        _valid_sector,
        _barometer,
        _meter,
        _sampling,
    )
    return [check(plan) for check in checks] + _wind_adjustment(plan) + _instrument_findings(plan, span)


def _segment_length(plan: Plan) -> SetupFinding:
    minutes = plan.rules.segment_minutes
    text = f"Segments last {minutes} minutes; 5 to 10 are recommended."
    return SetupFinding.of("segment length", "3.10 g", 5 <= minutes <= 10, text)


def _duplicate_anemometers(plan: Plan) -> SetupFinding:
    text = f"The plan declares {plan.site.anemometers} of the 2 anemometers that are required."
    return SetupFinding.of("duplicate anemometers", "4.2.2", plan.site.anemometers == 2, text)


def _mast_diameters(plan: Plan) -> float | None:
    distance_m, diameter_m = plan.site.mast_distance_m, plan.turbine.rotor_diameter_m
    return round(distance_m / diameter_m, 9) if distance_m and diameter_m else None


def _mast_distance(plan: Plan) -> SetupFinding:
    if (diameters := _mast_diameters(plan)) is None:
        return SetupFinding.of(
            "mast distance", "4.2.3", None, "Give site.mast_distance_m and turbine.rotor_diameter_m."
        )
    text = f"The mast stands {diameters:.2f} rotor diameters from the turbine; 2 to 6 are required."
    return SetupFinding.of("mast distance", "4.2.3", 2 <= diameters <= 6, text)


def _correlation(plan: Plan) -> SetupFinding:
    reasons, lacking = _reasons_for_correlation(plan)
    done = bool(plan.site.wind_adjustment or plan.site.calibration)
    met: bool | None
    if reasons:
        met, text = done, f"It is required: {', and '.join(reasons)}."
    elif lacking:
        met, text = done or None, f"To tell whether it is required, give {', '.join(lacking)}."
    else:
        met, text = True, "It is recommended, but not required."
    table = " The plan has its table." if done else " The plan has no site.wind_adjustment."
    return SetupFinding.of("correlation test", "4.2.4", met, text + table)


def _reasons_for_correlation(plan: Plan) -> tuple[list[str], list[str]]:
    """What makes it required, and the keys that are lacking to be sure. The rotor's height is its diameter."""
    site, diameter_m, hub_m = plan.site, plan.turbine.rotor_diameter_m, plan.turbine.hub_height_m
    reasons = []
    if (diameters := _mast_diameters(plan)) and diameters >= 4:
        reasons.append("the mast is 4 diameters away or more")
    if diameter_m and abs(site.mast_ground_offset_m or 0) >= 0.2 * diameter_m:
        reasons.append("the ground at the mast differs from that at the turbine by 0.2 diameters or more")
    if diameter_m and hub_m and round(abs((site.anemometer_height_m or hub_m) - hub_m) / diameter_m, 9) > 0.05:
        reasons.append("the anemometers are over 0.05 diameters from hub height")
    needed = {
        "turbine.rotor_diameter_m": diameter_m,
        "turbine.hub_height_m": hub_m,
        "site.mast_distance_m": site.mast_distance_m,
        "site.anemometer_height_m": site.anemometer_height_m,
        "site.mast_ground_offset_m": site.mast_ground_offset_m,
    }
    return reasons, [key for key, value in needed.items() if value is None]


def _valid_sector(plan: Plan) -> SetupFinding:
    arcs, bearing_deg = invalid_sectors_deg(plan), plan.site.mast_bearing_deg
    if bearing_deg is not None:
        angle_deg = _widest_valid_angle_deg(plan, bearing_deg)
        met: bool | None = angle_deg <= _MAX_HALF_ANGLE_DEG
        text = f"Valid directions reach {angle_deg:g} degrees from the mast's bearing; at most 135 are allowed."
    elif sum((end - start) % 360 or 360 for start, end in arcs) < 360 - 2 * _MAX_HALF_ANGLE_DEG:
        met, text = False, "site.invalid_sectors_deg must cover at least the 90 degrees around the turbine's wake."
    else:
        met, text = None, "Give site.mast_bearing_deg, the direction from the turbine to the mast."
    return SetupFinding.of("valid sector", "4.3.2", met, text)


def _widest_valid_angle_deg(plan: Plan, bearing_deg: float) -> float:
    """The furthest valid direction is the wake's own, or the edge of an arc that no other arc covers."""
    arcs = invalid_sectors_deg(plan)

    def is_valid(direction_deg: float) -> bool:
        return not any((direction_deg - start) % 360 < ((end - start) % 360 or 360) for start, end in arcs)

    edges_deg = [bearing_deg + 180, *(edge for arc in arcs for edge in arc)]
    reached_deg = [edge for edge in edges_deg if is_valid(edge + 1e-6) or is_valid(edge - 1e-6)]
    return round(max((abs((edge - bearing_deg + 180) % 360 - 180) for edge in reached_deg), default=0), 6)


def _wind_adjustment(plan: Plan) -> list[SetupFinding]:
    if (table := plan.site.wind_adjustment) is None:
        return []
    covered = in_arcs(COMPASS_DEG, [*table.sectors_deg, *invalid_sectors_deg(plan)])
    text = f"{np.count_nonzero(~covered) / 10:g} degrees are valid but have no column in site.wind_adjustment."
    return [SetupFinding.of("wind adjustment", "5.2", bool(covered.all()), text)]


def _barometer(plan: Plan) -> SetupFinding:
    measured = plan.site.pressure == "measured"
    if measured and not any("air_pressure_hpa" in plan.mapping(source) for source in plan.sources):
        return SetupFinding.of("barometer", "4.5", None, "No source maps air_pressure_hpa.")
    text = "The plan takes the pressure as measured." if measured else "The pressure is estimated from the elevation."
    return SetupFinding.of("barometer", "4.5", measured, text)


def _meter(plan: Plan) -> SetupFinding:
    metered = plan.rules.energy == "meter"
    text = "Energy is read from a meter." if metered else "Energy is mean power times time; a meter is required."
    return SetupFinding.of("energy meter", "4.6", metered, text)


def _sampling(plan: Plan) -> SetupFinding:
    fast = {"wind_speed_1_mps", "wind_speed_2_mps", "wind_direction_deg", "power_kw"}
    sources = [source for source in plan.sources if fast & plan.mapping(source).keys()]
    seconds = [source.sample_seconds for source in sources if source.kind == "samples"]
    if not seconds:
        return SetupFinding.of("sampling", "4.9.2", None, "The logger sends averages; it must sample once a second.")
    text = f"Wind and power are sampled every {max(seconds):g} s; once a second is required."
    return SetupFinding.of("sampling", "4.9.2", max(seconds) <= 1, text)


class _Requirement(NamedTuple):
    clause: str
    accuracy: float
    unit: str
    months_before: int
    months_after: int | None = None


_REQUIREMENTS = {
    "wind_speed_1_mps": _Requirement("4.2.1", 0.2, "m/s", 3, 1),
    "wind_speed_2_mps": _Requirement("4.2.1", 0.2, "m/s", 3, 1),
    "wind_direction_deg": _Requirement("4.3.1", 3, "deg", 3),
    "air_temperature_c": _Requirement("4.4.1", 1, "deg C", 3),
    "air_pressure_hpa": _Requirement("4.5.1", 5, "hPa", 3),
    "system_energy_kwh": _Requirement("4.6.4, 4.6.5", 1, "%", 1, 1),
    "auxiliary_energy_kwh": _Requirement("4.7.2, 4.7.3", 2, "%", 1, 1),
    "power_kw": _Requirement("4.8.2, 4.8.3", 0.25, "%", 1, 1),
    "reactive_power_kvar": _Requirement("4.8.2, 4.8.3", 0.5, "%", 1, 1),
}


def _instrument_findings(plan: Plan, span: Span | None) -> list[SetupFinding]:
    """`span` is the test so far."""
    needed = {*anemometers(plan), "wind_direction_deg", "air_temperature_c", energy_channel(plan)}
    needed |= {"air_pressure_hpa"} if plan.site.pressure == "measured" else set()
    found = []
    for channel, rule in _REQUIREMENTS.items():
        instruments = instruments_by_date(plan, channel)
        if not instruments and channel in needed:
            text = "List it under [[instruments]] with its accuracy and the date on which it was calibrated."
            found.append(SetupFinding.of(channel, rule.clause, None, text))
        for (from_ms, instrument), (to_ms, _) in zip(instruments, [*instruments[1:], (FOREVER_MS, None)], strict=False):
            served = Span(max(from_ms, span.from_ms), min(to_ms, span.to_ms)) if span else None
            if served is None or served.from_ms < served.to_ms:
                found += _instrument_checks(instrument, rule, served, plan)
    return found


def _instrument_checks(
    instrument: Instrument, rule: _Requirement, served: Span | None, plan: Plan
) -> list[SetupFinding]:
    name = instrument.channel + (f" ({instrument.serial})" if instrument.serial else "")
    outcomes = {
        "accuracy": _accuracy(instrument, rule),
        "calibration": _calibration_before(instrument, rule, served, plan),
    }
    if rule.months_after:
        outcomes["calibration after the test"] = _calibration_after(instrument, rule.months_after, served, plan)
    return [SetupFinding.of(f"{name}: {check}", rule.clause, *outcome) for check, outcome in outcomes.items()]


def _accuracy(instrument: Instrument, rule: _Requirement) -> tuple[bool | None, str]:
    required = f"{rule.accuracy:g} {rule.unit} or better is required."
    if instrument.accuracy is None:
        return None, f"Give its accuracy; {required}"
    return (
        instrument.accuracy <= rule.accuracy,
        f"It is good to {instrument.accuracy:g} {rule.unit}; {required}",
    )


def _calibration_before(
    instrument: Instrument, rule: _Requirement, served: Span | None, plan: Plan
) -> tuple[bool | None, str]:
    if instrument.calibrated is None or served is None:
        return None, "Give the date on which it was calibrated." if served else "The test has no data yet."
    if instrument.due and plan.time_ms(instrument.due) + DAY_MS < served.to_ms:
        return False, f"It served after its calibration fell due on {instrument.due:%Y-%m-%d}."
    calibrated_ms, text = plan.time_ms(instrument.calibrated), f"It was calibrated on {instrument.calibrated:%Y-%m-%d}"
    if calibrated_ms > served.from_ms:
        return False, f"{text}, after it began to serve in the test."
    recent = _within_months(calibrated_ms, served.from_ms, rule.months_before, plan)
    return (
        recent,
        f"{text}, {'within' if recent else 'over'} {rule.months_before} month(s) before it began to serve.",
    )


def _calibration_after(instrument: Instrument, months: int, served: Span | None, plan: Plan) -> tuple[bool | None, str]:
    calibrated = instrument.post_test.calibrated if instrument.post_test else None
    if calibrated is None or served is None:
        return None, f"Calibrate it again within {months} month after the test, and give post_test.calibrated."
    calibrated_ms, text = plan.time_ms(calibrated), f"It was calibrated again on {calibrated:%Y-%m-%d}"
    if calibrated_ms + DAY_MS < served.to_ms:
        return False, f"{text}, before its last reading in the test."
    soon = _within_months(served.to_ms, calibrated_ms, months, plan)
    return soon, f"{text}, {'within' if soon else 'over'} {months} month after its last reading."


def _within_months(from_ms: int, to_ms: int, months: int, plan: Plan) -> bool:
    """Certificates carry dates, not times, so the last day counts whole."""
    return months_between(from_ms, to_ms - DAY_MS, plan) < months
