"""Wind speed and power normalised to one air density, and their bin sums for the IEC curve and degradation."""

from typing import Literal

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import month_of
from stream_calc.segments import AssessedSegments
from stream_calc.standards.model import Context
from stream_calc.times import DAY_MS

NO_FIT_SEGMENT = (
    "Supply power, and wind from each of site.anemometers, for time in which the turbine is operational and the"
    " wind's sector valid."
)
_HANDBOOK_SHARE_OF_RATED = 0.7


def normalisation(plan: Plan) -> Literal["wind_speed", "power", "handbook"]:
    if plan.turbine.regulation == "stall":
        return "power"
    return "handbook" if plan.iec.normalisation == "handbook" else "wind_speed"


def normalised(
    wind_mps: Floats, power_kw: Floats, density_kgm3: Floats, to_kgm3: float, plan: Plan
) -> tuple[Floats, Floats]:
    """Stall scales the power, and pitch the wind speed. The handbook takes pitch as stall below 70 % of rated."""
    ratio = density_kgm3 / to_kgm3
    limits_kw = {"wind_speed": -np.inf, "power": np.inf}
    limit_kw = limits_kw.get(normalisation(plan), _HANDBOOK_SHARE_OF_RATED * (plan.turbine.rated_power_kw or 0))
    by_power = power_kw < limit_kw
    return np.where(by_power, wind_mps, wind_mps * np.cbrt(ratio)), np.where(by_power, power_kw / ratio, power_kw)


def sum_curves(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sums by month and wind speed bin: `measured`, `normalised` to 1.225 kg/m3, and `traces`, the same in 1 m/s bins.

    `site` is normalised to the site's density, and `air` sums the density under 1 if a channel gave it, else 0.
    Segments without a density go to `measured_alone` and `traces_alone`, for a test that has no density at all.
    """
    plan, site_kgm3 = context.plan, context.densities.site_kgm3
    fit, months = segments.fit_for_curve, month_of(segments.start_ms, plan)
    density_kgm3, width_mps = segments.curve_density_kgm3, plan.rules.iec_bin_width_mps
    wind_mps, power_kw, day = segments.test_wind_speed_mps, segments.mean_power_kw, segments.start_ms / DAY_MS
    no_density, has_density, sums = fit & np.isnan(density_kgm3), fit & np.isfinite(density_kgm3), {}
    if no_density.any():
        measured = wind_mps[no_density], power_kw[no_density]
        sums["measured_alone"] = _binned(months[no_density], *measured, width_mps, day=day[no_density])
        sums["traces_alone"] = _in_whole_mps(months[no_density], *measured)
    if has_density.any():
        measured = wind_mps[has_density], power_kw[has_density]
        density_kgm3, months, day = density_kgm3[has_density], months[has_density], day[has_density]
        standard = normalised(*measured, density_kgm3, STANDARD_DENSITY_KGM3, plan)
        sums["measured"] = _binned(months, *measured, width_mps, day=day)
        sums["normalised"] = _binned(months, *standard, width_mps, day=day)
        sums["traces"] = _in_whole_mps(months, *standard)
        from_channel = np.isfinite(segments["air_density_kgm3"][has_density])
        sums["air"] = KeyedSums.of(from_channel.astype(np.int64), kgm3=density_kgm3)
        if site_kgm3:
            sums["site"] = _binned(0, *normalised(*measured, density_kgm3, site_kgm3, plan), width_mps)
    return sums


def _in_whole_mps(months: Ints, wind_mps: Floats, power_kw: Floats) -> KeyedSums:
    return KeyedSums.of(pair_keys(months, centred_bin(wind_mps.clip(min=0), 1)), power_kw=power_kw)


def _binned(months: Ints | int, wind_mps: Floats, power_kw: Floats, width_mps: float, **more: Floats) -> KeyedSums:
    keys = pair_keys(months, centred_bin(wind_mps.clip(min=0), width_mps))
    return KeyedSums.of(keys, wind_mps=wind_mps, power_kw=power_kw, power_kw2=power_kw**2, **more)
