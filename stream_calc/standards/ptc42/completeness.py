"""Whether the test has its agreed hours (PTC 42 Table 5.1), and when it will have them.

The wind stays in a speed range for spells of hours. The wait for the missing hours is uncertain for three reasons: few
spells are needed, few have been seen, and the coming weeks may differ from the past. Their variances add, in the
logarithm of the wait.
"""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.errors import Unavailable
from stream_calc.formulas.bins import round_for_binning
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, reaches_test_end, segment_h
from stream_calc.segments import AssessedSegments
from stream_calc.standards.duration.availability import tested_span
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.ptc42.curve import annual_wind
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS, to_datetime

_MIN_ELAPSED_H = 24
_SPELL_H = 16
"""About how long weather keeps the wind in a range that is rare."""
_DISTRIBUTION_H = 7 * 24
"""The plan's year of wind counts as much as this much test time."""
_SEASON_SPREAD = 0.3
"""How much the season changes a rare range's rate, as a standard deviation of its logarithm."""
_Z_95_PERCENT = 1.645
_HORIZON_H = 10 * 8760


class HoursCriterion(ResultModel):
    """Items 1 and 2 of Table 5.1. The total has neither speed; the top range has no `to_mps`."""

    name: str
    from_mps: float | None
    to_mps: float | None
    hours: float
    required_hours: float
    met: bool


class Completeness(ResultModel):
    complete: bool
    criteria: list[HoursCriterion]


class Forecast(ResultModel):
    """When the test will be complete, counted from its newest segment. Nine tests in ten end within the range."""

    binding: str = Field(
        title="Last criterion", description="The name of the criterion that is expected to be met last."
    )
    earliest: datetime = Field(title="Earliest, at 90 %", description="With the latest date, a 90 % interval.")
    expected: datetime
    latest: datetime = Field(title="Latest, at 90 %")


class _Progress(NamedTuple):
    criterion: HoursCriterion
    days: KeyedSums
    """The valid segments that count towards it, by day."""


def sum_ranges(valid: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Count valid segments by day and wind speed range. Range 0 lies below the plan's first."""
    plan = context.plan
    if plan.rules.min_hours is None and not plan.rules.min_hours_by_wind:
        return {}
    edges_mps = np.array([each.from_mps for each in plan.rules.min_hours_by_wind])
    ranges = edges_mps.searchsorted(round_for_binning(valid.test_wind_speed_mps).clip(min=0), side="right")
    return {"ranges": KeyedSums.of(pair_keys(valid.start_ms // DAY_MS, ranges))}


def completeness(inputs: Inputs) -> Completeness:
    criteria = [each.criterion for each in inputs.require(_all_progress)]
    return Completeness(complete=all(each.met for each in criteria), criteria=criteria)


def _all_progress(inputs: Inputs) -> list[_Progress]:
    sums, plan = inputs.sums, inputs.plan
    counted, total_h, ranges = sums["ranges"], plan.rules.min_hours, plan.rules.min_hours_by_wind
    if total_h is None and not ranges:
        raise Unavailable("Give rules.min_hours or rules.min_hours_by_wind in the plan.")
    found = [] if total_h is None else [_progress(counted, None, None, total_h, plan)]
    for number, each in enumerate(ranges, 1):
        to_mps = ranges[number].from_mps if number < len(ranges) else None
        found.append(_progress(counted.take(counted.minor == number), each.from_mps, to_mps, each.hours, plan))
    return found


def _progress(
    counted: KeyedSums, from_mps: float | None, to_mps: float | None, required_h: float, plan: Plan
) -> _Progress:
    hours = counted.total("count") * segment_h(plan)
    criterion = HoursCriterion(
        name=_range_name(from_mps, to_mps),
        from_mps=from_mps,
        to_mps=to_mps,
        hours=hours,
        required_hours=required_h,
        met=round(hours, 9) >= required_h,
    )
    return _Progress(criterion, counted.regrouped(counted.major))


def _range_name(from_mps: float | None, to_mps: float | None) -> str:
    if from_mps is None:
        return "total"
    return f"{from_mps:g} m/s and above" if to_mps is None else f"{from_mps:g} to {to_mps:g} m/s"


class _Wait(NamedTuple):
    expected_h: float
    earliest_h: float
    latest_h: float
    name: str


def forecast(inputs: Inputs) -> Forecast:
    sums, plan, span = inputs.sums, inputs.plan, inputs.require(tested_span)
    unmet = [each for each in inputs.require(_all_progress) if not each.criterion.met]
    if not unmet:
        raise Unavailable("The test has all its agreed hours, so there is nothing to forecast.")
    if span and reaches_test_end(span.to_ms, plan):
        raise Unavailable("The test ended without its agreed hours. Move test.end to go on.")
    valid_h = sums["ranges"].total("count") * segment_h(plan)
    if span is None or not valid_h or (elapsed_h := (span.to_ms - span.from_ms) / HOUR_MS) < _MIN_ELAPSED_H:
        raise Unavailable("Cannot tell yet: supply a day of data that holds a valid run.")
    waits = [_wait(each, valid_h, elapsed_h, plan) for each in unmet]
    earliest, expected, latest = (
        to_datetime(span.to_ms + round(60 * max(hours)) * MINUTE_MS)
        for hours in zip(*((wait.earliest_h, wait.expected_h, wait.latest_h) for wait in waits), strict=True)
    )
    return Forecast(binding=max(waits).name, earliest=earliest, expected=expected, latest=latest)


def _wait(unmet: _Progress, valid_h: float, elapsed_h: float, plan: Plan) -> _Wait:
    criterion = unmet.criterion
    missing_h, seen_h, watched_h = criterion.required_hours - criterion.hours, criterion.hours, elapsed_h
    if (share := _annual_share(criterion, plan)) is not None:
        seen_h, watched_h = seen_h + _DISTRIBUTION_H * share * valid_h / elapsed_h, watched_h + _DISTRIBUTION_H
    rate = min(seen_h / watched_h, 1)
    if rate * _HORIZON_H < missing_h:
        raise Unavailable(
            f'Cannot tell yet: hours for "{criterion.name}" have been too rare. Supply more data, or give the'
            " site's wind as reference.weibull_scale_mps and weibull_shape."
        )
    spell_h = max(_SPELL_H * (1 - rate), _seen_spell_h(unmet, elapsed_h, plan), 1)
    season = _SEASON_SPREAD * max(1 - rate, 0.2)
    spread = math.sqrt(spell_h / (missing_h + spell_h / 2) + spell_h / (seen_h + spell_h / 2) + season**2)
    expected_h, factor = (missing_h + spell_h / 6) / rate, math.exp(_Z_95_PERCENT * spread)
    # Without a year of wind, a rate from a few stray hours may be far too low: one spell more would multiply it.
    optimistic_h = expected_h * (seen_h / (seen_h + spell_h / 2) if share is None else 1)
    return _Wait(expected_h, max(optimistic_h / factor, missing_h), expected_h * factor, criterion.name)


def _seen_spell_h(unmet: _Progress, elapsed_h: float, plan: Plan) -> float:
    """The spell length in the data: the variance of a day's hours over their mean. Stops and gaps lengthen it."""
    daily_h, hours = unmet.days["count"] * segment_h(plan), unmet.criterion.hours
    return float(daily_h @ daily_h) / hours - hours / (elapsed_h / 24) if hours else 0


def _annual_share(criterion: HoursCriterion, plan: Plan) -> float | None:
    """The range's share of the hours in which the turbine runs, by the plan's year of wind."""
    if criterion.from_mps is None or (year := annual_wind(plan)) is None:
        return None
    speeds_mps, hours = year
    running_h = hours * (speeds_mps >= (plan.turbine.cut_in_mps or 0)) * (speeds_mps <= (cut_out_mps(plan) or math.inf))
    inside = (speeds_mps >= criterion.from_mps) & (speeds_mps < (criterion.to_mps or math.inf))
    return float(running_h[inside].sum() / running_h.sum()) if running_h.any() else None
