"""How a turbine's output changes against its neighbours', from power alone, in directions free of wakes.

No anemometer takes part, so none can drift. What all the turbines share, such as even wear, cannot be seen.

Each neighbour gives a daily ratio, freed of what the direction and the level of power usually do to it. A neighbour
that has itself changed against the others is set aside, and the rest are averaged.
"""

import math
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.formulas.trends import AGAINST_NEIGHBOURS, YEAR_DAYS, Change, fit_change
from stream_calc.plan import Plan
from stream_calc.plan.categories import PRIORITY
from stream_calc.plan.derived import rated_power_kw
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.conditions import COMPASS_DEG, in_arcs
from stream_calc.segments.neighbours import neighbour_columns
from stream_calc.standards.duration.degradation import change_in_words
from stream_calc.standards.duration.trend import OutputTrend, Step, dated_steps
from stream_calc.standards.farm.losses import NO_FARM
from stream_calc.standards.farm.potential import SECTORS, neighbours_of, sector_of
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import DAY_MS, to_datetime

BLIND_SPOT = "A change that all the turbines share cannot be seen this way."

_PARTIAL_LOAD = 0.05, 0.85
"""Shares of rated power. Below, ratios scatter widely; above, the controller hides a change."""
_WIDEST_RATIO = 1.6
"""Beyond it, one of the two has started, stopped or been held back within the segment."""
_SEASON_PERCENT = 1
_PERIOD_DAYS = 14
_LEAST_DAYS = 28
_LEAST_TREND_DAYS = 150
_HALF_WEIGHT_ENERGIES = np.array([3.0, 10, 30, 100])
"""Errors last for hours, so a day's weight levels off: it is half at such a sum of shares of rated power."""
_OUTLIER_DAYS, _OUTLIER_DEVIATIONS = 11, 3
_LEAST_SHARE_OF_STEP = 0.4
_CONFIRMING_DAYS = 60
_CLEAR_TREND = 1.5
"""In 95 % margins. Each turbine is tried, so one margin would often set a sound one aside."""


class WeeklyChange(ResultModel):
    monday: date
    percent: float


class Neighbours(ResultModel):
    """Output against the neighbours', from power alone. A change that all the turbines share cannot be seen."""

    turbines: list[str] = Field(title="Compared with")
    set_aside: list[str] = Field(description="Neighbours that have themselves changed against the others.")
    free_of_wakes: bool = Field(description="False if the plan has no positions, so that every direction is used.")
    days: int = Field(description="Days with data in a direction free of wakes.")
    trend: OutputTrend | None
    steps_percent: float | None = Field(description="The change from all steps together, if there are any.")
    steps: list[Step]
    weeks: list[WeeklyChange] = Field(description="Each week's ratio to the neighbours, against the whole test's.")

    def finding(self) -> str:
        return change_in_words(self.trend, self.steps)


class _Series(NamedTuple):
    """Logarithms of ratios on a common run of days, one row for each turbine. A weight of 0 means no value."""

    days: Floats
    values: Floats
    weights: Floats


def sum_pairs(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """By day, neighbour and sector. Powers are shares of rated, and selected by their mean, which favours neither."""
    plan = context.plan
    if not neighbours_of(plan):
        return {}
    own, direction_deg = segments.mean_power_kw / (rated_power_kw(plan) or np.nan), _median_direction(plan, segments)
    free = (segments["category"] == PRIORITY["full_performance"]) & ~segments.has(Reason.logbook)
    parts = []
    for number, neighbour in enumerate(neighbours_of(plan)):
        names = neighbour_columns(number)
        theirs = segments[names.power] / neighbour.rated_power_kw
        mean = (own + theirs) / 2
        used = free & (mean > _PARTIAL_LOAD[0]) & (mean < _PARTIAL_LOAD[1])
        used &= (own < _WIDEST_RATIO * theirs) & (theirs < _WIDEST_RATIO * own)
        if neighbour.waked_deg:
            used &= np.isfinite(direction_deg) & ~in_arcs(direction_deg, neighbour.waked_deg)
        keys = pair_keys(segments.start_ms // DAY_MS, number * SECTORS + sector_of(direction_deg))[used]
        parts.append(KeyedSums.of(keys, excess=(own - theirs)[used], mean=mean[used], square=mean[used] ** 2))
    return {"neighbour_days": KeyedSums.merged(parts)}


def _median_direction(plan: Plan, segments: AssessedSegments) -> Floats:
    """The vane's that lies nearest to all the others, so that one that is turned moves no sector."""
    names = ["wind_direction_deg", *(neighbour_columns(number).direction for number in range(len(neighbours_of(plan))))]
    vanes_deg = np.array([segments[name] for name in names])
    apart_deg = np.array([np.nansum(np.abs((vanes_deg - each + 180) % 360 - 180), axis=0) for each in vanes_deg])
    nearest = np.where(np.isnan(vanes_deg), np.inf, apart_deg.round(6)).argmin(axis=0)
    return np.asarray(vanes_deg[nearest, np.arange(len(segments))], dtype=np.float64)


def neighbours(inputs: Inputs) -> Neighbours:
    plan = inputs.plan
    if plan.farm is None:
        raise Unavailable(NO_FARM)
    names, smallest_percent = [each.id for each in plan.farm.nearest], plan.farm.min_step_percent
    series = _against_each(inputs.sums["neighbour_days"], len(names))
    known = np.flatnonzero((series.weights[1:] > 0).sum(axis=1) >= _LEAST_DAYS) + 1
    if len(known) < 2:
        raise Unavailable(_why_too_few(plan))
    steady = _steady(series, known.tolist(), smallest_percent)
    days, ratios, weights = _against(series, 0, steady)
    change = given(_fit(days, ratios, weights, smallest_percent), _why_too_few(plan))
    confirmed = [
        each
        for each in change.steps
        if each.day >= days[0] + _PERIOD_DAYS and _shows_against_each(series, steady, each.day, each.percent, change)
    ]
    steps = dated_steps(confirmed)
    return Neighbours(
        turbines=[names[each - 1] for each in steady],
        set_aside=[names[each - 1] for each in known.tolist() if each not in steady],
        free_of_wakes=all(each.waked_deg is not None for each in plan.farm.nearest),
        days=len(days),
        trend=inputs.reasons.attempt("neighbours.trend", _trend, change, days, len(confirmed) < len(change.steps)),
        steps_percent=100 * (math.prod(1 + each.percent / 100 for each in steps) - 1) if steps else None,
        steps=steps,
        weeks=_weeks(days, ratios, weights),
    )


def _why_too_few(plan: Plan) -> str:
    nearest = neighbours_of(plan)
    if len(nearest) < 2:
        return "It takes two neighbours, each with a rated power, to tell which turbine has changed."
    if sum(not in_arcs(COMPASS_DEG, each.waked_deg or ()).all() for each in nearest) < 2:
        return "Fewer than two neighbours share a direction that is free of wakes. Lower farm.wake_diameters."
    return (
        f"It takes {_LEAST_DAYS} days with power and wind_direction_deg, in directions free of wakes, beside each of"
        " two neighbours. Supply more data."
    )


def _trend(change: Change, days: Floats, has_unconfirmed_step: bool) -> OutputTrend:
    if (span_days := days[-1] - days[0] + 1) < _LEAST_TREND_DAYS:
        raise Unavailable(f"A trend takes {_LEAST_TREND_DAYS} days of data; there are {span_days:.0f} days.")
    margin = change.margin_percent_a_year
    if has_unconfirmed_step:  # it may be this turbine's after all, and would then belong to the trend
        margin = math.hypot(margin, max(abs(each.percent) for each in change.steps) * YEAR_DAYS / span_days)
    return OutputTrend.of(change.percent_a_year, margin)


def _against_each(cells: KeyedSums, count: int) -> _Series:
    """Each turbine's output over this one's, which is row 0."""
    days, day = np.unique(cells.major, return_inverse=True)
    values, weights = np.zeros((2, count + 1, len(days)))
    for number in np.unique(cells.minor // SECTORS).tolist():
        which = cells.minor // SECTORS == number
        energy = np.bincount(day[which], cells["mean"][which], len(days)).astype(np.float64)
        excess = np.bincount(day[which], _unusual_excess(cells.take(which)), len(days))
        values[number + 1] = -excess / energy.clip(min=1e-9)
        weights[number + 1] = _day_weights(values[number + 1], energy)
    weights[0] = weights.max(axis=0, initial=0)
    return _Series(days.astype(np.float64) + 0.5, values, weights)


def _day_weights(values: Floats, energy: Floats) -> Floats:
    """Of the `_HALF_WEIGHT_ENERGIES`, take the one that best explains how the ratios differ from day to day."""
    known = energy > 0
    if np.count_nonzero(known) < _LEAST_DAYS:
        return np.zeros(len(energy))
    variances = 1 + _HALF_WEIGHT_ENERGIES[:, None] / energy[known]
    spreads = np.sqrt(variances[:, 1:] + variances[:, :-1])
    misfits = np.log((np.abs(np.diff(values[known])) / spreads).mean(axis=1) + 1e-12) + np.log(spreads).mean(axis=1)
    weights: Floats = energy / (energy + _HALF_WEIGHT_ENERGIES[misfits.argmin()])
    return weights / float(weights[known].mean())


def _unusual_excess(cells: KeyedSums) -> Floats:
    """Take out what sector and level of power explain. Each fortnight has its own level, so no change is taken too."""
    excess, mean = cells["excess"], cells["mean"]
    sector, period = cells.minor % SECTORS, (cells.major - cells.major[0]) // _PERIOD_DAYS
    level = cells["square"] - mean * cells.total("square") / cells.total("mean")
    by_period, by_level = np.zeros(len(cells)), np.zeros(len(cells))
    for _ in range(30):
        by_sector = mean * _ratios(sector, excess - by_period - by_level, mean)[sector]
        by_level = (
            level * ((excess - by_period - by_sector) @ (level / mean)) / max(float(level @ (level / mean)), 1e-9)
        )
        by_period = mean * _ratios(period, excess - by_sector - by_level, mean)[period]
    return np.asarray(excess - by_sector - by_level, dtype=np.float64)


def _ratios(group: Ints, upper: Floats, lower: Floats) -> Floats:
    return np.asarray(np.bincount(group, upper) / np.bincount(group, lower).clip(min=1e-9), dtype=np.float64)


def _against(series: _Series, one: int, others: list[int]) -> tuple[Floats, Floats, Floats]:
    """The days, ratios and weights of one turbine against the mean of the others."""
    values, weights = series.values[others], series.weights[others]
    offsets, total = np.zeros((len(others), 1)), weights.sum(axis=0).clip(min=1e-9)
    for _ in range(10):  # so that the mean does not jump when one of them has no data
        mean = (weights * (values - offsets)).sum(axis=0) / total
        offsets = (weights * (values - mean)).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    weight = np.minimum(series.weights[one], weights.mean(axis=0))
    used = weight > 0
    return series.days[used], np.exp(_without_outliers((series.values[one] - mean)[used], weight[used])), weight[used]


def _without_outliers(values: Floats, weights: Floats) -> Floats:
    """Draw days of ice, or of a cap that no signal shows, in towards the running median. That keeps a step's edge."""
    if len(values) < _OUTLIER_DAYS:
        return values
    usual = np.median(sliding_window_view(np.pad(values, _OUTLIER_DAYS // 2, "reflect"), _OUTLIER_DAYS), axis=1)
    deviation = 1.48 * np.median(np.abs(np.diff(values)) / np.sqrt(1 / weights[1:] + 1 / weights[:-1]))
    limit = _OUTLIER_DEVIATIONS * deviation / np.sqrt(weights)
    return np.asarray(np.clip(values, usual - limit, usual + limit), dtype=np.float64)


def _fit(days: Floats, ratios: Floats, weights: Floats, smallest_percent: float) -> Change | None:
    return fit_change(
        days,
        ratios,
        weights,
        season_percent=_SEASON_PERCENT,
        min_step_percent=smallest_percent,
        errors=AGAINST_NEIGHBOURS,
    )


def _steady(series: _Series, known: list[int], smallest_percent: float) -> list[int]:
    """Set aside the turbine that has changed most against the rest, for as long as one has and three are left.

    A change shows in full in its own turbine's series, and only in part in the others'.
    """
    left = [0, *known]
    while len(left) >= 3:
        sizes = [_size(series, each, [other for other in left if other != each], smallest_percent) for each in left]
        if not any(shown for _, shown in sizes):
            break
        del left[sizes.index(max(sizes))]
    return [each for each in left if each]


def _size(series: _Series, one: int, others: list[int], smallest_percent: float) -> tuple[float, bool]:
    """How far the fitted level spreads over the days, and whether a step or the trend is beyond chance."""
    days, ratios, weights = _against(series, one, others)
    if (change := _fit(days, ratios, weights, smallest_percent)) is None:
        return 0, False
    level = change.percent_a_year * days / YEAR_DAYS + sum(each.percent * (days >= each.day) for each in change.steps)
    return float(np.std(level)), bool(change.steps) or abs(
        change.percent_a_year
    ) > _CLEAR_TREND * change.margin_percent_a_year


def _shows_against_each(series: _Series, steady: list[int], day: float, percent: float, change: Change) -> bool:
    """A step of this turbine shows against two neighbours at least, and every steady one with data around it."""
    others = [each.day for each in change.steps]
    first = max([day - _CONFIRMING_DAYS, *(each for each in others if each < day)])
    end = min([day + _CONFIRMING_DAYS, *(each for each in others if each > day)])
    sides: list[Mask] = [(series.days >= first) & (series.days < day), (series.days >= day) & (series.days < end)]
    shows = {}
    for each in range(1, len(series.values)):
        if all(series.weights[each, side].any() for side in sides):
            before, after = (np.average(series.values[each, at], weights=series.weights[each, at]) for at in sides)
            shows[each] = bool(100 * (before - after) / percent >= _LEAST_SHARE_OF_STEP)
    return sum(shows.values()) >= 2 and all(shows.get(each, True) for each in steady)


def _weeks(days: Floats, ratios: Floats, weights: Floats) -> list[WeeklyChange]:
    mondays, week = np.unique((days.astype(np.int64) + 3) // 7 * 7 - 3, return_inverse=True)
    percents = 100 * (_ratios(week, ratios * weights, weights) / np.average(ratios, weights=weights) - 1)
    return [
        WeeklyChange(monday=to_datetime(monday * DAY_MS).date(), percent=percent)
        for monday, percent in zip(mondays.tolist(), percents.tolist(), strict=True)
    ]
