"""The results of the duration test, as the API and `analyse --json` give them."""

from datetime import datetime
from typing import Literal, TypeAlias

from pydantic import Field

from stream_calc.standards.section import Section

Verdict: TypeAlias = Literal["stable", "degrading", "rising", "too_little_data"]
Outcome: TypeAlias = Literal["in_progress", "not_met", "measured_criteria_met", "passed"]


class Availability(Section):
    """The operational time fraction (9.4.1.1). With no known time it has no value."""

    percent: float | None
    total_h: float
    non_operational_h: float
    unknown_h: float
    excluded_h: float
    inferred: bool = Field(description="True if it comes from power and wind, for want of a status signal.")


class DurationMonth(Section):
    """A row of the report's Table 2."""

    month: str
    production_h: float | None
    production_above_1_2_h: float | None
    production_above_1_8_h: float | None
    max_gust_mps: float | None
    turbulence_15_percent: float | None
    turbulence_15_count: int
    total_h: float
    unknown_h: float
    non_operational_h: float
    excluded_h: float
    availability_percent: float | None
    measured_kwh: float | None
    expected_kwh: float | None
    energy_ratio_percent: float | None


class Criterion(Section):
    """One condition of passing (9.4). `met` is null while it cannot be judged."""

    name: str
    value: float | None
    required: float | None
    unit: str
    met: bool | None
    note: str | None = None


class Duration(Section):
    """Hours and criteria count from `counted_from`: the test's start, or its last major failure."""

    production_h: float | None
    production_above_1_2_h: float | None
    production_above_1_8_h: float | None
    counted_from: datetime
    major_failures: int
    max_gust_mps: float | None
    max_gust_time: datetime | None
    turbulence_15_percent: float | None
    turbulence_15_count: int
    verdict: Outcome
    criteria: list[Criterion]
    overall: DurationMonth
    months: list[DurationMonth]


class DegradationMonth(Section):
    month: str
    hours: float
    ratio: float | None
    normalised_ratio: float | None
    fitted_ratio: float | None = Field(description="The verdict's line, for a month that has enough hours to count.")


class BinMonth(Section):
    month: str
    hours: float
    power_kw: float


class BinTrend(Section):
    """A 1 m/s bin's monthly power (9.4.1.2). A bin of little power, or at cut-out, has no verdict."""

    centre_mps: float
    power_kw: float
    verdict: Verdict | None
    last_over_first: float | None
    months: list[BinMonth]


class Trend(Section):
    """The change in output with its 95 % interval. A loss is negative."""

    percent_a_year: float
    low_percent_a_year: float
    high_percent_a_year: float
    method: Literal["year_on_year", "line"] = Field(description="Only `year_on_year` cancels the seasons.")


class Degradation(Section):
    verdict: Verdict
    last_over_first: float | None
    basis: Literal["normalised", "measured"]
    trend: Trend | None
    months: list[DegradationMonth]
    bins: list[BinTrend]
