"""[alerts]: the thresholds that open an alert."""

from typing import Self

from pydantic import Field, model_validator

from stream_calc.alerts.model import Kind
from stream_calc.plan.base import Table


class AlertLimits(Table):
    off: tuple[Kind, ...] = ()
    reject_at_once: bool = False

    calm_mps: float = Field(default=3.0, gt=0)
    disagreeing_segments: int = Field(default=3, ge=1)
    compared_segments: int = Field(default=6, ge=1, le=144)
    drift_percent: float = Field(default=1.0, gt=0)
    drift_baseline_days: int = Field(default=14, ge=1)
    icing_below_c: float = 2.0
    stuck_minutes: float = Field(default=60.0, gt=0)
    stuck_seconds: float = Field(default=40.0, gt=0)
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
