"""Name the cause when the rules leave a group of results without any segment."""

import numpy as np

from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.plan import Plan
from stream_calc.segments.meters import why_unusable
from stream_calc.segments.rules import limits_without_value
from stream_calc.segments.table import AssessedSegments, ResultGroup
from stream_calc.segments.totals import Totals


def sum_limits(segments: AssessedSegments, plan: Plan) -> dict[str, KeyedSums]:
    """Count the segments that have wind, and those of them that lack a value for each of the plan's limits."""
    lacking = limits_without_value(plan, segments)
    if not lacking:
        return {}
    with_wind = np.isfinite(segments.measured_wind_speed_mps)
    columns = {f"no_{channel}": mask[with_wind] for channel, mask in lacking.items()}
    return {"limits": KeyedSums.of(np.zeros(np.count_nonzero(with_wind), dtype=np.int64), **columns)}


def why_none_counts(group: ResultGroup, plan: Plan, totals: Totals, sums: Sums) -> str | None:
    """None if some segment counts, or if the result's own message says as much as can be said."""
    if totals.counted_in(group):
        return None
    limits, counts, curve = sums["limits"], totals.segments, plan.reference.power_curve
    for name in limits.names[1:] if group != ResultGroup.wind else ():
        if 2 * limits.total(name) > limits.total("count"):
            return (
                f"rules.limits has a limit on {name.removeprefix('no_')}, which has no value in"
                f" {limits.total(name):,.0f} of {limits.total('count'):,.0f} segments."
                " Supply that channel, or remove the limit."
            )
    if group == ResultGroup.energy and (fault := why_unusable(plan, totals.facts.meter_findings)):
        return fault
    if counts.suspect_h:
        return f"{counts.suspect_h:,.1f} hours are suspect. Agree or withdraw the rejections proposed in the logbook."
    commonest = max(counts.rejected, key=counts.rejected.__getitem__, default=None)
    has_density = "test_density_kgm3" in totals.channels
    if commonest == "no_density" and has_density and curve and len(columns := curve.densities_kgm3) > 1:
        return (
            f"The air's density is missing, or outside {columns[0]:g} to {columns[-1]:g} kg/m3."
            " Extend the columns of reference.power_curve."
        )
    if commonest == "outside_reference" and curve:
        return (
            f"The wind is outside the reference curve's {curve.speeds_mps[0]:g} to {curve.speeds_mps[-1]:g} m/s."
            " Extend the rows of reference.power_curve."
        )
    if commonest == "no_adjustment" and plan.site.calibration:
        return "The wind came from directions that site.calibration lacks. Supply wind from its sectors, or add some."
    if commonest == "no_adjustment":
        return "The wind came from directions that site.wind_adjustment lacks. Add their columns."
    return None
