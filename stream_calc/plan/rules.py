"""[rules]: the thresholds that decide which segments count."""

from typing import Literal, Self

from pydantic import Field, model_validator

from stream_calc.plan.base import NotNegative, Positive, Share, Table

DERIVED_QUANTITIES = ("power_factor", "turbulence_intensity", "test_wind_speed_mps")
"""What a limit may name besides a channel."""


class Limit(Table):
    """A segment whose mean lies outside [min, max] is rejected (PTC 42 3.10)."""

    channel: str
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max")
        return self


class WindRangeHours(Table):
    """The hours needed from this speed up to the next range's (PTC 42 Table 5.1)."""

    from_mps: NotNegative
    hours: NotNegative


class Rules(Table):
    segment_minutes: int = Field(10, ge=1, le=60)
    segment_offset_minutes: int = Field(0, ge=0)
    min_run_minutes: float = Field(60, ge=0, le=1440)
    min_sample_share: Share = 0.99
    min_online_share: Share = 0.99
    anemometer_limit_percent: NotNegative = 3
    anemometer_limit_mps: NotNegative = 0.5
    anemometer_disagreement: Literal["reject", "flag"] = "reject"
    limits: tuple[Limit, ...] = ()
    max_density_gap_minutes: float = Field(60, ge=0, le=1440)
    energy: Literal["power", "meter"] = "power"
    max_meter_gap_minutes: float = Field(60, ge=1, le=1440)
    max_meter_step_percent: Positive = 150
    max_meter_reverse_percent: Positive = 20
    meter_resolution_kwh: NotNegative = 1
    meter_rollover_kwh: Positive | None = None
    bin_width_mps: float = Field(1, ge=0.1, le=5)
    min_bin_energy_kwh: NotNegative = 0
    min_hours: NotNegative | None = None
    min_hours_by_wind: tuple[WindRangeHours, ...] = ()
    iec_bin_width_mps: float = Field(0.5, ge=0.1, le=5)

    @model_validator(mode="after")
    def _fits_the_clock(self) -> Self:
        if 60 % self.segment_minutes:
            raise ValueError("segment_minutes must divide an hour: 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30 or 60")
        if self.segment_offset_minutes >= self.segment_minutes:
            raise ValueError("segment_offset_minutes must be less than segment_minutes")
        speeds = [each.from_mps for each in self.min_hours_by_wind]
        if speeds != sorted(set(speeds)):
            raise ValueError("list min_hours_by_wind by rising from_mps")
        return self
