"""The plan's tables for the test of IEC 61400-12-1: heights, site calibration, uncertainty and warranty."""

from itertools import combinations
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from stream_calc.plan.table import NotNegative, PlanTable, Positive, suggestion

Quantity: TypeAlias = Literal["power", "wind", "temperature", "pressure", "density", "method"]
PROFILE_QUANTITIES = ("shear_exponent", "veer_deg")
"""What a limit may name if [shear] has the heights for it."""


class ShearOptions(PlanTable):
    """[shear]: the height of each wind speed channel (PTC 42 A.6), and of each direction channel."""

    heights_m: dict[str, Positive]
    direction_heights_m: dict[str, Positive] = Field(default_factory=dict)
    min_wind_speed_mps: Positive = 3

    @model_validator(mode="after")
    def _has_two_heights(self) -> Self:
        if len(set(self.heights_m.values())) < 2:
            raise ValueError("heights_m needs channels at two heights or more")
        vanes_m = list(self.direction_heights_m.values())
        if len(vanes_m) == 1 or len(set(vanes_m)) < len(vanes_m):
            raise ValueError("direction_heights_m needs two heights or more, with one channel at each")
        return self


class CalibrationOptions(PlanTable):
    """[calibration]: `turbine_wind_speed_mps` is the undisturbed wind at the turbine's position."""

    sector_deg: float = Field(10, ge=5, le=360)
    from_mps: Positive = 4
    to_mps: Positive = 16
    min_hours: NotNegative = 24
    min_hours_each_side: NotNegative = 6
    """At or below 8 m/s, and above it."""
    max_step_percent: Positive = 2

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if round(360 / self.sector_deg, 9) % 1:
            raise ValueError("sector_deg must divide 360")
        if self.from_mps >= self.to_mps:
            raise ValueError("from_mps must be below to_mps")
        return self


class SectorCorrection(PlanTable):
    """In this sector, the wind at the turbine is `slope` times the mast's, plus `offset_mps`."""

    sector_deg: Annotated[float, Field(ge=0, le=360)]
    """Its centre."""
    width_deg: Annotated[float, Field(gt=0, le=360)] = 10
    slope: Annotated[float, Field(ge=0.5, le=2)]
    offset_mps: Annotated[float, Field(ge=-5, le=5)] = 0
    uncertainty_mps: NotNegative = 0

    @property
    def arc_deg(self) -> tuple[float, float]:
        half_deg = self.width_deg / 2
        return round(self.sector_deg - half_deg, 6) % 360, round(self.sector_deg + half_deg, 6) % 360


class CalibrationTable(PlanTable):
    """`site.calibration`: the sectors that the test may use."""

    sectors: tuple[SectorCorrection, ...] = Field(min_length=1, max_length=360)

    @model_validator(mode="after")
    def _sectors_do_not_overlap(self) -> Self:
        for one, other in combinations(self.sectors, 2):
            apart_deg = abs((one.sector_deg - other.sector_deg + 180) % 360 - 180)
            if round(apart_deg - (one.width_deg + other.width_deg) / 2, 6) < 0:
                raise ValueError(f"the sectors at {one.sector_deg:g} and {other.sector_deg:g} degrees overlap")
        return self


class Component(PlanTable):
    """A category B uncertainty: the sum of its three terms, over `divisor`. `constant` is in the quantity's unit."""

    name: str = Field(min_length=1)
    quantity: Quantity | None = None
    """None for a component that replaces the default of its name."""
    constant: NotNegative = 0
    percent_of_reading: NotNegative = 0
    percent_of_rated: NotNegative = 0
    divisor: Positive = 1
    source: str = "Agreed in the plan"


def _default(name: str, quantity: Quantity, source: str, **terms: float) -> tuple[str, Component]:
    return name, Component.model_construct(None, name=name, quantity=quantity, source=source, **terms)


_RECTANGULAR = 3**0.5
_PCWG, _ASSUMED = "Default, from PCWG", "Default, assumed"
DEFAULT_BUDGET = dict(
    (
        _default("current_transformers", "power", _PCWG, percent_of_reading=0.75, divisor=_RECTANGULAR),
        _default("voltage_transformers", "power", _PCWG, percent_of_reading=0.5, divisor=_RECTANGULAR),
        _default("power_transducer", "power", _PCWG, percent_of_rated=0.75, divisor=_RECTANGULAR),
        _default("power_logger", "power", _PCWG, percent_of_rated=0.15),
        _default("anemometer_calibration", "wind", _PCWG, constant=0.05),
        _default("post_calibration", "wind", _PCWG, constant=0.05),
        _default("anemometer_class", "wind", _PCWG, constant=0.06, percent_of_reading=0.6, divisor=_RECTANGULAR),
        _default("mounting", "wind", _PCWG, percent_of_reading=1),
        _default("wind_logger", "wind", _PCWG, constant=0.03),
        _default("terrain", "wind", _ASSUMED, percent_of_reading=2),
        # The calibration and the logger of the anemometers at both masts.
        _default("site_calibration", "wind", _ASSUMED, constant=0.08),
        _default("temperature", "temperature", _ASSUMED, constant=0.6),
        _default("pressure", "pressure", _ASSUMED, constant=2),
    )
)
"""A test has `site_calibration` if the plan has one, and otherwise `terrain`."""


class IecOptions(PlanTable):
    """[iec]"""

    normalisation: Literal["iec", "handbook"] = "iec"
    humidity: bool = False
    min_bin_minutes: NotNegative = 30
    min_hours: NotNegative = 180
    wind: Literal["hub", "rews"] = "hub"
    normalise_turbulence: bool = False
    budget: tuple[Component, ...] = ()

    @model_validator(mode="after")
    def _budget_is_usable(self) -> Self:
        names = [each.name for each in self.budget]
        for each in self.budget:
            default = DEFAULT_BUDGET.get(each.name)
            if names.count(each.name) > 1:
                raise ValueError(f'the budget lists "{each.name}" twice')
            if default is None and each.quantity is None:
                choices = suggestion(each.name, DEFAULT_BUDGET)
                raise ValueError(f'the budget has no default "{each.name}", and a new one needs a quantity; {choices}')
            if default and each.quantity not in (None, default.quantity):
                raise ValueError(f'in the budget, "{each.name}" is an uncertainty of {default.quantity}')
            if each.percent_of_rated and (default or each).quantity not in ("power", "method"):
                raise ValueError(f'in the budget, "{each.name}" cannot be a share of rated power')
        return self


class WarrantyOptions(PlanTable):
    """[warranty]. Without `mean_wind_speed_mps`, the year of wind is that of [reference]."""

    mean_wind_speed_mps: float | None = Field(None, ge=2, le=20)
    level_percent: float = Field(100, ge=50, le=150)
    less_uncertainty: bool = True
