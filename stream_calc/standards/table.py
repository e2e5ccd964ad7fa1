"""The table of standards: from assessed segments to sums, and from sums to results."""

from collections.abc import Sequence

from pydantic import Field

from stream_calc.errors import given
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.months import month_of
from stream_calc.segments import Assessed
from stream_calc.segments.totals import Densities
from stream_calc.standards.astm import Astm, Noise, astm, noise, tally_noise, tally_periods
from stream_calc.standards.duration.availability import Availability, availability, tally_hours, tested_span
from stream_calc.standards.duration.degradation import Degradation, degradation
from stream_calc.standards.duration.verdict import Duration, duration
from stream_calc.standards.guarantee import Guarantee, guaranteed_power, medians_of, tally_medians
from stream_calc.standards.iec import Iec, iec
from stream_calc.standards.model import Reasons, Section
from stream_calc.standards.normalised import tally_curves
from stream_calc.standards.ptc42.completeness import Completeness, Forecast, completeness, forecast, tally_ranges
from stream_calc.standards.ptc42.curve import Aer, Bin, annual_energy_ratio, bins, tally_bins
from stream_calc.standards.ptc42.setup import SetupFinding, findings
from stream_calc.standards.ptc42.ter import Run, Ter, energy_ratio, runs, tally_runs
from stream_calc.standards.ptc42.wind import Correlation, Shear, correlation, shear, tally_correlation, tally_shear


class Sections(Section):
    unavailable: dict[str, str] = Field(description="For each result that is null, what to supply.")
    ter: Ter | None
    reference_density_kgm3: float | None
    runs: list[Run] | None
    bins: list[Bin] | None
    aer: Aer | None
    completeness: Completeness | None
    forecast: Forecast | None
    setup: list[SetupFinding]
    shear: Shear | None
    correlation: Correlation | None
    availability: Availability | None
    duration: Duration | None
    degradation: Degradation | None
    iec: Iec | None
    astm: Astm | None
    noise: Noise | None
    guarantee: Guarantee | None


def tally(segments: Assessed, plan: Plan, densities: Densities, logbook: Sequence[Entry] = ()) -> Sums:
    """However a test is cut into periods, their sums together give the same results."""
    inside = segments.in_test
    if not inside.all():
        segments = segments.take(inside)
    if not len(segments):
        return Sums()
    months = month_of(segments.start_ms, plan)
    valid, fit = segments.take(segments.valid), segments.fit_for_curve
    return Sums(
        tally_runs(valid, plan)
        | tally_bins(valid, plan, densities.reference_kgm3)
        | tally_ranges(valid, plan)
        | tally_shear(segments, plan)
        | tally_correlation(segments, plan)
        | tally_hours(segments, months, plan, logbook)
        | tally_curves(segments, fit, months, plan, densities.site_kgm3)
        | tally_periods(segments, plan)
        | tally_noise(segments, plan)
        | tally_medians(segments, fit, plan)
    )


_NO_DENSITY = "Give reference.density_kgm3 in the plan, or supply valid segments, whose mean it is otherwise."


def build(sums: Sums, plan: Plan, densities: Densities, logbook: Sequence[Entry] = ()) -> Sections:
    reasons = Reasons()
    attempt, span = reasons.attempt, tested_span(sums, plan)
    density_kgm3 = attempt("reference_density_kgm3", lambda: given(densities.reference_kgm3, _NO_DENSITY))
    points = attempt("bins", bins, sums, plan, density_kgm3)
    ageing = attempt("degradation", degradation, sums, plan, reasons)

    def aer() -> Aer:
        return annual_energy_ratio(given(points, reasons.get("bins", "")), given(density_kgm3, _NO_DENSITY), plan)

    return Sections(
        ter=attempt("ter", energy_ratio, sums, plan, reasons),
        reference_density_kgm3=density_kgm3,
        runs=attempt("runs", runs, sums, plan),
        bins=points,
        aer=attempt("aer", aer),
        completeness=attempt("completeness", completeness, sums, plan),
        forecast=attempt("forecast", forecast, sums, span, plan),
        setup=findings(plan, span),
        shear=attempt("shear", shear, sums, plan, reasons),
        correlation=attempt("correlation", correlation, sums, plan),
        availability=attempt("availability", availability, sums, plan, reasons),
        duration=attempt("duration", duration, sums, plan, logbook, ageing, reasons),
        degradation=ageing,
        iec=attempt("iec", iec, sums, plan, densities.site_kgm3, reasons),
        astm=attempt("astm", astm, sums, plan, reasons),
        noise=attempt("noise", noise, sums, plan, reasons),
        guarantee=attempt("guarantee", lambda: guaranteed_power(medians_of(sums, plan), plan)),
        unavailable=dict(sorted(reasons.items())),
    )
