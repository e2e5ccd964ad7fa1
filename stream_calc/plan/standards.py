"""The tables that choose among the standards' options, or switch on a further result."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stream_calc.plan.table import NotNegative, PlanTable, Positive


class AddedBias(PlanTable):
    """A source of uncertainty that the parties add (PTC 42 7.2), at 95 %."""

    name: str
    wind_speed_percent: Positive | None = None
    energy_percent: Positive | None = None

    @model_validator(mode="after")
    def _is_one_figure(self) -> Self:
        if (self.wind_speed_percent is None) == (self.energy_percent is None):
            raise ValueError("give either wind_speed_percent or energy_percent")
        return self


class UncertaintyOptions(PlanTable):
    """[uncertainty]: the bias of an instrument that states no `accuracy` of its own (PTC 42 section 4)."""

    wind_speed_mps: NotNegative = 0.2
    temperature_c: NotNegative = 1
    pressure_hpa: NotNegative = 5
    energy_percent: NotNegative = 1
    added: tuple[AddedBias, ...] = ()


class CurveFit(PlanTable):
    """[curve]: the agreed form of the test power curve (PTC 42 5.7.3)."""

    fit: Literal["linear", "monotone_cubic", "polynomial"] = "linear"
    degree: int = Field(4, ge=1, le=9)


class CorrelationOptions(PlanTable):
    """[correlation]: `turbine_wind_speed_mps` is the undisturbed wind at the turbine's position (PTC 42 4.2.4)."""

    sector_deg: float = Field(30, ge=5, le=360)
    min_cell_minutes: Positive = 30


class ShearOptions(PlanTable):
    """[shear]: the height of each wind speed channel (PTC 42 A.6)."""

    heights_m: dict[str, Positive]
    min_wind_speed_mps: Positive = 3

    @model_validator(mode="after")
    def _has_two_heights(self) -> Self:
        if len(set(self.heights_m.values())) < 2:
            raise ValueError("heights_m needs channels at two heights or more")
        return self


class IecOptions(PlanTable):
    """[iec]"""

    normalisation: Literal["iec", "handbook"] = "iec"
    humidity: bool = False
    min_bin_minutes: NotNegative = 30
    min_hours: NotNegative = 180


class AstmOptions(PlanTable):
    """[astm]. The noise channels are the positions A, B and C; the weights are for 10, 20 and 30 mph."""

    min_period_minutes: float = Field(15, ge=0, le=720)
    max_density_change_kgm3: Positive = 0.12
    min_bin_minutes: NotNegative = 10
    retest_fall_percent: Positive = 10
    noise_channels: tuple[str, str, str] | None = None
    noise_weights: tuple[NotNegative, NotNegative, NotNegative] | None = None

    @model_validator(mode="after")
    def _noise_options_are_usable(self) -> Self:
        if self.noise_weights is not None and not sum(self.noise_weights):
            raise ValueError("noise_weights must not all be 0")
        if self.noise_channels is not None and len(set(self.noise_channels)) < 3:
            raise ValueError("noise_channels needs a channel of its own for each position")
        return self


class GuaranteeOptions(PlanTable):
    """[guarantee]. `efficiency` holds pairs of tip-speed ratio and theoretical rotor efficiency."""

    confidence: float = Field(0.999, gt=0.5, le=0.9999)
    efficiency: tuple[tuple[Positive, Annotated[float, Field(ge=-1, le=1)]], ...] = ()
    swept_area_m2: Positive | None = None
    correlation_intercept_mps: float | None = None
    correlation_slope: Positive | None = None
    no_load_loss_kw: NotNegative | None = None
    min_bin_minutes: NotNegative = 30

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.correlation_intercept_mps is None) != (self.correlation_slope is None):
            raise ValueError("give both correlation_intercept_mps and correlation_slope, or neither")
        if len(self.efficiency) == 1 or any(after[0] <= before[0] for before, after in pairwise(self.efficiency)):
            raise ValueError("efficiency needs two pairs or more, by rising tip-speed ratio")
        return self
