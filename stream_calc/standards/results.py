"""The results of all five standards."""

from pydantic import Field

from stream_calc.standards.astm.results import Astm, Noise
from stream_calc.standards.duration.results import Availability, Degradation, Duration
from stream_calc.standards.guarantee.results import Guarantee
from stream_calc.standards.iec.results import Iec
from stream_calc.standards.ptc42.results import Aer, Bin, Completeness, Correlation, Finding, Forecast, Run, Shear, Ter
from stream_calc.standards.section import Section


class Sections(Section):
    unavailable: dict[str, str] = Field(description="For each result that is null, what to supply.")
    ter: Ter | None
    reference_density_kgm3: float | None
    runs: list[Run] | None
    bins: list[Bin] | None
    aer: Aer | None
    completeness: Completeness | None
    forecast: Forecast | None
    setup: list[Finding]
    shear: Shear | None
    correlation: Correlation | None
    availability: Availability | None
    duration: Duration | None
    degradation: Degradation | None
    iec: Iec | None
    astm: Astm | None
    noise: Noise | None
    guarantee: Guarantee | None
