"""The set-up that the plan describes, checked against section 4."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments.wind import COMPASS_DEG, in_arcs
from stream_calc.standards.ptc42.calibration import instrument_findings
from stream_calc.standards.ptc42.results import Finding
from stream_calc.times import Span

_MAX_HALF_ANGLE_DEG = 135


def findings(plan: Plan, span: Span | None) -> list[Finding]:
    checks = (_segments, _duplicates, _distance, _correlation, _valid_sector, _barometer, _meter, _sampling)
    return [check(plan) for check in checks] + _adjustment(plan) + instrument_findings(plan, span)


def _segments(plan: Plan) -> Finding:
    minutes = plan.rules.segment_minutes
    text = f"Segments last {minutes} minutes; 5 to 10 are recommended."
    return Finding.of("segment length", "3.10 g", 5 <= minutes <= 10, text)


def _duplicates(plan: Plan) -> Finding:
    text = f"The plan declares {plan.site.anemometers} of the 2 anemometers that are required."
    return Finding.of("duplicate anemometers", "4.2.2", plan.site.anemometers == 2, text)


def _mast_diameters(plan: Plan) -> float | None:
    distance_m, diameter_m = plan.site.mast_distance_m, plan.turbine.rotor_diameter_m
    return round(distance_m / diameter_m, 9) if distance_m and diameter_m else None


def _distance(plan: Plan) -> Finding:
    if (diameters := _mast_diameters(plan)) is None:
        return Finding.of("mast distance", "4.2.3", None, "Give site.mast_distance_m and turbine.rotor_diameter_m.")
    text = f"The mast stands {diameters:.2f} rotor diameters from the turbine; 2 to 6 are required."
    return Finding.of("mast distance", "4.2.3", 2 <= diameters <= 6, text)


def _correlation(plan: Plan) -> Finding:
    grounds, lacking = _grounds_for_correlation(plan)
    done = plan.site.wind_adjustment is not None
    met: bool | None
    if grounds:
        met, text = done, f"It is required: {', and '.join(grounds)}."
    elif lacking:
        met, text = done or None, f"To tell whether it is required, give {', '.join(lacking)}."
    else:
        met, text = True, "It is recommended, but not required."
    table = " The plan has its table." if done else " The plan has no site.wind_adjustment."
    return Finding.of("correlation test", "4.2.4", met, text + table)


def _grounds_for_correlation(plan: Plan) -> tuple[list[str], list[str]]:
    """What makes it required, and the keys that are lacking to be sure. The rotor's height is its diameter."""
    site, diameter_m, hub_m = plan.site, plan.turbine.rotor_diameter_m, plan.turbine.hub_height_m
    grounds = []
    if (diameters := _mast_diameters(plan)) and diameters >= 4:
        grounds.append("the mast is 4 diameters away or more")
    if diameter_m and abs(site.mast_ground_offset_m or 0) >= 0.2 * diameter_m:
        grounds.append("the ground at the mast differs from that at the turbine by 0.2 diameters or more")
    if diameter_m and hub_m and round(abs((site.anemometer_height_m or hub_m) - hub_m) / diameter_m, 9) > 0.05:
        grounds.append("the anemometers are over 0.05 diameters from hub height")
    needed = {
        "turbine.rotor_diameter_m": diameter_m,
        "turbine.hub_height_m": hub_m,
        "site.mast_distance_m": site.mast_distance_m,
        "site.anemometer_height_m": site.anemometer_height_m,
        "site.mast_ground_offset_m": site.mast_ground_offset_m,
    }
    return grounds, [key for key, value in needed.items() if value is None]


def _valid_sector(plan: Plan) -> Finding:
    arcs, bearing_deg = plan.site.invalid_sectors_deg, plan.site.mast_bearing_deg
    if bearing_deg is not None:
        angle_deg = _widest_valid_angle_deg(plan, bearing_deg)
        met: bool | None = angle_deg <= _MAX_HALF_ANGLE_DEG
        text = f"Valid directions reach {angle_deg:g} degrees from the mast's bearing; at most 135 are allowed."
    elif sum((end - start) % 360 or 360 for start, end in arcs) < 360 - 2 * _MAX_HALF_ANGLE_DEG:
        met, text = False, "site.invalid_sectors_deg must cover at least the 90 degrees around the turbine's wake."
    else:
        met, text = None, "Give site.mast_bearing_deg, the direction from the turbine to the mast."
    return Finding.of("valid sector", "4.3.2", met, text)


def _widest_valid_angle_deg(plan: Plan, bearing_deg: float) -> float:
    """The furthest valid direction is the wake's own, or the edge of an arc that no other arc covers."""
    arcs = plan.site.invalid_sectors_deg

    def is_valid(direction_deg: float) -> bool:
        return not any((direction_deg - start) % 360 < ((end - start) % 360 or 360) for start, end in arcs)

    edges_deg = [bearing_deg + 180, *(edge for arc in arcs for edge in arc)]
    reached_deg = [edge for edge in edges_deg if is_valid(edge + 1e-6) or is_valid(edge - 1e-6)]
    return round(max((abs((edge - bearing_deg + 180) % 360 - 180) for edge in reached_deg), default=0), 6)


def _adjustment(plan: Plan) -> list[Finding]:
    if (table := plan.site.wind_adjustment) is None:
        return []
    covered = in_arcs(COMPASS_DEG, [*table.sectors_deg, *plan.site.invalid_sectors_deg])
    text = f"{np.count_nonzero(~covered) / 10:g} degrees are valid but have no column in site.wind_adjustment."
    return [Finding.of("wind adjustment", "5.2", bool(covered.all()), text)]


def _barometer(plan: Plan) -> Finding:
    measured = plan.site.pressure == "measured"
    if measured and not any("air_pressure_hpa" in plan.mapping(source) for source in plan.sources):
        return Finding.of("barometer", "4.5", None, "No source maps air_pressure_hpa.")
    text = "The plan takes the pressure as measured." if measured else "The pressure is estimated from the elevation."
    return Finding.of("barometer", "4.5", measured, text)


def _meter(plan: Plan) -> Finding:
    metered = plan.rules.energy == "meter"
    text = "Energy is read from a meter." if metered else "Energy is mean power times time; a meter is required."
    return Finding.of("energy meter", "4.6", metered, text)


def _sampling(plan: Plan) -> Finding:
    fast = {"wind_speed_1_mps", "wind_speed_2_mps", "wind_direction_deg", "power_kw"}
    sources = [source for source in plan.sources if fast & plan.mapping(source).keys()]
    seconds = [source.sample_seconds for source in sources if source.kind == "samples"]
    if not seconds:
        return Finding.of("sampling", "4.9.2", None, "The logger sends averages; it must sample once a second.")
    text = f"Wind and power are sampled every {max(seconds):g} s; once a second is required."
    return Finding.of("sampling", "4.9.2", max(seconds) <= 1, text)
