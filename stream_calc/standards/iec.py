"""The density-normalised power curve of IEC 61400-12-1 and its annual energy, as the Wind Energy Handbook has them."""

from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Mask
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.power_curves import rayleigh_energy_kwh
from stream_calc.formulas.statistics import finite, ratio
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, cut_out_mps, energy_channel, segment_h, swept_area_m2
from stream_calc.standards.model import Inputs, NullReasons, ResultModel
from stream_calc.standards.normalised import NO_FIT_SEGMENT, normalisation

_RAYLEIGH_MEANS_MPS = range(4, 12)
_HANDBOOK_BAND_KGM3 = 0.05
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
    complete: bool
    incomplete_bins_mps: list[float] = Field(description="Bins within the curve that are empty or short of data.")
    site: IecCurve


def iec(inputs: Inputs) -> Iec:
    sums, plan, site_kgm3 = inputs.sums, inputs.plan, inputs.densities.site_kgm3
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
    return Iec(
        **dict(standard),
        normalisation="none" if uncorrected else normalisation(plan),
        air=_air_basis(air, plan),
        mean_density_kgm3=mean_kgm3,
        hours=hours,
        complete=round(hours, 9) >= plan.iec.min_hours,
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
            cp=ratio(power_kw[index], wind_kw[index]),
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
                complete=measured_mwh >= 0.95 * extrapolated_mwh if cut_out else None,
            )
        )
    return rows
