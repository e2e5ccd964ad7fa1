"""The density-normalised power curve of IEC 61400-12-1 and its annual energy, as the Wind Energy Handbook has them."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Mask
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.power_curves import rayleigh_energy_kwh
from stream_calc.formulas.statistics import finite, ratio
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import (
    anemometers,
    cut_in_mps,
    cut_out_mps,
    energy_channel,
    rated_power_kw,
    segment_h,
    swept_area_m2,
)
from stream_calc.standards.mismatch import mismatches, require_matching_power
from stream_calc.standards.model import Inputs, NullReasons, ResultModel
from stream_calc.standards.normalised import NO_FIT_SEGMENT, normalisation
from stream_calc.standards.ptc42.curve import annual_wind

_RAYLEIGH_MEANS_MPS = range(4, 12)
_HANDBOOK_BAND_KGM3 = 0.05
_LEAST_CP_MPS = 1
"""Below it, the wind holds so little power that a small offset gives any coefficient."""
_USUAL_MEAN_MPS = 7.5
"""The annual mean of IEC class III, for a plan without a year of wind."""
_MEASURED_SHARE = 0.95
_COVERAGE_FACTOR = 2
"""Accuracies are stated at 95 %."""


class IecBin(ResultModel):
    centre_mps: float
    count: int
    wind_speed_mps: float
    power_kw: float
    cp: float | None
    uncertainty_kw: float | None = Field(description="The standard uncertainty from scatter (category A).")
    combined_uncertainty_kw: float | None = Field(description="With the instruments' share (category B).")
    complete: bool


class AnnualEnergy(ResultModel):
    """For a Rayleigh distribution and full availability."""

    mean_wind_speed_mps: float
    measured_mwh: float
    extrapolated_mwh: float | None = Field(description="With the last bin's power held up to cut-out.")
    complete: bool | None = Field(description="Whether the measured energy is at least 95 % of the extrapolated.")


class IecCurve(ResultModel):
    density_kgm3: float
    bins: list[IecBin]
    annual_energy: list[AnnualEnergy] | None


class Iec(IecCurve):
    """The curve at 1.225 kg/m3, and under `site` the same at the site's mean density."""

    normalisation: Literal["wind_speed", "power", "handbook", "none"]
    air: Literal["dry", "humid", "as_measured"]
    mean_density_kgm3: float
    hours: float
    complete: bool = Field(description="It has its hours, and its range of wind speeds.")
    shortfall: str | None = Field(description="What a data base that is not complete lacks.")
    incomplete_bins_mps: list[float] = Field(description="Bins within the curve that are empty or short of data.")
    site: IecCurve


def iec(inputs: Inputs) -> Iec:
    sums, plan, site_kgm3 = inputs.sums, inputs.plan, inputs.densities.site_kgm3
    require_matching_power(inputs)
    air = sums["air"]
    if not len(air) or site_kgm3 is None:
        humidity = ", and relative_humidity_percent as the plan asks" if plan.iec.humidity else ""
        no_density = f"Supply air density, or temperature with pressure (or site.elevation_m){humidity}."
        raise Unavailable(no_density if len(sums["months_measured"]) else NO_FIT_SEGMENT)
    mean_kgm3, hours = air.total("kgm3") / air.total("count"), air.total("count") * segment_h(plan)
    uncorrected = (
        plan.iec.normalisation == "handbook" and round(abs(mean_kgm3 - STANDARD_DENSITY_KGM3), 9) <= _HANDBOOK_BAND_KGM3
    )
    standard = _curve(sums["measured" if uncorrected else "normalised"], STANDARD_DENSITY_KGM3, plan)
    _explain_nulls(standard, plan, inputs.reasons)
    shortfall = " ".join(
        [*_shortfalls(standard.bins, hours, plan), *(each.text for each in inputs.require(mismatches))]
    )
    return Iec(
        **dict(standard),
        normalisation="none" if uncorrected else normalisation(plan),
        air=_air_basis(air, plan),
        mean_density_kgm3=mean_kgm3,
        hours=hours,
        complete=not shortfall,
        shortfall=shortfall or None,
        incomplete_bins_mps=_incomplete_bins_mps(standard.bins, plan.rules.iec_bin_width_mps),
        site=_curve(sums["measured" if uncorrected else "site"], site_kgm3, plan),
    )


def _air_basis(air: KeyedSums, plan: Plan) -> Literal["dry", "humid", "as_measured"]:
    return "as_measured" if air.keys.all() else "humid" if plan.iec.humidity else "dry"


def _explain_nulls(curve: IecCurve, plan: Plan, reasons: NullReasons) -> None:
    if curve.annual_energy is None:
        reasons["iec.annual_energy"] = f"Supply {plan.iec.min_bin_minutes:g} minutes in each of two bins or more."
    elif cut_out_mps(plan) is None:
        reasons["iec.annual_energy.extrapolated_mwh"] = "Give turbine.cut_out_mps in the plan."
    if swept_area_m2(plan) is None:
        reasons["iec.bins.cp"] = "Give turbine.rotor_diameter_m in the plan."


def _incomplete_bins_mps(bins: list[IecBin], width_mps: float) -> list[float]:
    complete = {round(each.centre_mps / width_mps): each.complete for each in bins}
    return [round(key * width_mps, 6) for key in range(min(complete), max(complete) + 1) if not complete.get(key)]


def _shortfalls(bins: list[IecBin], hours: float, plan: Plan) -> Iterator[str]:
    """The data base needs its hours, and complete bins from 1 m/s under cut-in to the top of its range.

    One incomplete bin between two complete ones is interpolated.
    """
    if round(hours, 9) < plan.iec.min_hours:
        yield f"It has {hours:.1f} of {plan.iec.min_hours:g} hours."
    full, width_mps = [each for each in bins if each.complete], plan.rules.iec_bin_width_mps
    if not any(each.power_kw > 0 for each in full):
        yield f"No bin with power has {plan.iec.min_bin_minutes:g} minutes."
        return
    cut_in = cut_in_mps(plan)
    from_mps = (next(each.centre_mps for each in full if each.power_kw > 0) if cut_in is None else cut_in) - 1
    keys = centred_bin(np.array([each.centre_mps for each in full]), width_mps).tolist()
    first = int(centred_bin(np.array(max(from_mps, width_mps)), width_mps))
    filled = {*keys, *(key + 1 for key in keys if key + 2 in keys)}
    lacking = next(key for key in range(first, max(first, keys[-1]) + 2) if key not in filled)
    unbroken = [each for key, each in zip(keys, full, strict=True) if key < lacking]
    to_mps = _top_of_range_mps(full, plan)
    if lacking > first and (
        lacking > centred_bin(np.array(min(to_mps, 99)), width_mps) or _has_its_energy(unbroken, plan)
    ):
        return
    top = f"{to_mps:.1f} m/s" if np.isfinite(to_mps) else "1.5 times the speed of 85 % of rated power"
    lowest_mps, lacking_mps = first * width_mps, lacking * width_mps
    yield f"It needs complete bins from {lowest_mps:g} m/s to {top}, and first lacks that of {lacking_mps:g} m/s."


def _top_of_range_mps(full: list[IecBin], plan: Plan) -> float:
    """1.5 times the speed at which the measured curve reaches 85 % of rated power, or else no speed is enough."""
    wind_mps, power_kw = np.array([(each.wind_speed_mps, each.power_kw) for each in full]).T
    wanted_kw = 0.85 * (rated_power_kw(plan) or power_kw.max())
    if power_kw.max() < wanted_kw:
        return np.inf
    above = int((power_kw >= wanted_kw).argmax())
    around = slice(max(above - 1, 0), above + 1)
    return min(1.5 * float(np.interp(wanted_kw, power_kw[around], wind_mps[around])), cut_out_mps(plan) or np.inf)


def _has_its_energy(full: list[IecBin], plan: Plan) -> bool:
    """Whether these bins give 95 % of the extrapolated annual energy, at the mean of the plan's year of wind."""
    if (cut_out := cut_out_mps(plan)) is None:
        return False
    year = annual_wind(plan)
    mean_mps = float(np.average(year[0], weights=year[1])) if year and year[0] @ year[1] else _USUAL_MEAN_MPS
    wind_mps, power_kw = np.array([(each.wind_speed_mps, each.power_kw) for each in full]).T
    measured_kwh, extrapolated_kwh = (
        rayleigh_energy_kwh(
            wind_mps, power_kw, mean_mps=mean_mps, step_mps=plan.rules.iec_bin_width_mps, held_to_mps=to
        )
        for to in (0, cut_out)
    )
    return measured_kwh > 0 and measured_kwh >= _MEASURED_SHARE * extrapolated_kwh


def _curve(cells: KeyedSums, density_kgm3: float, plan: Plan) -> IecCurve:
    sums = cells.regrouped(cells.minor)
    count, wind_mps, power_kw = sums["count"], sums.mean("wind_mps"), sums.mean("power_kw")
    complete = count * plan.rules.segment_minutes >= plan.iec.min_bin_minutes
    scatter_kw = np.sqrt((sums.mean("power_kw2") - power_kw**2).clip(min=0) / np.where(count > 1, count - 1, np.nan))
    combined_kw = np.hypot(scatter_kw, _category_b_kw(wind_mps, power_kw, plan))
    wind_kw = density_kgm3 / 2 * (swept_area_m2(plan) or 0) * wind_mps**3 / 1000
    bins = [
        IecBin(
            centre_mps=round(key * plan.rules.iec_bin_width_mps, 6),
            count=int(count[index]),
            wind_speed_mps=wind_mps[index],
            power_kw=power_kw[index],
            cp=ratio(power_kw[index], wind_kw[index]) if wind_mps[index] >= _LEAST_CP_MPS else None,
            uncertainty_kw=finite(scatter_kw[index]),
            combined_uncertainty_kw=finite(combined_kw[index]),
            complete=bool(complete[index]),
        )
        for index, key in enumerate(sums.keys.tolist())
    ]
    return IecCurve(
        density_kgm3=density_kgm3, bins=bins, annual_energy=_annual_energy(wind_mps, power_kw, complete, plan)
    )


def _category_b_kw(wind_mps: Floats, power_kw: Floats, plan: Plan) -> Floats:
    """Category B uncertainty: each input's standard uncertainty times the curve's sensitivity. NaN for a single bin."""

    def worst(default: float, *channels: str) -> float:
        stated = [each.accuracy for each in plan.instruments if each.channel in channels]
        return max((default if each is None else each for each in stated), default=default)

    default = plan.uncertainty
    slope = np.gradient(power_kw, wind_mps) if len(wind_mps) > 1 else np.full(1, np.nan)
    density_share = worst(0, "air_density_kgm3") / STANDARD_DENSITY_KGM3 or np.hypot(
        worst(default.temperature_c, "air_temperature_c") / 288.15,
        worst(default.pressure_hpa, "air_pressure_hpa") / 1013,
    )
    parts_kw = [
        slope * worst(default.wind_speed_mps, *anemometers(plan)),
        power_kw * worst(default.energy_percent, "power_kw", energy_channel(plan)) / 100,
        density_share * (power_kw if normalisation(plan) == "power" else slope * wind_mps / 3),
        *(slope * wind_mps * (each.wind_speed_percent or 0) / 100 for each in default.added),
        *(power_kw * (each.energy_percent or 0) / 100 for each in default.added),
    ]
    return np.asarray(np.linalg.norm(parts_kw, axis=0) / _COVERAGE_FACTOR, dtype=np.float64)


def _annual_energy(wind_mps: Floats, power_kw: Floats, complete: Mask, plan: Plan) -> list[AnnualEnergy] | None:
    if np.count_nonzero(complete) < 2:
        return None
    points, cut_out, rows = (wind_mps[complete], power_kw[complete]), cut_out_mps(plan), []
    for mean_mps in _RAYLEIGH_MEANS_MPS:
        measured_mwh, extrapolated_mwh = (
            rayleigh_energy_kwh(*points, mean_mps=mean_mps, step_mps=plan.rules.iec_bin_width_mps, held_to_mps=to)
            / 1000
            for to in (0, cut_out or 0)
        )
        rows.append(
            AnnualEnergy(
                mean_wind_speed_mps=mean_mps,
                measured_mwh=measured_mwh,
                extrapolated_mwh=extrapolated_mwh if cut_out else None,
                complete=measured_mwh >= _MEASURED_SHARE * extrapolated_mwh if cut_out else None,
            )
        )
    return rows
