"""The results by PTC 42, as the API and `analyse --json` give them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from stream_calc.standards.section import Section


class BiasPart(Section):
    source: str
    bias: float
    unit: str
    percent: float = Field(description="How far that bias moves the TER, relative to its value.")


class Uncertainty(Section):
    """At 95 %, relative to the TER (7.1). It is never a tolerance (7.4)."""

    total_percent: float | None
    bias_percent: float
    precision_percent: float | None = Field(description="Student's t times the standard error. One run gives none.")
    standard_error_percent: float | None
    student_t: float | None
    degrees_of_freedom: float | None
    parts: list[BiasPart]


class Ter(Section):
    """The Test Energy Ratio (eq. 22)."""

    value: float
    measured_kwh: float
    predicted_kwh: float
    hours: float
    runs: int
    energy_from: Literal["meter", "power"]
    mean_density_kgm3: float
    uncertainty: Uncertainty


class Run(Section):
    """A row of Table 5.6. Without a meter there is no system or auxiliary energy."""

    start: datetime
    end: datetime
    hours: float
    predicted_kwh: float
    system_kwh: float | None
    auxiliary_kwh: float | None
    measured_kwh: float


class Bin(Section):
    """A row of Table 5.8. Adjusted energy and power are at the reference density."""

    from_mps: float
    to_mps: float
    hours: float
    wind_speed_mps: float
    power_kw: float
    measured_kwh: float
    adjusted_kwh: float
    reference_power_kw: float


class AnnualRow(Section):
    """A row of Table 5.9."""

    wind_speed_mps: float
    hours: float
    test_power_kw: float
    test_mwh: float
    reference_power_kw: float
    reference_mwh: float
    extrapolated: bool


class ReferenceEnergy(Section):
    """The foot of a column of Table 5.3."""

    density_kgm3: float
    reference_mwh: float


class Aer(Section):
    """The Annual Energy Ratio (eq. 31)."""

    value: float
    test_mwh: float
    reference_mwh: float
    extrapolated_percent: float = Field(description="The share of the test's annual energy beyond its bin points.")
    fit: Literal["linear", "monotone_cubic", "polynomial"]
    distribution: Literal["weibull", "measured"]
    table: list[AnnualRow]
    reference_by_density: list[ReferenceEnergy]


class HoursCriterion(Section):
    """Items 1 and 2 of Table 5.1. The total has neither speed; the top range has no `to_mps`."""

    name: str
    from_mps: float | None
    to_mps: float | None
    hours: float
    required_hours: float
    met: bool


class Completeness(Section):
    complete: bool
    criteria: list[HoursCriterion]


class Forecast(Section):
    """When the test will be complete, counted from its newest segment. Nine tests in ten end within the range."""

    binding: str = Field(description="The name of the criterion that is expected to be met last.")
    earliest: datetime
    expected: datetime
    latest: datetime


class SetupFinding(Section):
    """One check of the set-up against section 4."""

    check: str
    clause: str
    state: Literal["met", "not_met", "unknown"]
    text: str

    @classmethod
    def of(cls, check: str, clause: str, met: bool | None, text: str) -> "SetupFinding":
        return cls(
            check=check, clause=clause, state="unknown" if met is None else "met" if met else "not_met", text=text
        )


class ShearLevel(Section):
    channel: str
    height_m: float
    wind_speed_mps: float


class Shear(Section):
    """Appendix A.6."""

    exponent: float
    hours: float
    energy_ratio: float | None = Field(description="E3/E1 (eq. A.10), if the plan gives the rotor's size and height.")
    levels: list[ShearLevel]


class CorrelationCell(Section):
    """One entry of Table 5.2. A cell that is not `measured` follows its sector's mean speed ratio."""

    from_mps: float
    hours: float
    adjustment_mps: float
    measured: bool


class CorrelationSector(Section):
    """A sector without enough data has no ratio and no cells."""

    from_deg: float
    to_deg: float
    hours: float
    speed_ratio: float | None
    cells: list[CorrelationCell]


class Correlation(Section):
    """The correlation test (4.2.4)."""

    hours: float
    sectors: list[CorrelationSector]
