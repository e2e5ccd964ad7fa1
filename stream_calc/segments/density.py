"""A segment's air: temperature, pressure and density (PTC 42 5.5.2)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments.neighbours import earlier, later
from stream_calc.segments.table import Segments
from stream_calc.standards.air import (
    air_density_kgm3,
    humid_air_density_kgm3,
    pressure_at_elevation_hpa,
    pressure_at_height_hpa,
)
from stream_calc.standards.binning import Floats, Mask
from stream_calc.times import MINUTE_MS


def air_columns(plan: Plan, segments: Segments, latest_end_ms: int) -> tuple[dict[str, Floats], Mask]:
    """The columns, and where a reading that is still to come may yet give a density."""
    temperature_c, awaits_temperature = _filled(plan, segments, "air_temperature_c", latest_end_ms)
    site, hub_m = plan.site, plan.turbine.hub_height_m
    if site.pressure == "elevation":
        pressure_hpa = np.full(len(segments), pressure_at_elevation_hpa((site.elevation_m or 0) + (hub_m or 0)))
        awaits_pressure = np.zeros(len(segments), dtype=np.bool_)
    else:
        pressure_hpa, awaits_pressure = _filled(plan, segments, "air_pressure_hpa", latest_end_ms)
    possible = (awaits_temperature | np.isfinite(temperature_c)) & (awaits_pressure | np.isfinite(pressure_hpa))
    if site.pressure == "measured" and site.barometer_height_m is not None and hub_m is not None:
        rise_m = hub_m - site.barometer_height_m
        pressure_hpa = pressure_at_height_hpa(pressure_hpa=pressure_hpa, temperature_c=temperature_c, rise_m=rise_m)
    given = segments["air_density_kgm3"]
    density = np.where(np.isnan(given), air_density_kgm3(pressure_hpa=pressure_hpa, temperature_c=temperature_c), given)
    columns = {"test_temperature_c": temperature_c, "test_pressure_hpa": pressure_hpa, "test_density_kgm3": density}
    columns["curve_density_kgm3"] = density
    if plan.iec.humidity:
        humidity = segments["relative_humidity_percent"]
        humid = humid_air_density_kgm3(
            pressure_hpa=pressure_hpa, temperature_c=temperature_c, humidity_percent=humidity
        )
        columns["curve_density_kgm3"] = np.where(np.isnan(given), humid, given)
    return columns, possible & np.isnan(density)


def _filled(plan: Plan, segments: Segments, channel: str, latest_end_ms: int) -> tuple[Floats, Mask]:
    """Linear between the nearest segments with a reading, if those are close enough."""
    values, start_ms = segments[channel], segments.start_ms
    lacking = np.isnan(values)
    if np.count_nonzero(lacking) in (0, len(values)):
        return values, np.zeros(len(values), dtype=np.bool_)
    gap_ms = plan.rules.max_density_gap_minutes * MINUTE_MS
    (before, before_ms), (after, after_ms) = earlier(values, start_ms), later(values, start_ms)
    between = before + (after - before) * (start_ms - before_ms) / (after_ms - before_ms)
    awaited = lacking & np.isnan(after) & (before_ms + gap_ms >= latest_end_ms)
    return np.where(lacking & (after_ms - before_ms <= gap_ms), between, values), awaited
