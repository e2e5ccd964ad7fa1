"""The hours that each rule removes from the IEC curve, and those that the parties may yet bring back."""

from collections.abc import Iterator

import numpy as np

from stream_calc.arrays import Ints
from stream_calc.formulas.sums import KeyedSums, with_one_or_both
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of, segment_h
from stream_calc.segments import AssessedSegments, Reason, ResultGroup
from stream_calc.segments.rules import RULES, RuleInput
from stream_calc.standards.iec.bins import Bins
from stream_calc.standards.iec.points import agreed_points, at_density, guaranteed_density_kgm3, guaranteed_kw
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.normalised import binned

COUNTED = 0
_PENDING_SUMS = ("warranty_pending_under", "warranty_pending_over")


class FilterHours(ResultModel):
    """A segment that several rules remove stands under the first."""

    reason: str
    label: str
    hours: float
    remaining_hours: float


def removing_reason(segments: AssessedSegments, plan: Plan, ignored: int = 0) -> Ints:
    """For each segment, the bit of the first reason that keeps it from the curve and is not `ignored`, or `COUNTED`."""
    found, inputs = np.full(len(segments), COUNTED), RuleInput(plan, segments, ())
    removed = ~segments.counts_in(ResultGroup.curves)
    for rule in RULES:
        if ResultGroup.curves in rule.keeps_from and not rule.bit & ignored:
            applies = removed & (found == COUNTED) & (segments.reasons & rule.bit != 0)
            for groups, is_excepted in rule.unless.items():
                if ResultGroup.curves in groups:
                    applies &= ~is_excepted(inputs)
            found[applies] = rule.bit
    return found


def sum_filters(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    if not context.plan.warranty:
        return {}
    return {"filters": KeyedSums.of(removing_reason(segments, context.plan))} | _sum_pending(segments, context)


def filter_hours(inputs: Inputs) -> list[FilterHours]:
    sums, found = inputs.sums["filters"], []
    remaining = sums.total("count")
    for rule in RULES:
        if count := sums.take(sums.keys == rule.bit).total("count"):
            remaining -= count
            hours, remaining_h = count * segment_h(inputs.plan), remaining * segment_h(inputs.plan)
            found.append(FilterHours(reason=rule.reason, label=rule.label, hours=hours, remaining_hours=remaining_h))
    return found


def _sum_pending(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """The parties may accept any suspect segment, so those under and over the warranted level are summed apart."""
    plan = context.plan
    if not (plan.warranty and reference_of(plan) and (suspect := segments.has(Reason.suspect)).any()):
        return {}
    pending = segments.take(suspect & (removing_reason(segments, plan, ignored=Reason.suspect) == COUNTED))
    wind_mps, power_kw = at_density(agreed_points(plan, pending), pending, guaranteed_density_kgm3(plan), plan)
    surplus_kw = power_kw - plan.warranty.level_percent / 100 * guaranteed_kw(plan, wind_mps)
    known = np.isfinite(wind_mps)
    return {
        name: binned(0, wind_mps[chosen], power_kw[chosen], plan.rules.iec_bin_width_mps)
        for name, chosen in zip(_PENDING_SUMS, (known & (surplus_kw < 0), known & (surplus_kw >= 0)), strict=True)
    }


def pending_segments(inputs: Inputs) -> float:
    return sum(inputs.sums[name].total("count") for name in _PENDING_SUMS)


def possible_bins(inputs: Inputs) -> Iterator[Bins]:
    """The warranty's bins with the pending segments under the warranted level, with those over it, and with both."""
    under, over = (inputs.sums[name] for name in _PENDING_SUMS)
    return (Bins.of(sums, inputs.plan) for sums in with_one_or_both(inputs.sums["warranty"], under, over))
