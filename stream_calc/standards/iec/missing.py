"""What the warranty test's data base still lacks, and when it should be there.

A bin fills at the rate that the test has seen, blended with that of the plan's year of wind while the test is young.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.formulas.annual_energy import YEAR_H, YearOfWind
from stream_calc.plan import Plan
from stream_calc.plan.derived import reaches_test_end, required_reference, segment_h
from stream_calc.standards.duration.availability import tested_span
from stream_calc.standards.iec import data_base
from stream_calc.standards.iec.bins import Bins
from stream_calc.standards.iec.points import guaranteed_kw
from stream_calc.standards.model import Inputs, ResultModel
from stream_calc.times import HOUR_MS, to_datetime

_MIN_ELAPSED_H = 24
_DISTRIBUTION_H = 7 * 24
"""The plan's year of wind counts as much as this much test time."""
_VISIT_H = 0.25
"""The wind comes to a bin in visits, and the last one brings about this much more than is needed."""
_HORIZON_H = 10 * YEAR_H


class Missing(ResultModel):
    name: str
    centre_mps: float | None = Field(description="The bin. Null for the total.")
    hours: float
    required_hours: float
    expected: datetime | None = Field(description="Null in the first day, and if it would take over ten years.")


class _Need(NamedTuple):
    centre_mps: float | None
    hours: float
    required_h: float
    annual_share: float


def missing_hours(bins: Bins, year: YearOfWind, inputs: Inputs) -> list[Missing]:
    plan, width_mps = inputs.plan, inputs.plan.rules.iec_bin_width_mps
    counted_h, needs = float(bins.segments.sum()) * segment_h(plan), []
    if round(counted_h, 9) < plan.iec.min_hours:
        needs.append(_Need(None, counted_h, plan.iec.min_hours, 1))
    for key in _lacking_bins(bins.complete(), plan):
        annual_h = float(np.ptp(year(np.array([key - 0.5, key + 0.5]) * width_mps)))
        hours = float(bins.segments[bins.keys == key].sum()) * segment_h(plan)
        needs.append(_Need(round(key * width_mps, 6), hours, plan.iec.min_bin_minutes / 60, annual_h / YEAR_H))
    return [
        Missing(
            name="total" if need.centre_mps is None else f"bin of {need.centre_mps:g} m/s",
            centre_mps=need.centre_mps,
            hours=need.hours,
            required_hours=need.required_h,
            expected=_expected(need, counted_h, inputs),
        )
        for need in needs
    ]


def _lacking_bins(complete: Bins, plan: Plan) -> list[int]:
    """Where the range will end is not known until it is measured, so the guaranteed curve stands in."""
    first = data_base.lowest_bin(complete, plan)
    lacking = data_base.first_lacking_bin(complete, plan) if (complete.power_kw > 0).any() else first
    if lacking is None:
        return []
    width_mps = plan.rules.iec_bin_width_mps
    wind_mps = np.arange(1.0, max(required_reference(plan).cut_out_mps / width_mps, 1) + 1) * width_mps
    power_kw = guaranteed_kw(plan, wind_mps)
    ends = range(1, min(data_base.top_bin(wind_mps, power_kw, plan), len(wind_mps)) + 1)
    last = next((end for end in ends if data_base.has_enough_energy(wind_mps[:end], power_kw[:end], plan)), len(ends))
    return sorted(set(range(first, max(last, lacking) + 1)) - data_base.filled_bins(complete))


def _expected(need: _Need, counted_h: float, inputs: Inputs) -> datetime | None:
    span, elapsed_h = inputs.optional(tested_span), inputs.sums["filters"].total("count") * segment_h(inputs.plan)
    if span is None or elapsed_h < _MIN_ELAPSED_H or reaches_test_end(span.to_ms, inputs.plan):
        return None
    rate = (need.hours + _DISTRIBUTION_H * need.annual_share * counted_h / elapsed_h) / (elapsed_h + _DISTRIBUTION_H)
    lacking_h = need.required_h - need.hours + _VISIT_H
    return to_datetime(span.to_ms + round(lacking_h / rate) * HOUR_MS) if lacking_h < rate * _HORIZON_H else None
