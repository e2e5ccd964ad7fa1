"""The plan's tables that say what is tested, by whom, where, against what, and when it is accepted."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from stream_calc.formulas.sectors import Position, distance_and_bearing
from stream_calc.plan.iec import CalibrationTable
from stream_calc.plan.layout import Latitude, Layout, Longitude, Structure
from stream_calc.plan.table import Density, Moment, Name, NotNegative, PlanTable, Positive, ZoneName

Bearing: TypeAlias = Annotated[float, Field(ge=0, le=360)]
Arc: TypeAlias = tuple[Bearing, Bearing]
"""[from, to), clockwise. It may cross north."""
StandardName: TypeAlias = Literal["ptc42", "duration", "iec", "astm", "guarantee", "farm"]


def _check_rising(values: tuple[float, ...], what: str) -> None:
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"{what} must rise, but {after:g} follows {before:g}")


def _check_shape(rows: tuple[tuple[float, ...], ...], speeds_mps: tuple[float, ...], columns: int) -> None:
    _check_rising(speeds_mps, "wind speeds")
    if len(rows) != len(speeds_mps) or any(len(row) != columns for row in rows):
        raise ValueError(f"each wind speed needs a row of {columns} value(s)")


class PowerCurve(PlanTable):
    """One row of powers for each speed. With no densities there is one column, at `curve_density_kgm3`."""

    speeds_mps: tuple[NotNegative, ...] = Field(min_length=2)
    densities_kgm3: tuple[Density, ...] = ()
    power_kw: tuple[tuple[float, ...], ...]

    @property
    def highest_kw(self) -> float:
        return max(map(max, self.power_kw))

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_rising(self.densities_kgm3, "densities")
        _check_shape(self.power_kw, self.speeds_mps, len(self.densities_kgm3) or 1)
        return self


class WindAdjustment(PlanTable):
    """PTC 42 Table 5.2: one row for each speed from which it holds, one column for each sector."""

    from_speeds_mps: tuple[NotNegative, ...] = Field(min_length=1)
    sectors_deg: tuple[Arc, ...] = Field(min_length=1)
    adjustment_mps: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_shape(self.adjustment_mps, self.from_speeds_mps, len(self.sectors_deg))
        return self


class WindHistogram(PlanTable):
    """A measured year of wind: the hours around each speed (PTC 42 5.8)."""

    speeds_mps: tuple[NotNegative, ...] = Field(min_length=1)
    hours: tuple[NotNegative, ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_shape(tuple((each,) for each in self.hours), self.speeds_mps, 1)
        return self


class Turbine(PlanTable):
    id: Name = Field(title="Turbine name", description="It goes into topics and addresses.")
    rated_power_kw: Positive | None = None
    regulation: Literal["pitch", "stall"] = "pitch"
    cut_in_mps: NotNegative | None = Field(None, title="Cut-in (m/s)")
    cut_out_mps: Positive | None = Field(None, title="Cut-out (m/s)")
    rotor_diameter_m: Positive | None = None
    hub_height_m: Positive | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    manufacturer: str | None = None
    model: str | None = None
    serial: str | None = None
    description: str | None = None

    def among(self, layout: Layout) -> tuple[Structure, list[Structure]]:
        """This turbine, and the rest of the layout. Its own row, if any, has its name or stands under its rotor."""
        row = layout.named(self.id)
        diameter_m = self.rotor_diameter_m or (row and row.rotor_diameter_m)
        if self.latitude_deg is not None and self.longitude_deg is not None:
            position = Position(self.latitude_deg, self.longitude_deg)
        elif row:
            position = row.position
        else:
            raise ValueError(
                f"site.layout has no row named {self.id}; add one, or turbine.latitude_deg and longitude_deg"
            )
        if not diameter_m:
            raise ValueError("site.layout needs turbine.rotor_diameter_m")

        def is_here(each: Structure) -> bool:
            return each.kind == "turbine" and distance_and_bearing(position, each.position)[0] < diameter_m / 2

        if row and not is_here(row):
            raise ValueError(f"site.layout's row {row.name} is not a turbine at turbine.latitude_deg and longitude_deg")
        own = Structure(name=self.id, rotor_diameter_m=diameter_m, **position._asdict())
        return own, [each for each in layout.structures if not is_here(each)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg, or neither")
        if self.cut_in_mps and self.cut_out_mps and self.cut_in_mps >= self.cut_out_mps:
            raise ValueError("cut_in_mps must be below cut_out_mps")
        return self


class Agreement(PlanTable):
    """[test]. All but the period, the parties and the standards is text for the report."""

    start: Moment | None = None
    end: Moment | None = None
    parties: tuple[str, ...] = Field((), description="Each must consent to whatever moves a result.")
    standards: tuple[StandardName, ...] = ()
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


class AcceptanceCriteria(PlanTable):
    """[acceptance]: what the turbine must reach (PTC 42 3.10 a). The ratios are fractions, such as 0.95."""

    min_ter: float | None = Field(None, gt=0, le=2, description="The lowest that is accepted, like 0.95.")
    min_aer: float | None = Field(None, gt=0, le=2)
    min_availability_percent: float | None = Field(None, gt=1, le=100)


class Site(PlanTable):
    anemometers: Literal[1, 2] = 2
    invalid_sectors_deg: tuple[Arc, ...] = ()
    layout: Layout | None = None
    wind_adjustment: WindAdjustment | None = None
    calibration: CalibrationTable | None = None
    elevation_m: float | None = Field(None, ge=-500, le=6000)
    pressure: Literal["measured", "elevation"] = "measured"
    barometer_height_m: NotNegative | None = None
    anemometer_height_m: Positive | None = None
    mast_distance_m: Positive | None = None
    mast_bearing_deg: Bearing | None = None
    mast_ground_offset_m: float | None = None
    time_zone: ZoneName = Field("UTC", title="Site's time zone", description="For months and display.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.pressure == "elevation" and self.elevation_m is None:
            raise ValueError('pressure = "elevation" needs elevation_m')
        if self.wind_adjustment and self.calibration:
            raise ValueError("wind_adjustment and calibration would each correct the wind; give one of them")
        if self.layout and (self.mast_distance_m is None) != (self.mast_bearing_deg is None):
            raise ValueError("to place the mast in the layout, give both mast_distance_m and mast_bearing_deg")
        if any(start == end for start, end in self.invalid_sectors_deg):
            raise ValueError("an arc of invalid_sectors_deg starts where it ends; write [from, to], clockwise")
        return self


class Reference(PlanTable):
    power_curve: PowerCurve | None = Field(None, title="Power curve")
    own_period: tuple[Moment, Moment] | None = Field(None, exclude_if=lambda period: period is None)
    """Says that `power_curve` is the turbine's own from this period."""
    curve_density_kgm3: Density = 1.225
    density_kgm3: Density | None = None
    turbulence: float | None = Field(None, gt=0, le=0.5)
    weibull_scale_mps: Positive | None = Field(None, description="The year of wind, for the Annual Energy Ratio.")
    weibull_shape: Positive | None = None
    wind_histogram: WindHistogram | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.weibull_scale_mps is None) != (self.weibull_shape is None):
            raise ValueError("give both weibull_scale_mps and weibull_shape, or neither")
        if self.own_period and not self.power_curve:
            raise ValueError("own_period needs power_curve: `windwatch baseline` makes it from that period")
        columns = self.power_curve.densities_kgm3 if self.power_curve else ()
        if self.density_kgm3 and len(columns) > 1 and not columns[0] <= self.density_kgm3 <= columns[-1]:
            raise ValueError(f"density_kgm3 must lie within the power curve's {columns[0]:g} to {columns[-1]:g}")
        return self
