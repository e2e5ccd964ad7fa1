"""What is tested, by whom, where, and against what: [turbine], [test], [site] and [reference]."""

from typing import Literal, Self

from pydantic import Field, model_validator

from stream_calc.plan.curves import Arc, Bearing, PowerCurve, WindAdjustment, WindHistogram
from stream_calc.plan.table import Density, Moment, Name, NotNegative, PlanTable, Positive, ZoneName


class Turbine(PlanTable):
    id: Name
    rated_power_kw: Positive | None = None
    regulation: Literal["pitch", "stall"] = "pitch"
    cut_in_mps: NotNegative | None = None
    cut_out_mps: Positive | None = None
    rotor_diameter_m: Positive | None = None
    hub_height_m: Positive | None = None
    manufacturer: str | None = None
    model: str | None = None
    serial: str | None = None
    description: str | None = None

    @model_validator(mode="after")
    def _cuts_in_first(self) -> Self:
        if self.cut_in_mps and self.cut_out_mps and self.cut_in_mps >= self.cut_out_mps:
            raise ValueError("cut_in_mps must be below cut_out_mps")
        return self


class Agreement(PlanTable):
    """[test]. All but the period and the parties is text for the report."""

    start: Moment | None = None
    end: Moment | None = None
    parties: tuple[str, ...] = ()
    title: str | None = None
    object: str | None = None
    location: str | None = None
    manager: str | None = None
    representatives: str | None = None
    conditions: str | None = None
    methods: str | None = None
    topography: str | None = None
    deviations: str | None = None

    @model_validator(mode="after")
    def _parties_differ(self) -> Self:
        if len({party.strip().casefold() for party in self.parties} - {""}) != len(self.parties):
            raise ValueError("give each of the parties a name of its own")
        return self


class Site(PlanTable):
    anemometers: Literal[1, 2] = 2
    invalid_sectors_deg: tuple[Arc, ...] = ()
    wind_adjustment: WindAdjustment | None = None
    elevation_m: float | None = Field(None, ge=-500, le=6000)
    pressure: Literal["measured", "elevation"] = "measured"
    barometer_height_m: NotNegative | None = None
    anemometer_height_m: Positive | None = None
    mast_distance_m: Positive | None = None
    mast_bearing_deg: Bearing | None = None
    mast_ground_offset_m: float | None = None
    time_zone: ZoneName = "UTC"

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.pressure == "elevation" and self.elevation_m is None:
            raise ValueError('pressure = "elevation" needs elevation_m')
        if any(start == end for start, end in self.invalid_sectors_deg):
            raise ValueError("an arc of invalid_sectors_deg starts where it ends; write [from, to], clockwise")
        return self


class Reference(PlanTable):
    power_curve: PowerCurve | None = None
    curve_density_kgm3: Density = 1.225
    density_kgm3: Density | None = None
    weibull_scale_mps: Positive | None = None
    weibull_shape: Positive | None = None
    wind_histogram: WindHistogram | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.weibull_scale_mps is None) != (self.weibull_shape is None):
            raise ValueError("give both weibull_scale_mps and weibull_shape, or neither")
        columns = self.power_curve.densities_kgm3 if self.power_curve else ()
        if self.density_kgm3 and len(columns) > 1 and not columns[0] <= self.density_kgm3 <= columns[-1]:
            raise ValueError(f"density_kgm3 must lie within the power curve's {columns[0]:g} to {columns[-1]:g}")
        return self
