"""From assessed segments to the sums of all five standards."""

from collections.abc import Sequence

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.astm.noise import tally_noise
from stream_calc.standards.astm.periods import tally_periods
from stream_calc.standards.duration.hours import tally_hours
from stream_calc.standards.guarantee.medians import tally_medians
from stream_calc.standards.iec.normalised import tally_curves
from stream_calc.standards.months import month_of
from stream_calc.standards.ptc42.bins import tally_bins
from stream_calc.standards.ptc42.completeness import tally_ranges
from stream_calc.standards.ptc42.correlation import tally_correlation
from stream_calc.standards.ptc42.shear import tally_shear
from stream_calc.standards.ptc42.ter import tally_runs
from stream_calc.standards.tallies import Sums
from stream_calc.totals import Densities

__all__ = ["Sums", "tally"]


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
