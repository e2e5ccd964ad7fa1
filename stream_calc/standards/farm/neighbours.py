"""How a turbine's output changes against its neighbours', from power alone, in directions free of wakes.

No anemometer takes part, so none can drift. What all the turbines share, such as even wear, cannot be seen.

Each neighbour gives a daily ratio, corrected for the usual effects of direction, level of power and time of day. A
neighbour that has itself changed against the others is set aside, and the rest are averaged. The steps of the method
are in docs/reference/farm.md.
"""

import math
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable, given
from stream_calc.formulas import trends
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
from stream_calc.standards.farm.potential import SECTORS, sector_of
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import DAY_MS, to_datetime

BLIND_SPOT = "A change that all the turbines share cannot be seen this way."

_PARTIAL_LOAD = 0.05, 0.85
"""Shares of rated power. Below, ratios scatter widely; above, the controller hides a change."""
_WIDEST_RATIO = 3
"""Beyond it, one of the pair has started or stopped. A tighter limit cuts into real scatter, and shrinks changes."""
_QUARTERS = 4
"""Quarters of a day. Turbines differ more in the stable air of nights than in the mixed air of afternoons."""
_CONDITIONS = SECTORS * _QUARTERS
_LEVEL_EDGES = np.array([0.1, 0.17, 0.3, 0.5, 0.7])
"""The bins of a pair's mean power, in shares of rated."""
_COUNT_EDGES = np.array([1.5, 3.5, 8.5, 18.5])
"""The bins of the number of segments in a cell."""
_SECTORS_IN_A_WIDE_ONE = 3
_LEVELS_IN_A_WIDE_ONE = 3
_PRIOR_CELLS = 10
"""An estimate for a rare condition is drawn towards the wider average, which weighs as much as this many cells."""
_SEASON_PERCENT = 1
_FORTNIGHT_DAYS = 14
_LEAST_DAYS = 28
_LEAST_TREND_DAYS = 150
_HALF_WEIGHT_ENERGIES = np.array([3.0, 10, 30, 100])
"""Errors last for hours, so a day's weight levels off as its energy grows. These are the candidates for the energy
that gives half the weight, in segments at rated power."""
_OUTLIER_WINDOW_DAYS, _OUTLIER_DEVIATIONS = 11, 3
_DEVIATION_PER_MAD = 1.48
"""A normal distribution's standard deviation over its median absolute deviation."""
_LEAST_SHARE_OF_STEP = 0.4
"""A neighbour or a condition confirms a step if it shows this much of the step's size."""
_CONFIRMING_DAYS = 60
_USUAL_CONDITION_SHARE = 0.2
"""A condition with less of the data around a step cannot speak against that step."""
_CLEAR_TREND_MARGINS = 1.5
"""A trend sets a turbine aside from this many 95 % margins. As all are tried, one margin would be too few."""


class WeeklyChange(ResultModel):
    monday: date
    percent: float


class Neighbours(ResultModel):
    """Output against the neighbours', from power alone. A change that all the turbines share cannot be seen."""

    turbines: list[str] = Field(title="Compared with")
    set_aside: list[str] = Field(description="Neighbours that may themselves have changed against the others.")
    free_of_wakes: bool = Field(description="False if the plan has no positions, so that every direction is used.")
    days: int = Field(description="Days with data in a direction free of wakes.")
    trend: OutputTrend | None
    steps_percent: float | None = Field(description="The change from all steps together, if there are any.")
    steps: list[Step]
    weeks: list[WeeklyChange] = Field(description="Each week's ratio to the neighbours, against the whole test's.")

    def finding(self) -> str:
        return change_in_words(self.trend, self.steps)


class _DailyRatios(NamedTuple):
    """The logarithm of each turbine's daily output over this one's. A weight of 0 means no value.

    Row 0 is this turbine, and the neighbours follow in the plan's order.
    """

    days: Floats
    values: Floats
    weights: Floats


class _Cells(NamedTuple):
    """A cell compares this turbine with one neighbour, in one quarter of one day and one sector."""

    turbine: Ints
    """The neighbour's row in `_DailyRatios`."""
    day: Ints
    sector: Ints
    quarter: Ints
    level: Ints
    excess: Floats
    """This turbine's power less the neighbour's, over their mean, and less what is usual in those conditions."""
    weight: Floats


def sum_pairs(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """A sum for each of the `_Cells`. Powers are shares of rated, and selected by their mean, which favours neither."""
    plan = context.plan
    if not plan.neighbours:
        return {}
    own, direction_deg = segments.mean_power_kw / (rated_power_kw(plan) or np.nan), _median_direction(plan, segments)
    free = (segments["category"] == PRIORITY["full_performance"]) & ~segments.has(Reason.logbook)
    day, quarter = np.divmod(segments.start_ms // (DAY_MS // _QUARTERS), _QUARTERS)
    condition = sector_of(direction_deg) * _QUARTERS + quarter
    parts = []
    for number, neighbour in enumerate(plan.neighbours):
        names = neighbour_columns(number)
        theirs = segments[names.power] / neighbour.rated_power_kw
        mean = (own + theirs) / 2
        used = free & (mean > _PARTIAL_LOAD[0]) & (mean < _PARTIAL_LOAD[1])
        used &= (own < _WIDEST_RATIO * theirs) & (theirs < _WIDEST_RATIO * own)
        if neighbour.waked_deg:
            used &= np.isfinite(direction_deg) & ~in_arcs(direction_deg, neighbour.waked_deg)
        keys = pair_keys(day, number * _CONDITIONS + condition)[used]
        parts.append(KeyedSums.of(keys, excess=(own - theirs)[used], mean=mean[used]))
    return {"neighbour_days": KeyedSums.merged(parts)}


def _median_direction(plan: Plan, segments: AssessedSegments) -> Floats:
    """The direction of the vane that lies nearest to all the others, so that one misaligned vane moves no sector."""
    names = ["wind_direction_deg", *(neighbour_columns(number).direction for number in range(len(plan.neighbours)))]
    vanes_deg = np.array([segments[name] for name in names])
    apart_deg = np.array([np.nansum(np.abs((vanes_deg - each + 180) % 360 - 180), axis=0) for each in vanes_deg])
    nearest = np.where(np.isnan(vanes_deg), np.inf, apart_deg.round(6)).argmin(axis=0)
    return np.asarray(vanes_deg[nearest, np.arange(len(segments))], dtype=np.float64)


def neighbours(inputs: Inputs) -> Neighbours:
    plan = inputs.plan
    if plan.farm is None:
        raise Unavailable(NO_FARM)
    names, min_step_percent = [each.id for each in plan.neighbours], plan.farm.min_step_percent
    if not len(sums := inputs.sums["neighbour_days"]):
        raise Unavailable(_why_too_few(plan))
    number = sums.minor // _CONDITIONS
    by_neighbour = (_corrected_cells(sums.take(number == each)) for each in np.unique(number))
    cells = _Cells(*map(np.concatenate, zip(*by_neighbour, strict=True)))
    series = _daily_ratios(cells, len(names))
    known = np.flatnonzero((series.weights[1:] > 0).sum(axis=1) >= _LEAST_DAYS) + 1
    if len(known) < 2:
        raise Unavailable(_why_too_few(plan))
    steady = _steady_neighbours(series, known.tolist(), min_step_percent)
    days, ratios, weights = _against_mean_of(series, 0, steady)
    change = given(_fit(days, ratios, weights, min_step_percent), _why_too_few(plan))
    confirmed = _confirmed_steps(cells, steady, change, days[0])
    steps = dated_steps(confirmed)
    return Neighbours(
        turbines=[names[each - 1] for each in steady],
        set_aside=[names[each - 1] for each in known.tolist() if each not in steady],
        free_of_wakes=all(each.waked_deg is not None for each in plan.neighbours),
        days=len(days),
        trend=inputs.reasons.attempt("neighbours.trend", _trend, change, days, confirmed, len(steady)),
        steps_percent=100 * (math.prod(1 + each.percent / 100 for each in steps) - 1) if steps else None,
        steps=steps,
        weeks=_weeks(days, ratios, weights),
    )


def _why_too_few(plan: Plan) -> str:
    nearest = plan.neighbours
    if len(nearest) < 2:
        return "It takes two neighbours, each with a rated power, to tell which turbine has changed."
    if sum(not in_arcs(COMPASS_DEG, each.waked_deg or ()).all() for each in nearest) < 2:
        return "Fewer than two neighbours share a direction that is free of wakes. Lower farm.wake_diameters."
    return (
        f"It takes {_LEAST_DAYS} days with power and wind_direction_deg, in directions free of wakes, beside each of"
        " two neighbours. Supply more data."
    )


def _trend(change: Change, days: Floats, confirmed: list[trends.FittedStep], neighbour_count: int) -> OutputTrend:
    if (span_days := days[-1] - days[0] + 1) < _LEAST_TREND_DAYS:
        raise Unavailable(f"A trend takes {_LEAST_TREND_DAYS} days of data; there are {span_days:.0f} days.")
    margin = change.margin_percent_a_year
    if doubtful := [abs(each.percent) for each in change.steps if each not in confirmed]:
        margin = math.hypot(margin, max(doubtful) * YEAR_DAYS / span_days)  # such shifts can pass for a trend too
    if neighbour_count == 1:  # the trend may as well be that neighbour's
        margin = math.hypot(margin, change.percent_a_year)
    return OutputTrend.of(change.percent_a_year, margin)


def _daily_ratios(cells: _Cells, neighbour_count: int) -> _DailyRatios:
    days, day = np.unique(cells.day, return_inverse=True)
    place, shape = cells.turbine * len(days) + day, (neighbour_count + 1, len(days))
    total, excess = (
        np.bincount(place, each, math.prod(shape)).reshape(shape)
        for each in (cells.weight, cells.weight * cells.excess)
    )
    values = -excess / total.clip(min=1e-9)
    weights = np.array([_day_weights(*each) for each in zip(values, total.astype(np.float64), strict=True)])
    weights[0] = weights.max(axis=0)
    return _DailyRatios(days.astype(np.float64) + 0.5, values, weights)


def _day_weights(values: Floats, energy: Floats) -> Floats:
    """Each day's weight, by whichever of the `_HALF_WEIGHT_ENERGIES` best explains the scatter from day to day."""
    known = energy > 0
    if np.count_nonzero(known) < _LEAST_DAYS:
        return np.zeros(len(energy))
    variances = 1 + _HALF_WEIGHT_ENERGIES[:, None] / energy[known]
    spreads = np.sqrt(variances[:, 1:] + variances[:, :-1])
    misfits = np.log((np.abs(np.diff(values[known])) / spreads).mean(axis=1) + 1e-12) + np.log(spreads).mean(axis=1)
    weights: Floats = energy / (energy + _HALF_WEIGHT_ENERGIES[misfits.argmin()])
    return weights / float(weights[known].mean())


def _corrected_cells(sums: KeyedSums) -> _Cells:
    """One neighbour's cells, less the effects of their conditions, and weighted by how little these scatter.

    The effects are additive, and found by backfitting. Each fortnight has an effect too, which is left in the result:
    without it, a real change would be put down to the conditions.
    """
    excess, weights = sums["excess"] / sums["mean"], sums["mean"]
    sector, quarter = np.divmod(sums.minor % _CONDITIONS, _QUARTERS)
    level = _LEVEL_EDGES.searchsorted(sums.mean("mean"))
    fortnight = (sums.major - sums.major[0]) // _FORTNIGHT_DAYS
    wide_sector = sector // _SECTORS_IN_A_WIDE_ONE
    sector_and_quarter = wide_sector * _QUARTERS + quarter
    sector_and_level = wide_sector * (len(_LEVEL_EDGES) + 1) + level
    groups = [sector, level, quarter, sector_and_quarter, sector_and_level, fortnight]
    prior_cells = np.array([0.1, 0.1, 0.1, _PRIOR_CELLS, _PRIOR_CELLS, 1e-9])
    effects, residuals = np.zeros((len(groups), len(sums))), excess.copy()
    for _ in range(3):  # each round has better weights
        priors = prior_cells * weights.mean()
        totals = [np.bincount(group, weights) + prior for group, prior in zip(groups, priors, strict=True)]
        for _ in range(6):
            for effect, group, total in zip(effects, groups, totals, strict=True):
                residuals += effect
                effect[:] = (np.bincount(group, weights * residuals) / total)[group]
                residuals -= effect
        weights = _robust_weights(residuals, [_COUNT_EDGES.searchsorted(sums["count"]), level, quarter, sector])
    weights *= sums.total("mean") / weights.sum()
    return _Cells(sums.minor // _CONDITIONS + 1, sums.major, sector, quarter, level, residuals + effects[-1], weights)


def _robust_weights(residuals: Floats, groups: list[Ints]) -> Floats:
    """Huber's weights, with a spread that has a factor for each of a cell's groups."""
    spreads = np.full(len(residuals), np.abs(residuals).mean() + 1e-9)
    for group in groups:
        scaled = np.bincount(group, np.abs(residuals) / spreads)
        spreads *= ((scaled + _PRIOR_CELLS) / (np.bincount(group) + _PRIOR_CELLS))[group]
    return np.asarray(spreads**-2 / np.maximum(np.abs(residuals) / spreads, 1), dtype=np.float64)


def _against_mean_of(series: _DailyRatios, one: int, others: list[int]) -> tuple[Floats, Floats, Floats]:
    """The days, ratios and weights of one turbine against the mean of the others."""
    values, weights = series.values[others], series.weights[others]
    offsets, total = np.zeros((len(others), 1)), weights.sum(axis=0).clip(min=1e-9)
    for _ in range(10):  # fit each one's offset, so that the mean does not jump when one has no data
        mean = (weights * (values - offsets)).sum(axis=0) / total
        offsets = (weights * (values - mean)).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    weight = np.minimum(series.weights[one], weights.mean(axis=0))
    used = weight > 0
    return series.days[used], np.exp(_without_outliers((series.values[one] - mean)[used], weight[used])), weight[used]


def _without_outliers(values: Floats, weights: Floats) -> Floats:
    """Clip days of ice, or of a cap that no signal shows, to near the running median, which keeps a step sharp."""
    if len(values) < _OUTLIER_WINDOW_DAYS:
        return values
    padded = np.pad(values, _OUTLIER_WINDOW_DAYS // 2, "reflect")
    usual = np.median(sliding_window_view(padded, _OUTLIER_WINDOW_DAYS), axis=1)
    deviation = _DEVIATION_PER_MAD * np.median(np.abs(np.diff(values)) / np.sqrt(1 / weights[1:] + 1 / weights[:-1]))
    limit = _OUTLIER_DEVIATIONS * deviation / np.sqrt(weights)
    return np.asarray(np.clip(values, usual - limit, usual + limit), dtype=np.float64)


def _fit(days: Floats, ratios: Floats, weights: Floats, min_step_percent: float) -> Change | None:
    return fit_change(
        days,
        ratios,
        weights,
        season_percent=_SEASON_PERCENT,
        min_step_percent=min_step_percent,
        errors=AGAINST_NEIGHBOURS,
    )


def _steady_neighbours(series: _DailyRatios, known: list[int], min_step_percent: float) -> list[int]:
    """The rows of the neighbours that have not changed themselves.

    The turbine that has changed most against the rest is set aside, for as long as one has changed and three are left.
    A change shows in full in its own turbine's series, and only in part in the others'.
    """
    left = [0, *known]
    while len(left) >= 3:
        changes = [
            _change_of(series, each, [other for other in left if other != each], min_step_percent) for each in left
        ]
        if not any(is_significant for _, is_significant in changes):
            break
        del left[changes.index(max(changes))]
    return [each for each in left if each != 0]


def _change_of(series: _DailyRatios, one: int, others: list[int], min_step_percent: float) -> tuple[float, bool]:
    """The standard deviation of one turbine's fitted level, in percent, and whether it has a step or a clear trend."""
    days, ratios, weights = _against_mean_of(series, one, others)
    if (change := _fit(days, ratios, weights, min_step_percent)) is None:
        return 0, False
    level = change.percent_a_year * days / YEAR_DAYS + sum(each.percent * (days >= each.day) for each in change.steps)
    has_trend = abs(change.percent_a_year) > _CLEAR_TREND_MARGINS * change.margin_percent_a_year
    return float(np.std(level)), bool(change.steps) or has_trend


def _confirmed_steps(cells: _Cells, steady: list[int], change: Change, first_day: float) -> list[trends.FittedStep]:
    """The fitted steps that are this turbine's own.

    A step that roughly undoes an unconfirmed one is not: it ends the same spell of weather.
    """
    confirmed, unconfirmed_percent = [], 0.0
    for step in change.steps:
        if unconfirmed_percent and -1.5 < step.percent / unconfirmed_percent < -0.5:
            unconfirmed_percent = 0
        elif step.day >= first_day + _FORTNIGHT_DAYS and _shows_throughout(cells, steady, step, change):
            confirmed.append(step)
            unconfirmed_percent = 0
        else:
            unconfirmed_percent = step.percent
    return confirmed


def _shows_throughout(cells: _Cells, steady: list[int], step: trends.FittedStep, change: Change) -> bool:
    """A step of this turbine shows against two neighbours at least, and every steady one with data around it.

    Unlike a spell of weather, it also shows in each usual direction, by day and night, and in light and fresh wind.
    """
    others = [each.day for each in change.steps]
    first = max([step.day - _CONFIRMING_DAYS, *(each for each in others if each < step.day)])
    end = min([step.day + _CONFIRMING_DAYS, *(each for each in others if each > step.day)])
    side = np.searchsorted([first, step.day, end], cells.day + 0.5, side="right")
    # A cell's side is 1 before the step and 2 after it. Those on sides 0 and 3 are too far from it.

    def shown_by(group: Ints, used: Mask, least_share: float) -> dict[int, bool]:
        """Whether each group shows the step. Those with less than `least_share` of the evidence are left out."""
        place, size = (4 * group + side)[used], 4 * int(group.max() + 1)
        total, excess = (
            np.bincount(place, each[used], size).reshape(-1, 4)[:, 1:3]
            for each in (cells.weight, cells.weight * cells.excess)
        )
        evidence = total.prod(axis=1) / total.sum(axis=1).clip(min=1e-9)
        shares = 100 * np.diff(excess / total.clip(min=1e-9))[:, 0] / step.percent
        known = np.flatnonzero(evidence > least_share * evidence.sum()).tolist()
        return {each: bool(shares[each] >= _LEAST_SHARE_OF_STEP) for each in known}

    against = shown_by(cells.turbine, cells.turbine > 0, 0)
    used = np.isin(cells.turbine, steady)
    return (
        sum(against.values()) >= 2
        and all(against.get(each, True) for each in steady)
        and all(
            all(shown_by(group, used, _USUAL_CONDITION_SHARE).values())
            for group in (cells.sector // _SECTORS_IN_A_WIDE_ONE, cells.quarter, cells.level // _LEVELS_IN_A_WIDE_ONE)
        )
    )


def _weeks(days: Floats, ratios: Floats, weights: Floats) -> list[WeeklyChange]:
    mondays, week = np.unique((days.astype(np.int64) + 3) // 7 * 7 - 3, return_inverse=True)  # day 0 was a Thursday
    weekly_ratios = np.bincount(week, ratios * weights) / np.bincount(week, weights).clip(min=1e-9)
    percents = 100 * (weekly_ratios / np.average(ratios, weights=weights) - 1)
    return [
        WeeklyChange(monday=to_datetime(monday * DAY_MS).date(), percent=percent)
        for monday, percent in zip(mondays.tolist(), percents.tolist(), strict=True)
    ]
