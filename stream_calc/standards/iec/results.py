"""The normalised power curve, as the API and `analyse --json` give it."""

from typing import Literal

from pydantic import Field

from stream_calc.standards.section import Section


class IecBin(Section):
    centre_mps: float
    count: int
    wind_speed_mps: float
    power_kw: float
    cp: float | None
    uncertainty_kw: float | None = Field(description="The standard uncertainty from scatter (category A).")
    combined_uncertainty_kw: float | None = Field(description="With the instruments' share (category B).")
    complete: bool


class AnnualEnergy(Section):
    """For a Rayleigh distribution and full availability."""

    mean_wind_speed_mps: float
    measured_mwh: float
    extrapolated_mwh: float | None = Field(description="With the last bin's power held up to cut-out.")
    complete: bool | None = Field(description="Whether the measured energy is at least 95 % of the extrapolated.")


class IecCurve(Section):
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
