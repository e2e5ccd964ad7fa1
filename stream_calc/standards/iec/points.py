"""Each segment's point on the IEC curve: its wind and power, corrected for the rotor, the density and turbulence."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.turbulence import ZeroTurbulenceCurve
from stream_calc.plan import Plan
from stream_calc.plan.derived import per_plan, reference_of, required_reference, swept_area_m2
from stream_calc.segments import AssessedSegments
from stream_calc.standards.normalised import normalised


class Points(NamedTuple):
    wind_mps: Floats
    power_kw: Floats


def guaranteed_density_kgm3(plan: Plan) -> float:
    """That of the reference curve. Of a table of several, the plan's reference density, or the nearest to 1.225."""
    reference = plan.reference
    if not (columns := reference.power_curve and reference.power_curve.densities_kgm3):
        return reference.curve_density_kgm3
    return min(max(reference.density_kgm3 or STANDARD_DENSITY_KGM3, columns[0]), columns[-1])


@per_plan
def zero_turbulence_curve(plan: Plan) -> ZeroTurbulenceCurve | None:
    reference, turbulence, area_m2 = reference_of(plan), plan.reference.turbulence, swept_area_m2(plan)
    if not (reference and turbulence and area_m2):
        return None
    density_kgm3 = guaranteed_density_kgm3(plan)
    power_kw = reference.power_kw(reference.speeds_mps, density_kgm3)
    if not (power_kw[1:] > 0).any():
        return None
    return ZeroTurbulenceCurve(
        reference.speeds_mps, power_kw, turbulence=turbulence, density_kgm3=density_kgm3, area_m2=area_m2
    )


def guaranteed_kw(plan: Plan, wind_mps: Floats) -> Floats:
    """The reference curve as it is tabulated, with no correction for density."""
    return required_reference(plan).power_kw(wind_mps, guaranteed_density_kgm3(plan))


def turbulence_power_kw(plan: Plan, wind_mps: Floats, turbulence: Floats) -> Floats:
    """`guaranteed_kw`, corrected to these turbulence intensities. NaN if the plan lacks what that takes."""
    if (curve := zero_turbulence_curve(plan)) is None:
        return np.full(len(wind_mps), np.nan)
    return curve.corrected_kw(guaranteed_kw(plan, wind_mps), wind_mps, turbulence)


def with_turbulence_normalised(plan: Plan, segments: AssessedSegments, wind_mps: Floats) -> Points:
    """The measured power, less what the segment's turbulence adds to the reference curve in the segment's air."""
    power_kw, density_kgm3 = segments.mean_power_kw, segments.curve_density_kgm3
    curve_kgm3, stall = guaranteed_density_kgm3(plan), plan.turbine.regulation == "stall"
    curve_mps = wind_mps if stall else wind_mps * np.cbrt(density_kgm3 / curve_kgm3)
    added_kw = turbulence_power_kw(plan, curve_mps, segments.turbulence_intensity) - guaranteed_kw(plan, curve_mps)
    return Points(wind_mps, power_kw - added_kw * (density_kgm3 / curve_kgm3 if stall else 1))


def agreed_points(plan: Plan, segments: AssessedSegments) -> Points:
    """With the corrections that the plan's [iec] agrees on, in the air as it was."""
    wind_mps = segments["rews_mps"] if plan.iec.wind == "rews" else segments.test_wind_speed_mps
    if plan.iec.normalise_turbulence:
        return with_turbulence_normalised(plan, segments, wind_mps)
    return Points(wind_mps, segments.mean_power_kw)


def at_density(points: Points, segments: AssessedSegments, density_kgm3: float, plan: Plan) -> Points:
    return Points(*normalised(*points, segments.curve_density_kgm3, density_kgm3, plan))
