"""The guaranteed mean power, as the API and `analyse --json` give it."""

from typing import Literal

from pydantic import Field

from stream_calc.standards.section import Section


class Line(Section):
    intercept: float
    slope: float


class GuaranteeBin(Section):
    """A row of the report's Table II. Powers are for a square metre of swept area."""

    wind_speed_mps: float
    wind_power_wm2: float
    tip_speed_ratio: float | None
    theoretical_wm2: float | None
    measured_wm2: float
    deviation_wm2: float | None
    loss_wm2: float | None
    used: bool


class GuaranteedPoint(Section):
    """A row of the report's Table V, at 1.225 kg/m3."""

    wind_speed_mps: float
    theoretical_power_kw: float
    power_kw: float


class Guarantee(Section):
    basis: Literal["shaft", "electrical"]
    density_kgm3: float
    correlation: Line | None = Field(description="Free-stream wind speed from the turbine's own (step 1).")
    bins_used: int
    mean_deviation_wm2: float
    variance_w2m4: float
    no_trend: bool = Field(description="The deviations do not depend on power, at the 5 % level (step 5).")
    normal: bool | None = Field(description="They pass Anderson and Darling's test at 5 %. It needs eight bins.")
    confidence: float
    student_t: float
    bound_wm2: float
    standard_bound_wm2: float
    losses: Line | None = Field(description="Generator less shaft power in W/m2, against shaft power (step 7).")
    bins: list[GuaranteeBin]
    curve: list[GuaranteedPoint]
