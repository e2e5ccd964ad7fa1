"""The table of standards: every result, with its model, its sums and its calculation.

A result is one field of `StandardResults`. The running sums, the JSON, the text summary, the report and the workbook
all follow from these fields, in this order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from typing import Any, NamedTuple, TypeAlias, cast

from pydantic import Field

from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.agreement import StandardName
from stream_calc.plan.derived import followed_standards
from stream_calc.segments import AssessedSegments, ResultGroup
from stream_calc.segments.causes import sum_limits
from stream_calc.segments.table import SelectedSegments
from stream_calc.segments.totals import Densities
from stream_calc.standards.acceptance import Acceptance, acceptance, sum_pending
from stream_calc.standards.astm import Astm, Noise, astm, noise, sum_noise, sum_periods
from stream_calc.standards.duration.availability import Availability, availability, sum_hours
from stream_calc.standards.duration.degradation import Degradation, degradation, sum_months
from stream_calc.standards.duration.verdict import Duration, duration
from stream_calc.standards.farm.losses import Losses, losses, sum_losses
from stream_calc.standards.farm.neighbours import Neighbours, neighbours, sum_pairs
from stream_calc.standards.guarantee import Guarantee, guarantee, sum_medians
from stream_calc.standards.iec.corrections import Correction, corrections, sum_corrections
from stream_calc.standards.iec.curve import Iec, iec, sum_curves
from stream_calc.standards.iec.filters import sum_filters
from stream_calc.standards.iec.site import Calibration, InvalidSector, calibration, sectors, sum_calibration
from stream_calc.standards.iec.warranty import Warranty, warranty
from stream_calc.standards.mismatch import Mismatch, mismatches, sum_mismatches
from stream_calc.standards.model import AFTER_THE_DATA, Context, Inputs, Now, ResultModel, Value
from stream_calc.standards.ptc42.completeness import Completeness, Forecast, completeness, forecast, sum_ranges
from stream_calc.standards.ptc42.curve import Aer, Bin, aer, bins, reference_density_kgm3, sum_bins, sum_stops
from stream_calc.standards.ptc42.setup import SetupFinding, setup
from stream_calc.standards.ptc42.ter import Run, Ter, energy_ratio, runs, sum_runs
from stream_calc.standards.ptc42.wind import Correlation, Shear, correlation, shear, sum_correlation, sum_shear


class Standard(Enum):
    """The value is the title of the standard's part of the report."""

    ptc42 = "Acceptance test, by ASME PTC 42"
    duration = "Duration test, by NREL's test plan"
    iec = "Power curve, by the method of IEC 61400-12-1"
    astm = "Small-turbine test, by ASTM E1240"
    guarantee = "Guaranteed mean power, by NASA's method"
    farm = "Lost energy, and change against the neighbours"


SumFunction: TypeAlias = Callable[[AssessedSegments, Context], dict[str, KeyedSums]]


class ResultEntry(NamedTuple):
    standard: Standard
    title: str
    calculate: Callable[[Inputs], Any]
    """Raises `Unavailable` to make the result null."""
    sums: SumFunction | None
    """None for a result that reads only the plan, other results or their sums."""
    group: ResultGroup | None
    """Which segments feed it. None for a result that takes every segment in the test, or none."""
    headline: tuple[str, ...]
    """The fields that sum the result up. An issued result is watched for changes in them."""


def entry(
    standard: Standard,
    title: str,
    calculate: Callable[[Inputs], Value],
    *,
    sums: SumFunction | None = None,
    group: ResultGroup | None = None,
    headline: tuple[str, ...] = (),
) -> Value:
    """A required field that carries its entry. It is typed as its result, so that mypy checks the calculation."""
    field: Any = Field(title=title)
    field.metadata.append(ResultEntry(standard, title, calculate, sums, group, headline))
    return cast(Value, field)


class StandardResults(ResultModel):
    unavailable: dict[str, str] = Field(description="For each result that is null, what to supply.")
    standards: list[StandardName] = Field(description="Those that the plan follows, the leading one first.")

    acceptance: Acceptance | None = entry(
        Standard.ptc42, "Acceptance", acceptance, sums=sum_pending, headline=("verdict",)
    )
    mismatches: list[Mismatch] = entry(
        Standard.ptc42, "Inputs that do not belong together", mismatches, sums=sum_mismatches
    )
    ter: Ter | None = entry(
        Standard.ptc42,
        "Test Energy Ratio",
        energy_ratio,
        sums=sum_runs,
        group=ResultGroup.energy,
        headline=("value", "measured_kwh", "predicted_kwh", "hours", "runs"),
    )
    reference_density_kgm3: float | None = entry(
        Standard.ptc42, "Reference air density", reference_density_kgm3, group=ResultGroup.energy
    )
    runs: list[Run] | None = entry(Standard.ptc42, "Runs", runs, group=ResultGroup.energy)
    bins: list[Bin] | None = entry(Standard.ptc42, "Test power curve", bins, sums=sum_bins, group=ResultGroup.energy)
    aer: Aer | None = entry(
        Standard.ptc42, "Annual Energy Ratio", aer, sums=sum_stops, group=ResultGroup.wind, headline=("value",)
    )
    completeness: Completeness | None = entry(
        Standard.ptc42, "Agreed hours", completeness, sums=sum_ranges, group=ResultGroup.energy
    )
    forecast: Forecast | None = entry(Standard.ptc42, "Forecast of the test's end", forecast, group=ResultGroup.energy)
    setup: list[SetupFinding] = entry(Standard.ptc42, "Checks of the set-up", setup)
    shear: Shear | None = entry(Standard.ptc42, "Wind shear", shear, sums=sum_shear, group=ResultGroup.wind)
    correlation: Correlation | None = entry(
        Standard.ptc42, "Correlation test", correlation, sums=sum_correlation, group=ResultGroup.wind
    )

    availability: Availability | None = entry(
        Standard.duration, "Availability", availability, sums=sum_hours, headline=("percent", "total_h", "unknown_h")
    )
    duration: Duration | None = entry(
        Standard.duration, "Duration test", duration, headline=("production_h", "verdict")
    )
    degradation: Degradation | None = entry(
        Standard.duration,
        "Degradation",
        degradation,
        sums=sum_months,
        group=ResultGroup.degradation,
        headline=("verdict", "last_over_first"),
    )

    iec: Iec | None = entry(Standard.iec, "Normalised power curve", iec, sums=sum_curves, group=ResultGroup.curves)
    warranty: Warranty | None = entry(  # it reads the bins of `sum_curves`; its own sums are of every segment
        Standard.iec, "Power-curve warranty", warranty, sums=sum_filters, headline=("verdict", "ratio", "threshold")
    )
    corrections: list[Correction] | None = entry(
        Standard.iec, "Corrections", corrections, sums=sum_corrections, group=ResultGroup.wind
    )
    sectors: list[InvalidSector] = entry(Standard.iec, "Invalid sectors", sectors)
    calibration: Calibration | None = entry(
        Standard.iec, "Site calibration", calibration, sums=sum_calibration, group=ResultGroup.wind
    )

    astm: Astm | None = entry(
        Standard.astm, "Small-turbine power curve", astm, sums=sum_periods, group=ResultGroup.astm
    )
    noise: Noise | None = entry(Standard.astm, "Noise rating", noise, sums=sum_noise, group=ResultGroup.astm)

    guarantee: Guarantee | None = entry(
        Standard.guarantee, "Guaranteed mean power", guarantee, sums=sum_medians, group=ResultGroup.guarantee
    )

    losses: Losses | None = entry(
        Standard.farm,
        "Lost energy",
        losses,
        sums=sum_losses,
        headline=(
            "production_availability_percent",
            "technical_production_availability_percent",
            "time_availability_percent",
        ),
    )
    neighbours: Neighbours | None = entry(Standard.farm, "Change against the neighbours", neighbours, sums=sum_pairs)


TABLE: dict[str, ResultEntry] = {
    name: each
    for name, field in StandardResults.model_fields.items()
    for each in field.metadata
    if isinstance(each, ResultEntry)
}


def shown_results(results: StandardResults) -> Iterator[tuple[str, ResultEntry, Any]]:
    """The name, entry and value of each result that the summary, the report and the workbook show."""
    for standard in results.standards:
        for name, each in TABLE.items():
            if each.standard.name == standard and (value := getattr(results, name)) not in (None, []):
                yield name, each, value


def shown_reasons(results: StandardResults) -> dict[str, str]:
    """`unavailable`, for the standards that the plan follows."""
    shown = {name for name, each in TABLE.items() if each.standard.name in results.standards}
    return {place: reason for place, reason in results.unavailable.items() if place.partition(".")[0] in shown}


def result_sums(
    segments: AssessedSegments,
    plan: Plan,
    densities: Densities,
    logbook: Sequence[Entry] = (),
    names: Iterable[str] = TABLE,
) -> Sums:
    """The sums of these results. However a test is cut into periods, their sums together give the same results."""
    inside = segments.in_test
    if not inside.all():
        segments = segments.take(inside)
    if not len(segments):
        return Sums()
    context = Context(plan, densities, logbook)
    counted = {None: segments} | {group: SelectedSegments(segments, segments.counts_in(group)) for group in ResultGroup}
    sums = sum_limits(segments, plan)
    for each in map(TABLE.__getitem__, names):
        if each.sums and len(counted[each.group]):
            sums |= each.sums(counted[each.group], context)
    return Sums(sums)


def standard_results(
    sums: Sums,
    plan: Plan,
    densities: Densities,
    logbook: Sequence[Entry] = (),
    now: Now = AFTER_THE_DATA,
    *,
    in_brief: bool = False,
) -> StandardResults:
    inputs = Inputs(plan, densities, logbook, sums=sums, now=now, in_brief=in_brief)
    values: dict[str, Any] = {
        name: inputs.reasons.attempt(name, inputs.require, each.calculate) for name, each in TABLE.items()
    }
    return StandardResults.model_construct(  # `Results` validates them
        **values, standards=followed_standards(plan), unavailable=dict(sorted(inputs.reasons.items()))
    )
