"""The results by ASTM E1240, as the API and `analyse --json` give them."""

from pydantic import Field

from stream_calc.standards.section import Section


class AstmBin(Section):
    """Its power is corrected to 1.225 kg/m3."""

    centre_mph: int
    count: int
    minutes: float
    power_kw: float
    complete: bool


class AstmAnnualEnergy(Section):
    mean_wind_speed_mph: int
    measured_kwh: float
    extrapolated_kwh: float | None = Field(description="With the last bin's power held up to cut-out.")


class Retest(Section):
    """5.1.2. `due` is null while no bin has fallen but some of the range is unmeasured."""

    due: bool | None
    largest_fall_percent: float
    at_mph: int
    unmeasured_mph: list[int]


class Astm(Section):
    periods: int
    hours: float
    dropped_periods: int = Field(description="Those too short to count (8.2.1), or without an air density.")
    bins: list[AstmBin]
    annual_energy: list[AstmAnnualEnergy] | None
    retest: Retest | None


class NoisePosition(Section):
    channel: str
    readings: int
    level_dba: float | None


class NoiseLevel(Section):
    """The highest position's average (8.4.2), once all three have enough readings."""

    wind_speed_mph: int
    level_dba: float | None
    positions: list[NoisePosition]


class Noise(Section):
    rating_dba: float | None
    levels: list[NoiseLevel]
