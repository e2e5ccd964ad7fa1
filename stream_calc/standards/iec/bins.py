"""A binned power curve, and its annual energy in a year of wind."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.formulas import annual_energy as formulas
from stream_calc.formulas.annual_energy import YearOfWind, histogram_year, rayleigh_year, weibull_year
from stream_calc.formulas.statistics import finite, ratio
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, swept_area_m2
from stream_calc.standards.iec.uncertainty import category_b_kw
from stream_calc.standards.model import ResultModel

_MIN_MEASURED_SHARE = 0.95
_RAYLEIGH_MEANS_MPS = range(4, 12)
_LEVEL_SHARE = 0.85
_LEAST_CP_MPS = 1
"""Below it, the wind holds so little power that a small offset gives any coefficient."""


class IecBin(ResultModel):
    centre_mps: float
    count: int
    wind_speed_mps: float
    power_kw: float
    cp: float | None
    uncertainty_kw: float | None = Field(description="The standard uncertainty from scatter (category A).")
    combined_uncertainty_kw: float | None = Field(description="With the budget's share (category B).")
    complete: bool


class AnnualEnergy(ResultModel):
    """For a Rayleigh distribution and full availability."""

    mean_wind_speed_mps: float
    measured_mwh: float
    extrapolated_mwh: float | None = Field(description="With the last bin's power held up to cut-out.")
    complete: bool | None = Field(description="Whether the measured energy is at least 95 % of the extrapolated.")
    uncertainty_mwh: float = Field(description="The standard uncertainty of the measured energy.")
    category_a_mwh: float
    category_b_mwh: float


class IecCurve(ResultModel):
    density_kgm3: float
    bins: list[IecBin]
    annual_energy: list[AnnualEnergy] | None


class Bins(NamedTuple):
    """A curve's bins as columns."""

    keys: Ints
    """The centre, in bin widths."""
    segments: Floats
    wind_mps: Floats
    power_kw: Floats
    scatter_kw: Floats
    """The standard uncertainty of the mean power. NaN for a single segment."""
    is_complete: Mask

    @classmethod
    def of(cls, sums: KeyedSums, plan: Plan) -> "Bins":
        count, power_kw = sums["count"], sums.mean("power_kw")
        variance = (sums.mean("power_kw2") - power_kw**2).clip(min=0) / np.where(count > 1, count - 1, np.nan)
        is_complete = count * plan.rules.segment_minutes >= plan.iec.min_bin_minutes
        return cls(sums.minor, count, sums.mean("wind_mps"), power_kw, np.sqrt(variance), is_complete)

    def take(self, which: Mask) -> "Bins":
        return Bins._make(column[which] for column in self)

    def complete(self) -> "Bins":
        return self.take(self.is_complete)

    def in_annual_energy(self) -> "Bins":
        """The complete bins. Once the curve has nearly levelled off, a gap of over one bin ends them."""
        complete = self.complete()
        is_level = complete.power_kw[:-1] >= _LEVEL_SHARE * complete.power_kw.max(initial=0)
        ends = complete.keys[:-1][(np.diff(complete.keys) > 2) & is_level]
        return complete.take(complete.keys <= ends[0]) if len(ends) else complete


class Energy(NamedTuple):
    hours: Floats
    """The hours a year for which each bin stands."""
    measured_mwh: float
    extrapolated_mwh: float | None

    @property
    def is_complete(self) -> bool | None:
        return (
            None if self.extrapolated_mwh is None else self.measured_mwh >= _MIN_MEASURED_SHARE * self.extrapolated_mwh
        )


def year_of_wind(plan: Plan) -> YearOfWind | None:
    """The warranty's Rayleigh distribution, or else the reference's histogram or Weibull distribution."""
    reference = plan.reference
    if plan.warranty and plan.warranty.mean_wind_speed_mps:
        return rayleigh_year(plan.warranty.mean_wind_speed_mps)
    if table := reference.wind_histogram:
        return histogram_year(np.array(table.speeds_mps), np.array(table.hours))
    if reference.weibull_scale_mps and reference.weibull_shape:
        return weibull_year(scale_mps=reference.weibull_scale_mps, shape=reference.weibull_shape)
    return None


def energy_of(wind_mps: Floats, power_kw: Floats, year: YearOfWind, plan: Plan) -> Energy:
    cut_out = cut_out_mps(plan)
    to_cut_out_mps = np.concatenate([wind_mps, [max(cut_out or 0, wind_mps[-1])]])
    hours = formulas.point_hours(to_cut_out_mps, year, step_mps=plan.rules.iec_bin_width_mps)
    measured_mwh = formulas.annual_energy_kwh(hours[:-1], power_kw) / 1000
    return Energy(hours[:-1], measured_mwh, measured_mwh + float(hours[-1] * power_kw[-1]) / 1000 if cut_out else None)


def uncertainties_mwh(hours: Floats, scatter_kw: Floats, instruments_kw: Floats) -> tuple[float, float]:
    """Categories A and B."""
    return (
        formulas.category_a_kwh(hours, np.fmax(scatter_kw, 0)) / 1000,
        formulas.category_b_kwh(hours, instruments_kw) / 1000,
    )


def curve_of(bins: Bins, density_kgm3: float, plan: Plan) -> IecCurve:
    combined_kw = np.hypot(bins.scatter_kw, category_b_kw(bins.wind_mps, bins.power_kw, plan))
    wind_kw = density_kgm3 / 2 * (swept_area_m2(plan) or 0) * bins.wind_mps**3 / 1000
    columns = (
        bins.keys,
        bins.segments,
        bins.wind_mps,
        bins.power_kw,
        wind_kw,
        bins.scatter_kw,
        combined_kw,
        bins.is_complete,
    )
    rows = [
        IecBin(
            centre_mps=round(key * plan.rules.iec_bin_width_mps, 6),
            count=int(count),
            wind_speed_mps=wind_mps,
            power_kw=power_kw,
            cp=ratio(power_kw, in_wind_kw) if wind_mps >= _LEAST_CP_MPS else None,
            uncertainty_kw=finite(scatter_kw),
            combined_uncertainty_kw=finite(both_kw),
            complete=is_complete,
        )
        for key, count, wind_mps, power_kw, in_wind_kw, scatter_kw, both_kw, is_complete in zip(
            *(each.tolist() for each in columns), strict=True
        )
    ]
    return IecCurve(
        density_kgm3=density_kgm3, bins=rows, annual_energy=annual_energy_rows(bins.in_annual_energy(), plan)
    )


def annual_energy_rows(complete: Bins, plan: Plan) -> list[AnnualEnergy] | None:
    if len(complete.keys) < 2:
        return None
    instruments_kw, rows = category_b_kw(complete.wind_mps, complete.power_kw, plan), []
    for mean_mps in _RAYLEIGH_MEANS_MPS:
        energy = energy_of(complete.wind_mps, complete.power_kw, rayleigh_year(mean_mps), plan)
        a_mwh, b_mwh = uncertainties_mwh(energy.hours, complete.scatter_kw, instruments_kw)
        rows.append(
            AnnualEnergy(
                mean_wind_speed_mps=mean_mps,
                measured_mwh=energy.measured_mwh,
                extrapolated_mwh=energy.extrapolated_mwh,
                complete=energy.is_complete,
                uncertainty_mwh=np.hypot(a_mwh, b_mwh),
                category_a_mwh=a_mwh,
                category_b_mwh=b_mwh,
            )
        )
    return rows
