"""The hours that each rule removes from the IEC curve."""

import numpy as np

from stream_calc.arrays import Ints
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import segment_h
from stream_calc.segments import AssessedSegments, ResultGroup
from stream_calc.segments.rules import RULES, RuleInput
from stream_calc.standards.model import Context, Inputs, ResultModel

COUNTED = 0


class FilterHours(ResultModel):
    """A segment that several rules remove stands under the first."""

    reason: str
    label: str
    hours: float
    remaining_hours: float


def removing_reason(segments: AssessedSegments, plan: Plan) -> Ints:
    """For each segment, the bit of the first reason that keeps it from the curve, or else `COUNTED`."""
    found, inputs = np.full(len(segments), COUNTED), RuleInput(plan, segments, ())
    removed = ~segments.counts_in(ResultGroup.curves)
    for rule in RULES:
        if ResultGroup.curves in rule.keeps_from:
            applies = removed & (found == COUNTED) & (segments.reasons & rule.bit != 0)
            for groups, is_excepted in rule.unless.items():
                if ResultGroup.curves in groups:
                    applies &= ~is_excepted(inputs)
            found[applies] = rule.bit
    return found


def sum_filters(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    return {"filters": KeyedSums.of(removing_reason(segments, context.plan))} if context.plan.warranty else {}


def filter_hours(inputs: Inputs) -> list[FilterHours]:
    sums, found = inputs.sums["filters"], []
    remaining = sums.total("count")
    for rule in RULES:
        if count := sums.take(sums.keys == rule.bit).total("count"):
            remaining -= count
            hours, remaining_h = count * segment_h(inputs.plan), remaining * segment_h(inputs.plan)
            found.append(FilterHours(reason=rule.reason, label=rule.label, hours=hours, remaining_hours=remaining_h))
    return found
