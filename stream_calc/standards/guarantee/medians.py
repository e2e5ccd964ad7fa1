"""Step 2 from live channels: the median of each channel in each 1 m/s bin.

Medians do not merge, so values are tallied in cells 0.05 % wide, and a median is the mean of the cell that holds it.
"""

import math

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed, Reason
from stream_calc.standards.binning import Floats, Mask, centred_bin
from stream_calc.standards.guarantee.steps import NO_THEORY, BinMedians, required_area_m2
from stream_calc.standards.section import Unavailable
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally, paired

_CELLS_A_NEPER = 2000
_ZERO_CELL = 2**19
_BINS = 1000
"""A key's major part is the set of sensors times this, plus the bin."""
_TURBINE_WIND, _SHAFT = 1, 2


def tally_medians(segments: Assessed, fit: Mask, plan: Plan) -> dict[str, Tally]:
    """Segments on line, kept apart by the sensors that they have, so that a bin's medians are concurrent."""
    used = fit & ~segments.has(Reason.not_online | Reason.outside_limits) & np.isfinite(segments.test_density_kgm3)
    has_area = plan.guarantee.swept_area_m2 or plan.turbine.rotor_diameter_m
    if not (has_area and _has_theory(plan) and used.any()):
        return {}
    wind_mps, turbine_mps = segments.test_wind_speed_mps[used], segments["turbine_wind_speed_mps"][used]
    torque_nm, speed_rad_s = segments["shaft_torque_nm"][used], segments["rotor_speed_rpm"][used] * math.pi / 30
    at_turbine, at_shaft = (
        np.isfinite(turbine_mps),
        np.isfinite(torque_nm + speed_rad_s) & bool(plan.guarantee.efficiency),
    )
    bins = centred_bin(np.where(at_turbine, turbine_mps, wind_mps).clip(0, _BINS - 1), 1)
    groups = (at_turbine * _TURBINE_WIND + at_shaft * _SHAFT) * _BINS + bins
    channels: dict[str, tuple[Floats, Mask | slice]] = {
        "wind_speed_mps": (wind_mps, slice(None)),
        "generator_power_kw": (segments.mean_power_kw[used], slice(None)),
        "turbine_wind_speed_mps": (turbine_mps, at_turbine),
        "shaft_torque_nm": (torque_nm, at_shaft),
        "shaft_speed_rad_s": (speed_rad_s, at_shaft),
    }
    tallies = {"guarantee": Tally.of(groups, density_kgm3=segments.test_density_kgm3[used])}
    for name, (values, present) in channels.items():
        if len(found := values[present]):
            cells = np.rint(np.arcsinh(1000 * found) * _CELLS_A_NEPER).astype(np.int64) + _ZERO_CELL
            tallies[f"guarantee_{name}"] = Tally.of(paired(groups[present], cells), value=found)
    return tallies


def medians_of(sums: Sums, plan: Plan) -> BinMedians:
    """From the set of sensors that most segments have."""
    required_area_m2(plan)
    if not _has_theory(plan):
        raise Unavailable(NO_THEORY)
    groups = sums["guarantee"]
    if not len(groups):
        raise Unavailable("Supply wind speed, power and air density for time in which the turbine is on line.")
    sensors = groups.regrouped(groups.keys // _BINS)
    bins = groups.take(groups.keys // _BINS == sensors.keys[::-1][sensors["count"][::-1].argmax()])

    def medians(name: str) -> Floats:
        cells = sums[f"guarantee_{name}"]
        major = cells.major
        return np.array([_median(cells.take(slice(*major.searchsorted([key, key + 1])))) for key in bins.keys])

    has = int(bins.keys[0]) // _BINS
    return BinMedians(
        density_kgm3=bins.mean("density_kgm3"),
        generator_power_kw=medians("generator_power_kw"),
        used=bins["count"] * plan.rules.segment_minutes >= plan.guarantee.min_bin_minutes,
        wind_speed_mps=medians("wind_speed_mps"),
        turbine_wind_speed_mps=medians("turbine_wind_speed_mps") if has & _TURBINE_WIND else None,
        shaft_torque_nm=medians("shaft_torque_nm") if has & _SHAFT else None,
        shaft_speed_rad_s=medians("shaft_speed_rad_s") if has & _SHAFT else None,
    )


def _has_theory(plan: Plan) -> bool:
    return bool(plan.reference.power_curve or plan.guarantee.efficiency)


def _median(cells: Tally) -> float:
    ranks = cells["count"].cumsum()
    middle = ranks.searchsorted([(ranks[-1] + 1) // 2, ranks[-1] // 2 + 1])
    return float(cells.mean("value")[middle].mean())
