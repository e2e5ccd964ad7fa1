"""The normalised power curve and its annual energy, as the Wind Energy Handbook has them."""

from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.annual_energy import require_no_wide_gap
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, segment_h, swept_area_m2
from stream_calc.segments import AssessedSegments
from stream_calc.standards.iec.bins import Bins, IecCurve, curve_of
from stream_calc.standards.iec.data_base import shortfalls
from stream_calc.standards.iec.points import agreed_points, at_density, guaranteed_density_kgm3
from stream_calc.standards.mismatch import mismatches, require_matching_power
from stream_calc.standards.model import Context, Inputs, NullReasons
from stream_calc.standards.normalised import NO_FIT_SEGMENT, binned, normalisation

_HANDBOOK_BAND_KGM3 = 0.05


class Iec(IecCurve):
    """The curve at 1.225 kg/m3, and under `site` the same at the site's mean density."""

    normalisation: Literal["wind_speed", "power", "handbook", "none"]
    air: Literal["dry", "humid", "as_measured"]
    wind: Literal["hub", "rews"]
    turbulence: float | None = Field(description="The intensity to which power is normalised, if it is.")
    mean_density_kgm3: float
    hours: float
    complete: bool = Field(description="It has its hours, and its range of wind speeds.")
    shortfall: str | None = Field(description="What a data base that is not complete lacks.")
    incomplete_bins_mps: list[float] = Field(description="Bins within the curve that are empty or short of data.")
    site: IecCurve


def sum_curves(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sums by wind speed bin: in the air as `measured`, and `normalised` to 1.225 kg/m3, to the `site`'s density and
    to the `warranty`'s. `air` sums the density under 1 if a channel gave it, else 0."""
    plan, width_mps = context.plan, context.plan.rules.iec_bin_width_mps
    points = agreed_points(plan, segments)
    densities_kgm3 = {
        "normalised": STANDARD_DENSITY_KGM3,
        "site": context.densities.site_kgm3,
        "warranty": plan.warranty and guaranteed_density_kgm3(plan),
    }
    from_channel = np.isfinite(segments["air_density_kgm3"]).astype(np.int64)
    sums = {
        "measured": binned(0, *points, width_mps),
        "air": KeyedSums.of(from_channel, kgm3=segments.curve_density_kgm3),
    }
    for name, density_kgm3 in densities_kgm3.items():
        if density_kgm3:
            sums[name] = binned(0, *at_density(points, segments, density_kgm3, plan), width_mps)
    return sums


def iec(inputs: Inputs) -> Iec:
    sums, plan, site_kgm3 = inputs.sums, inputs.plan, inputs.densities.site_kgm3
    require_matching_power(inputs)
    air = sums["air"]
    if not len(air) or site_kgm3 is None:
        raise Unavailable(_needs(plan) if len(sums["months_measured"]) else NO_FIT_SEGMENT)
    mean_kgm3 = air.total("kgm3") / air.total("count")
    uncorrected = (
        plan.iec.normalisation == "handbook" and round(abs(mean_kgm3 - STANDARD_DENSITY_KGM3), 9) <= _HANDBOOK_BAND_KGM3
    )
    bins = Bins.of(sums["measured" if uncorrected else "normalised"], plan)
    standard = curve_of(bins, STANDARD_DENSITY_KGM3, plan)
    shortfall = " ".join([*shortfalls(bins, plan), *(each.text for each in inputs.require(mismatches))])
    site = curve_of(Bins.of(sums["measured" if uncorrected else "site"], plan), site_kgm3, plan)
    _explain_nulls(standard, plan, inputs.reasons)
    if standard.annual_energy:
        complete = bins.in_annual_energy()
        try:
            require_no_wide_gap(complete.wind_mps, complete.power_kw, step_mps=plan.rules.iec_bin_width_mps)
        except Unavailable as gap:
            inputs.reasons["iec.annual_energy"] = str(gap)
            standard, site = (each.model_copy(update={"annual_energy": None}) for each in (standard, site))
    short = sorted(set(range(bins.keys[0], bins.keys[-1] + 1)) - set(bins.complete().keys.tolist()))
    return Iec(
        **dict(standard),
        normalisation="none" if uncorrected else normalisation(plan),
        air="as_measured" if air.keys.all() else "humid" if plan.iec.humidity else "dry",
        wind=plan.iec.wind,
        turbulence=plan.reference.turbulence if plan.iec.normalise_turbulence else None,
        mean_density_kgm3=mean_kgm3,
        hours=air.total("count") * segment_h(plan),
        complete=not shortfall,
        shortfall=shortfall or None,
        incomplete_bins_mps=[round(key * plan.rules.iec_bin_width_mps, 6) for key in short],
        site=site,
    )


def _needs(plan: Plan) -> str:
    asked = {
        "relative_humidity_percent": plan.iec.humidity,
        "the wind at each of the rotor's heights": plan.iec.wind == "rews",
        "wind_speed_1_mps_sd or wind_turbulence_intensity": plan.iec.normalise_turbulence,
    }
    more = "".join(f", and {name} as the plan asks" for name, is_asked in asked.items() if is_asked)
    return f"Supply air density, or temperature with pressure (or site.elevation_m){more}."


def _explain_nulls(curve: IecCurve, plan: Plan, reasons: NullReasons) -> None:
    if curve.annual_energy is None:
        reasons["iec.annual_energy"] = f"Supply {plan.iec.min_bin_minutes:g} minutes in each of two bins or more."
    elif cut_out_mps(plan) is None:
        reasons["iec.annual_energy.extrapolated_mwh"] = "Give turbine.cut_out_mps in the plan."
    if swept_area_m2(plan) is None:
        reasons["iec.bins.cp"] = "Give turbine.rotor_diameter_m in the plan."
