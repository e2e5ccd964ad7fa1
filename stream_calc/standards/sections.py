"""From the sums of a whole test to its results."""

from collections.abc import Sequence

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.standards.astm.curve import astm
from stream_calc.standards.astm.noise import noise
from stream_calc.standards.duration.degradation import degradation
from stream_calc.standards.duration.hours import availability, tested_span
from stream_calc.standards.duration.report import duration
from stream_calc.standards.guarantee.medians import medians_of
from stream_calc.standards.guarantee.steps import guarantee
from stream_calc.standards.iec.curve import iec
from stream_calc.standards.ptc42.aer import annual_energy_ratio
from stream_calc.standards.ptc42.bins import bins
from stream_calc.standards.ptc42.completeness import completeness
from stream_calc.standards.ptc42.correlation import correlation
from stream_calc.standards.ptc42.forecast import forecast
from stream_calc.standards.ptc42.results import Aer
from stream_calc.standards.ptc42.setup import findings
from stream_calc.standards.ptc42.shear import shear
from stream_calc.standards.ptc42.ter import energy_ratio, runs
from stream_calc.standards.results import Sections
from stream_calc.standards.section import Reasons, given
from stream_calc.standards.tallies import Sums
from stream_calc.totals import Densities

__all__ = ["Sections", "build"]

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
        guarantee=attempt("guarantee", lambda: guarantee(medians_of(sums, plan), plan)),
        unavailable=dict(sorted(reasons.items())),
    )
