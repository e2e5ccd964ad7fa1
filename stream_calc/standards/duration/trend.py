"""The trend of a turbine's output in percent a year, and its abrupt steps, from each day's energy ratio.

A drifting anemometer looks exactly like a changing turbine, and no amount of data tells them apart. The trend's
interval therefore adds that drift, times the energy's sensitivity to wind, to the scatter.
"""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints
from stream_calc.errors import Unavailable, given
from stream_calc.formulas import trends
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.statistics import fit_line
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.formulas.trends import YEAR_DAYS, Change, fit_change
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, instruments_by_date
from stream_calc.segments import AssessedSegments
from stream_calc.standards.model import Inputs, ResultModel
from stream_calc.times import DAY_MS, FOREVER_MS, to_datetime

TrendFinding: TypeAlias = Literal["falling", "rising", "none_shown"]
DriftBasis: TypeAlias = Literal["assumed", "plan", "post_test"]

_DRIFT_BASES = {
    "assumed": "an assumption",
    "plan": "as the plan states",
    "post_test": "what remains after the post-test calibration",
}
_MIN_TREND_DAYS = 150
_FULL_YEAR_DAYS = 360
_MIN_DAYS_WITH_DATA = 6
_SLIGHT_SEASON_PERCENT = 1
"""A larger swing makes a trend of several percent a year in any part of a year."""
_SEASONAL_DENSITY_PERCENT = 5
"""What the air's density adds to the seasons' swing, in a test that has none to normalise by."""
_ONE_CUP_DRIFT_PERCENT_A_YEAR = 2
_TWIN_CUPS_DRIFT_PERCENT_A_YEAR = 0.75
_CALIBRATION_PERCENT = 0.3
"""How well two calibrations of one cup repeat. Like the two drifts, it is an assumption."""
_CALIBRATED_AT_MPS = 8
_CUP_RATIO_FROM_MPS = 4
_LEAST_SHARE_OF_TOP_POWER = 0.02
_CUBE_LAW = 3


class OutputTrend(ResultModel):
    """The steady change in output, beside any steps, with its 95 % interval. A loss is negative."""

    finding: TrendFinding = Field(description="`falling` or `rising` only if the interval excludes 0.")
    percent_a_year: float
    low_percent_a_year: float
    high_percent_a_year: float

    @staticmethod
    def of(percent_a_year: float, margin: float) -> "OutputTrend":
        low, high = percent_a_year - margin, percent_a_year + margin
        return OutputTrend(
            finding="falling" if high < 0 else "rising" if low > 0 else "none_shown",
            percent_a_year=percent_a_year,
            low_percent_a_year=low,
            high_percent_a_year=high,
        )


class Trend(OutputTrend):
    """The steady change in output at the same wind, beside any steps, with its 95 % interval. A loss is negative."""

    method: Literal["year_on_year", "line"] = Field(
        description="`year_on_year` has measured the seasons. For `line`, the interval allows for them."
    )
    scatter_percent_a_year: float = Field(description="The part of the interval that scatter and seasons cause.")
    drift_percent_a_year: float = Field(description="How far the measured wind is taken to drift, at 95 %.")
    drift_basis: DriftBasis
    wind_sensitivity: float = Field(description="The percent of energy for each percent of wind speed.")

    def explanation(self) -> str:
        return (
            f"The interval combines {self.scatter_percent_a_year:.1f} % a year for scatter and seasons with a drift of"
            f" the measured wind of {self.drift_percent_a_year:.2f} % a year ({_DRIFT_BASES[self.drift_basis]}), which"
            f" moves energy {self.wind_sensitivity:.1f} times as much."
        )


class Step(ResultModel):
    """An abrupt change in output, in percent of the level before it, with its 95 % interval."""

    time: datetime = Field(description="The start of the first UTC day at the new level.")
    percent: float
    low_percent: float
    high_percent: float


class DailyEnergy(NamedTuple):
    days: Floats
    """Each UTC day's noon, in days since 1970."""
    ratios: Floats
    expected: Floats
    """Proportional to the energy that the whole test's curve gives for that day's wind."""
    wind_sensitivity: float


def sum_days(segments: AssessedSegments, wind_mps: Floats, power_kw: Floats, plan: Plan) -> dict[str, KeyedSums]:
    """`days` is by UTC day and 1 m/s bin. `cups` holds each day's readings of twin anemometers."""
    day = segments.start_ms // DAY_MS
    keys = pair_keys(day, centred_bin(wind_mps.clip(min=0), 1))
    sums = {"days": KeyedSums.of(keys, wind_mps=wind_mps, power_kw=power_kw)}
    if len(cups := anemometers(plan)) == 2:
        windy = segments.measured_wind_speed_mps >= _CUP_RATIO_FROM_MPS
        sums["cups"] = KeyedSums.of(day[windy], one=segments[cups[0]][windy], other=segments[cups[1]][windy])
    return sums


def daily_energy(inputs: Inputs) -> DailyEnergy:
    """Each day's energy over that of the whole test's curve in the same wind.

    Bins with almost no power are left out, and so is the one at cut-out, whose power includes storm stops.
    """
    bin_sums = inputs.sums["days"]
    curve = bin_sums.regrouped(bin_sums.minor)
    powers_kw = curve.mean("power_kw")
    used = powers_kw > _LEAST_SHARE_OF_TOP_POWER * powers_kw.max(initial=0)
    used &= (curve.keys > 0) & (curve.keys + 0.5 < (inputs.plan.turbine.cut_out_mps or np.inf))
    if not used.any():
        raise Unavailable("The turbine has given no energy in a measured wind yet.")
    index_of_bin = np.full(curve.keys[-1] + 1, -1)
    curve = curve.take(used)
    index_of_bin[curve.keys] = np.arange(len(curve))
    kept = np.flatnonzero(index_of_bin[bin_sums.minor] >= 0)
    day_of_sum, bin_index, speeds_mps = bin_sums.major[kept], index_of_bin[bin_sums.minor[kept]], curve.mean("wind_mps")
    is_new_day = np.diff(day_of_sum, prepend=day_of_sum[0] - 1) > 0
    days, day = day_of_sum[is_new_day], is_new_day.cumsum() - 1
    count, measured = bin_sums["count"][kept], bin_sums["power_kw"][kept]
    powers_kw = _detrended_curve_kw(bin_index, day_of_sum // 30 - day_of_sum[0] // 30, count, measured)
    slopes = np.gradient(powers_kw, speeds_mps) if len(curve) > 1 else _CUBE_LAW * powers_kw / speeds_mps
    off_centre_mps = bin_sums["wind_mps"][kept] / count - speeds_mps[bin_index]
    expected = np.bincount(day, count * np.maximum(powers_kw[bin_index] + slopes[bin_index] * off_centre_mps, 1e-9))
    sensitivity = float(curve["wind_mps"] @ slopes / (curve["count"] @ powers_kw))
    return DailyEnergy(
        days.astype(np.float64) + 0.5,
        np.bincount(day, measured) / expected,
        expected.astype(np.float64),
        abs(sensitivity),
    )


def _detrended_curve_kw(bin_index: Ints, period: Ints, count: Floats, measured: Floats) -> Floats:
    """Each bin's power, fitted together with a level of output for each period.

    A bin that fills mostly in winter would otherwise take on winter's level, and hide part of a change.
    """
    in_bin, in_period = np.bincount(bin_index, measured), np.bincount(period, measured).clip(min=1e-9)
    levels = np.ones(len(in_period))
    for _ in range(6):
        powers_kw = in_bin / np.bincount(bin_index, count * levels[period])
        levels = in_period / np.bincount(period, count * powers_kw[bin_index]).clip(min=1e-9)
    return np.asarray(powers_kw, dtype=np.float64)


def _season_percent(inputs: Inputs) -> float:
    is_normalised = len(inputs.sums["months_normalised"]) > 0
    return inputs.plan.duration.season_percent + (0 if is_normalised else _SEASONAL_DENSITY_PERCENT)


def _change(inputs: Inputs) -> Change:
    """The ratios are first corrected for any drift that post-test calibrations have found."""
    daily, limits = inputs.require(daily_energy), inputs.plan.duration
    errors = _wind_errors(inputs.plan, daily.days)
    found = fit_change(
        daily.days,
        daily.ratios if errors is None else daily.ratios * (1 + daily.wind_sensitivity * errors),
        daily.expected,
        season_percent=_season_percent(inputs),
        min_step_percent=limits.min_step_percent,
    )
    return given(found, "The turbine gave no energy at first. Move test.start to when it began to run.")


def steps(inputs: Inputs) -> list[Step]:
    change = inputs.optional(_change)
    return dated_steps(change.steps if change else ())


def dated_steps(found: Iterable[trends.FittedStep]) -> list[Step]:
    return [
        Step(
            time=to_datetime(int(each.day) * DAY_MS),
            percent=each.percent,
            low_percent=each.percent - each.margin_percent,
            high_percent=each.percent + each.margin_percent,
        )
        for each in found
    ]


def trend(inputs: Inputs) -> Trend:
    daily = inputs.require(daily_energy)
    span_days = float(daily.days[-1] - daily.days[0]) + 1
    has_seasons = _season_percent(inputs) > _SLIGHT_SEASON_PERCENT
    if span_days < (_FULL_YEAR_DAYS if has_seasons else _MIN_TREND_DAYS):
        needed = "a year of data, to tell it from the seasons" if has_seasons else f"{_MIN_TREND_DAYS} days of data"
        raise Unavailable(f"A trend takes {needed}; this is day {span_days:.0f}.")
    if len(daily.days) < _MIN_DAYS_WITH_DATA:
        raise Unavailable(f"A trend takes data on {_MIN_DAYS_WITH_DATA} different days. Supply more data.")
    change, (drift, basis) = inputs.require(_change), _drift_percent_a_year(inputs, daily)
    margin = math.hypot(change.margin_percent_a_year, drift * daily.wind_sensitivity)
    return Trend(
        **dict(OutputTrend.of(change.percent_a_year, margin)),
        method="year_on_year" if span_days >= _FULL_YEAR_DAYS else "line",
        scatter_percent_a_year=change.margin_percent_a_year,
        drift_percent_a_year=drift,
        drift_basis=basis,
        wind_sensitivity=daily.wind_sensitivity,
    )


def _drift_percent_a_year(inputs: Inputs, daily: DailyEnergy) -> tuple[float, DriftBasis]:
    """How far the measured wind may drift, at 95 %.

    A calibration says how far a cup has drifted but not when, so half of its correction stays uncertain.
    """
    plan, years, cups = inputs.plan, daily.days / YEAR_DAYS, inputs.sums["cups"]
    if plan.duration.drift_percent_a_year is not None:
        return plan.duration.drift_percent_a_year, "plan"
    if (errors := _wind_errors(plan, daily.days)) is not None:
        corrected = 100 * fit_line(years, errors, daily.expected).slope
        return math.hypot(corrected / 2, _CALIBRATION_PERCENT / float(years[-1] - years[0])), "post_test"
    if len(cups) < 2:
        return _ONE_CUP_DRIFT_PERCENT_A_YEAR, "assumed"
    difference_percent = 200 * (cups["one"] - cups["other"]) / (cups["one"] + cups["other"])
    divergence = fit_line(cups.keys / YEAR_DAYS, difference_percent, cups["count"]).slope
    return math.hypot(_TWIN_CUPS_DRIFT_PERCENT_A_YEAR, divergence / 2), "assumed"


def _wind_errors(plan: Plan, days: Floats) -> Floats | None:
    """The share by which the wind read too high on each day. None unless every cup has a post-test calibration.

    Each cup is taken to have moved steadily from its first calibration to its second while it served in the test.
    """
    time_ms, errors = days * DAY_MS, np.full((plan.site.anemometers, len(days)), np.nan)
    for error, channel in zip(errors, anemometers(plan), strict=True):
        mounted = instruments_by_date(plan, channel)
        for number, (from_ms, cup) in enumerate(mounted, 1):
            served = (time_ms >= from_ms) & (time_ms < (mounted[number][0] if number < len(mounted) else FOREVER_MS))
            if cup.post_test and served.any():
                raw, (slope, offset) = (_CALIBRATED_AT_MPS - cup.offset) / cup.slope, cup.correction
                true_mps = _CALIBRATED_AT_MPS, cup.post_test.slope * raw + cup.post_test.offset
                error[served] = (slope * raw + offset) / np.interp(days[served], days[served][[0, -1]], true_mps) - 1
    return errors.mean(axis=0) if np.isfinite(errors).all() else None
