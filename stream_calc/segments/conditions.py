"""Derive each segment's wind speed (PTC 42 4.2 and 5.2), temperature, pressure and air density (5.5.2)."""

from collections.abc import Iterable

import numpy as np

from stream_calc.arrays import Floats, Mask, next_values, previous_values
from stream_calc.formulas.air import (
    air_density_kgm3,
    humid_air_density_kgm3,
    pressure_at_elevation_hpa,
    pressure_at_height_hpa,
)
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan import Plan, WindAdjustment
from stream_calc.plan.derived import anemometers
from stream_calc.plan.iec import CalibrationTable
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.profile import profile_columns
from stream_calc.segments.table import Segments
from stream_calc.times import MINUTE_MS

COMPASS_DEG = np.arange(0.05, 360, 0.1)
"""The middle of each tenth of a degree. Test these with `in_arcs` to measure what some arcs cover."""
IMPOSSIBLE_STEPS = {"air_temperature_c": 15.0, "air_pressure_hpa": 20.0}
"""Within an hour, more than any front brings."""


def in_arcs(direction_deg: Floats, arcs_deg: Iterable[tuple[float, float]]) -> Mask:
    """Arcs are [from, to), clockwise, and may cross north."""
    bearing = direction_deg.round(6) % 360
    inside = np.zeros(len(bearing), dtype=np.bool_)
    for start, end in arcs_deg:
        after, before = bearing >= start, bearing < end
        inside |= after & before if start < end else after | before
    return inside


def needs_vane(plan: Plan) -> bool:
    table = plan.site.wind_adjustment
    return bool(invalid_sectors_deg(plan) or plan.site.calibration or (table and not ignores_direction(table)))


def adjustment_mps(table: WindAdjustment, wind_mps: Floats, direction_deg: Floats) -> Floats:
    """Va of Table 5.2: a step look-up. It is 0 below the table's first row and outside its sectors."""
    rows = np.searchsorted(table.from_speeds_mps, round_for_binning(wind_mps), side="right")
    by_row = np.array([(0.0,) * len(table.sectors_deg), *table.adjustment_mps])
    if ignores_direction(table):
        return np.asarray(by_row[rows, 0])
    found = 0 * direction_deg  # NaN without a direction
    for column, sector in reversed(list(enumerate(table.sectors_deg))):
        found = np.where(in_arcs(direction_deg, [sector]), by_row[rows, column], found)
    return found


def calibrated_mps(table: CalibrationTable, wind_mps: Floats, direction_deg: Floats) -> Floats:
    """The wind at the turbine, by its sector's regression. Outside the table's sectors it stays as measured."""
    found = wind_mps + 0 * direction_deg  # NaN without a direction
    for sector in table.sectors:
        here = in_arcs(direction_deg, [sector.arc_deg])
        found[here] = np.maximum(sector.slope * wind_mps[here] + sector.offset_mps, 0)
    return found


def _test_wind_speed_mps(plan: Plan, measured_mps: Floats, direction_deg: Floats) -> Floats:
    site = plan.site
    if site.calibration:
        return calibrated_mps(site.calibration, measured_mps, direction_deg)
    if site.wind_adjustment:
        return measured_mps + adjustment_mps(site.wind_adjustment, measured_mps, direction_deg)
    return measured_mps


def anemometer_limit_mps(plan: Plan, segments: Segments) -> Floats:
    """How far the two anemometers may differ (PTC 42 4.2.2)."""
    higher_mps, rules = np.maximum(segments[anemometers(plan)[0]], segments[anemometers(plan)[-1]]), plan.rules
    return np.maximum(higher_mps * (rules.anemometer_limit_percent / 100), rules.anemometer_limit_mps)


def wind_columns(plan: Plan, segments: Segments) -> dict[str, Floats | Mask]:
    one, other = anemometers(plan)[0], anemometers(plan)[-1]
    measured_mps = (segments[one] + segments[other]) / 2
    test_mps = _test_wind_speed_mps(plan, measured_mps, segments["wind_direction_deg"])
    limit_mps = anemometer_limit_mps(plan, segments)
    intensities = [segments[f"{cup}_sd"] / np.where(segments[cup] > 0, segments[cup], np.nan) for cup in (one, other)]
    turbulence = (np.fmin(*intensities) + np.fmax(*intensities)) / 2  # of the cups that have one
    if all(each.name != "wind_turbulence_intensity" for each in plan.channels):  # a plan's own may be in percent
        turbulence = np.where(np.isnan(turbulence), segments["wind_turbulence_intensity"], turbulence)
    other_is_higher = (segments[f"{other}_gust"] > segments[f"{one}_gust"]) | np.isnan(segments[f"{one}_gust"])
    return {
        "measured_wind_speed_mps": measured_mps,
        "test_wind_speed_mps": test_mps,
        **profile_columns(plan, segments, test_mps),
        **change_columns(segments, measured_mps),
        "cups_disagree": round_for_binning(np.abs(segments[one] - segments[other])) > round_for_binning(limit_mps),
        "turbulence_intensity": turbulence,
        "gust_mps": np.where(other_is_higher, segments[f"{other}_gust"], segments[f"{one}_gust"]),
        "gust_time_ms": np.where(other_is_higher, segments[f"{other}_gust_ms"], segments[f"{one}_gust_ms"]),
    }


def change_columns(segments: Segments, wind_mps: Floats) -> dict[str, Floats]:
    """How wind and power have changed since the segment before. They change together unless a clock is wrong."""
    follows = np.diff(segments.start_ms, prepend=segments.start_ms[:1]) == segments.length_ms
    values = {"wind_change_mps": wind_mps, "power_change_kw": segments["power_kw"]}
    return {name: np.where(follows, np.diff(each, prepend=np.nan), np.nan) for name, each in values.items()}


def ignores_direction(table: WindAdjustment) -> bool:
    """Whether its one sector is the whole compass."""
    return len(table.sectors_deg) == 1 and table.sectors_deg[0][0] % 360 == table.sectors_deg[0][1] % 360


def air_columns(plan: Plan, segments: Segments, latest_end_ms: int) -> tuple[dict[str, Floats], Mask]:
    """The air's columns, and where a missing density may still be filled by a reading to come."""
    temperature_c, awaits_temperature = _interpolated(plan, segments, "air_temperature_c", latest_end_ms)
    site, hub_m = plan.site, plan.turbine.hub_height_m
    if site.pressure == "elevation":
        pressure_hpa = np.full(len(segments), pressure_at_elevation_hpa((site.elevation_m or 0) + (hub_m or 0)))
        awaits_pressure = np.zeros(len(segments), dtype=np.bool_)
    else:
        pressure_hpa, awaits_pressure = _interpolated(plan, segments, "air_pressure_hpa", latest_end_ms)
    possible = (awaits_temperature | np.isfinite(temperature_c)) & (awaits_pressure | np.isfinite(pressure_hpa))
    if site.pressure == "measured" and site.barometer_height_m is not None and hub_m is not None:
        rise_m = hub_m - site.barometer_height_m
        pressure_hpa = pressure_at_height_hpa(pressure_hpa=pressure_hpa, temperature_c=temperature_c, rise_m=rise_m)
    channel_kgm3 = segments["air_density_kgm3"]
    dry_kgm3 = air_density_kgm3(pressure_hpa=pressure_hpa, temperature_c=temperature_c)
    density = np.where(np.isnan(channel_kgm3), dry_kgm3, channel_kgm3)
    columns = {"test_temperature_c": temperature_c, "test_pressure_hpa": pressure_hpa, "test_density_kgm3": density}
    columns["curve_density_kgm3"] = density
    if plan.iec.humidity:
        humidity = segments["relative_humidity_percent"]
        humid_kgm3 = humid_air_density_kgm3(
            pressure_hpa=pressure_hpa, temperature_c=temperature_c, humidity_percent=humidity
        )
        columns["curve_density_kgm3"] = np.where(np.isnan(channel_kgm3), humid_kgm3, channel_kgm3)
    return columns, possible & np.isnan(density)


def has_spike(segments: Segments, channel: str) -> Mask:
    """Where the air's extremes lie too far apart. Error codes among the samples can leave a mean that looks right."""
    return segments[f"{channel}_max"] - segments[f"{channel}_min"] > IMPOSSIBLE_STEPS[channel]


def without_spikes(segments: Segments, channel: str) -> Floats:
    """The means of temperature or pressure, less those that a spike has spoilt."""
    return np.where(has_spike(segments, channel), np.nan, segments[channel])


def _interpolated(plan: Plan, segments: Segments, channel: str, latest_end_ms: int) -> tuple[Floats, Mask]:
    """Fill gaps linearly between readings that are close enough. Also say where a reading to come may do so."""
    values, start_ms = without_spikes(segments, channel), segments.start_ms
    lacking = np.isnan(values)
    if np.count_nonzero(lacking) in (0, len(values)):
        return values, np.zeros(len(values), dtype=np.bool_)
    gap_ms = plan.rules.max_density_gap_minutes * MINUTE_MS
    (before, before_ms), (after, after_ms) = previous_values(values, start_ms), next_values(values, start_ms)
    between = before + (after - before) * (start_ms - before_ms) / (after_ms - before_ms)
    awaited = lacking & np.isnan(after) & (before_ms + gap_ms >= latest_end_ms)
    return np.where(lacking & (after_ms - before_ms <= gap_ms), between, values), awaited
