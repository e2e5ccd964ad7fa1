"""Whether the test has its agreed hours, in all and in each range of wind (Table 5.1, items 1 and 2)."""

from typing import NamedTuple

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import segment_h
from stream_calc.standards.binning import settled
from stream_calc.standards.ptc42.results import Completeness, HoursCriterion
from stream_calc.standards.section import Unavailable
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally, paired
from stream_calc.times import DAY_MS


class Progress(NamedTuple):
    criterion: HoursCriterion
    days: Tally
    """The valid segments that count towards it, by day."""


def tally_ranges(valid: Assessed, plan: Plan) -> dict[str, Tally]:
    """Valid segments by day and range. Range 0 lies below the plan's first."""
    if plan.rules.min_hours is None and not plan.rules.min_hours_by_wind:
        return {}
    edges_mps = np.array([each.from_mps for each in plan.rules.min_hours_by_wind])
    ranges = edges_mps.searchsorted(settled(valid.test_wind_speed_mps).clip(min=0), side="right")
    return {"ranges": Tally.of(paired(valid.start_ms // DAY_MS, ranges))}


def completeness(sums: Sums, plan: Plan) -> Completeness:
    criteria = [each.criterion for each in progress(sums, plan)]
    return Completeness(complete=all(each.met for each in criteria), criteria=criteria)


def progress(sums: Sums, plan: Plan) -> list[Progress]:
    counted, total_h, ranges = sums["ranges"], plan.rules.min_hours, plan.rules.min_hours_by_wind
    if total_h is None and not ranges:
        raise Unavailable("Give rules.min_hours or rules.min_hours_by_wind in the plan.")
    found = [] if total_h is None else [_progress(counted, None, None, total_h, plan)]
    for number, each in enumerate(ranges, 1):
        to_mps = ranges[number].from_mps if number < len(ranges) else None
        found.append(_progress(counted.take(counted.minor == number), each.from_mps, to_mps, each.hours, plan))
    return found


def _progress(counted: Tally, from_mps: float | None, to_mps: float | None, required_h: float, plan: Plan) -> Progress:
    hours = counted.total("count") * segment_h(plan)
    criterion = HoursCriterion(
        name=_name(from_mps, to_mps),
        from_mps=from_mps,
        to_mps=to_mps,
        hours=hours,
        required_hours=required_h,
        met=round(hours, 9) >= required_h,
    )
    return Progress(criterion, counted.regrouped(counted.major))


def _name(from_mps: float | None, to_mps: float | None) -> str:
    if from_mps is None:
        return "total"
    return f"{from_mps:g} m/s and above" if to_mps is None else f"{from_mps:g} to {to_mps:g} m/s"
