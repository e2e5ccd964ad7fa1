"""The plan's tables of thresholds and options: [rules], [duration], [alerts], and one for each further result."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from stream_calc.plan.table import NotNegative, PlanTable, Positive, Share

DERIVED_QUANTITIES = ("power_factor", "turbulence_intensity", "test_wind_speed_mps")
"""What a limit may name besides a channel."""


class Limit(PlanTable):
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


class WindRangeHours(PlanTable):
    """The hours needed from this speed up to the next range's (PTC 42 Table 5.1)."""

    from_mps: NotNegative
    hours: NotNegative


class Rules(PlanTable):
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
    meter_mismatch_factor: float = Field(4, gt=1)
    meter_rollover_kwh: Positive | None = None
    bin_width_mps: float = Field(1, ge=0.1, le=5)
    min_bin_energy_kwh: NotNegative = 0
    min_hours: NotNegative | None = None
    min_hours_by_wind: tuple[WindRangeHours, ...] = ()
    iec_bin_width_mps: float = Field(0.5, ge=0.1, le=5)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if 60 % self.segment_minutes:
            raise ValueError("segment_minutes must divide an hour: 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30 or 60")
        if self.segment_offset_minutes >= self.segment_minutes:
            raise ValueError("segment_offset_minutes must be less than segment_minutes")
        speeds = [each.from_mps for each in self.min_hours_by_wind]
        if speeds != sorted(set(speeds)):
            raise ValueError("list min_hours_by_wind by rising from_mps")
        return self


class DurationOptions(PlanTable):
    class_wind_speed_mps: Positive | None = None
    min_available_share: Share = 0.99
    unknown_sample_share: Share = 595 / 600
    min_temperature_c: float = -40
    max_temperature_c: float = 80
    min_battery_v: NotNegative = 11
    cut_in_margin_mps: NotNegative = 1
    max_calm_hours: float = Field(48, ge=0, le=168)
    max_idle_hours: float = Field(2, gt=0, le=168)
    min_production_h: NotNegative = 1500
    min_production_above_1_2_h: NotNegative = 250
    min_production_above_1_8_h: NotNegative = 25
    min_months: NotNegative = 6
    min_availability_percent: NotNegative = 90
    min_month_hours: NotNegative = 24
    min_bin_month_hours: NotNegative = 3
    max_change_percent: Positive = 10
    max_unknown_percent: float = Field(10, ge=0, le=100)
    min_step_percent: Positive = 2
    season_percent: float = Field(6, ge=0, le=50)
    drift_percent_a_year: float | None = Field(None, ge=0, le=50)
    misclassified_percent: float = Field(5, ge=0, le=100)
    anemometer_percent: float = Field(2, ge=0, le=50)
    mounting_percent: float = Field(0.5, ge=0, le=50)
    terrain_percent: float = Field(3, ge=0, le=50)
    progress_report: Literal["daily", "weekly", "monthly"] | None = None


AlertKind: TypeAlias = Literal[
    "anemometer_disagreement",
    "anemometer_drift",
    "icing",
    "dead_sensor",
    "stuck_sensor",
    "biased_sensor",
    "power_capped",
    "spikes",
    "clipping",
    "meter_disagreement",
    "low_battery",
    "low_availability",
    "status_disagreement",
    "degradation",
    "output_step",
    "silence",
    "clock",
    "calibration_due",
    "unread_messages",
    "unread_quota",
    "plan_refused",
    "plan_missing",
    "calculation_failed",
]


class AlertLimits(PlanTable):
    off: tuple[AlertKind, ...] = ()
    reject_at_once: bool = False

    calm_mps: float = Field(default=3.0, gt=0)
    disagreeing_segments: int = Field(default=3, ge=1)
    compared_segments: int = Field(default=6, ge=1, le=144)
    drift_percent: float = Field(default=1.0, gt=0)
    drift_baseline_days: int = Field(default=14, ge=1)
    icing_below_c: float = 2.0
    stuck_minutes: float = Field(default=60.0, gt=0)
    stuck_seconds: float = Field(default=40.0, gt=0)
    capped_minutes: float = Field(default=60.0, gt=0, le=1440)
    capped_percent: float = Field(default=90.0, gt=0, le=100)
    spike_deviations: float = Field(default=8.0, gt=0)
    meter_percent: float = Field(default=5.0, gt=0)
    battery_v: float = Field(default=11.5, gt=0)
    silence_minutes: float | None = Field(default=None, gt=0)
    clock_seconds: float = Field(default=120.0, gt=0)
    calibration_days: int = Field(default=30, ge=0)

    @model_validator(mode="after")
    def _can_open(self) -> Self:
        if self.disagreeing_segments > self.compared_segments:
            raise ValueError("disagreeing_segments must not exceed compared_segments, or the alert could never open")
        return self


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
    weather_hpa: NotNegative = 15
    energy_percent: NotNegative = 1
    added: tuple[AddedBias, ...] = ()


class CurveFit(PlanTable):
    """[curve]: the agreed form of the test power curve (PTC 42 5.7.3)."""

    fit: Literal["linear", "monotone_cubic", "polynomial"] = "linear"
    degree: int = Field(4, ge=1, le=9)
    max_extrapolated_percent: float = Field(50, ge=0, le=100)


class MismatchLimits(PlanTable):
    """[mismatch]: beyond these, the inputs do not belong together, and the energy results are withheld."""

    max_power_percent: Positive = 130
    min_power_percent: NotNegative = 2
    max_power_coefficient: Positive = 16 / 27
    time_shift: bool = True


class CorrelationOptions(PlanTable):
    """[correlation]: `turbine_wind_speed_mps` is the undisturbed wind at the turbine's position (PTC 42 4.2.4)."""

    sector_deg: float = Field(30, ge=5, le=360)
    min_cell_minutes: Positive = 30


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
