"""Wind shear, and what it does to the energy that reaches the rotor (Appendix A.6)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import segment_h
from stream_calc.standards.binning import settled
from stream_calc.standards.ptc42.free_wind import free_wind
from stream_calc.standards.ptc42.results import Shear, ShearLevel
from stream_calc.standards.section import Reasons, Unavailable, given
from stream_calc.standards.statistics import fit_line
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally

_SIXTH_OF_A_DISC = 0.5533
"""A sixth of a circle's area lies further than this many radii above its centre."""


def tally_shear(segments: Assessed, plan: Plan) -> dict[str, Tally]:
    if plan.shear is None:
        return {}
    channels = list(plan.shear.heights_m)
    blowing = settled(np.array([segments[name] for name in channels])) >= plan.shear.min_wind_speed_mps
    used = free_wind(segments, channels, plan) & blowing.all(axis=0)
    speeds_mps = {f"mean_{name}": segments[name][used] for name in channels}
    return {"shear": Tally.of(np.zeros(np.count_nonzero(used), dtype=np.int64), **speeds_mps)}


def shear(sums: Sums, plan: Plan, reasons: Reasons) -> Shear:
    """The exponent of eq. A.8 that fits the mean speeds best."""
    agreed = given(plan.shear, "Give shear.heights_m in the plan: the height of each wind speed channel.")
    seen = sums["shear"]
    if not len(seen):
        raise Unavailable(f"Supply segments with {agreed.min_wind_speed_mps:g} m/s or more at all of shear.heights_m.")
    levels = [
        ShearLevel(channel=channel, height_m=height_m, wind_speed_mps=seen.mean(f"mean_{channel}")[0])
        for channel, height_m in sorted(agreed.heights_m.items(), key=lambda level: level[::-1])
    ]
    exponent = fit_line(*np.log([(level.height_m, level.wind_speed_mps) for level in levels]).T).slope
    return Shear(
        exponent=exponent,
        hours=seen.total("count") * segment_h(plan),
        energy_ratio=reasons.attempt("shear.energy_ratio", _rotor_energy_ratio, exponent, plan),
        levels=levels,
    )


def three_point_energy_ratio(exponent: float, *, upper: float, lower: float) -> float:
    """E3/E1, eq. A.10. `upper` and `lower` are heights over the hub's."""
    return float(upper ** (3 * exponent) + 1 + lower ** (3 * exponent)) / 3


def _rotor_energy_ratio(exponent: float, plan: Plan) -> float:
    diameter_m, hub_m = plan.turbine.rotor_diameter_m, plan.turbine.hub_height_m
    if diameter_m is None or hub_m is None or hub_m < diameter_m / 2:
        raise Unavailable("Give turbine.rotor_diameter_m, and a turbine.hub_height_m of at least half of it.")
    reach = _SIXTH_OF_A_DISC * diameter_m / 2 / hub_m
    return three_point_energy_ratio(exponent, upper=1 + reach, lower=1 - reach)
