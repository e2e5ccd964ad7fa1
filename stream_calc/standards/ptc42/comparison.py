"""Two periods of one turbine, or two turbines, compared in the same wind (1.2 c and d)."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints
from stream_calc.errors import InputError, Unavailable
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.statistics import finite, ratio, student_t
from stream_calc.formulas.sums import Sums
from stream_calc.plan import Plan
from stream_calc.plan.derived import accuracy, anemometers, energy_channel, instruments_by_date, wind_accuracy_mps
from stream_calc.segments import AssessedSegments
from stream_calc.standards.mismatch import Mismatch, mismatches, sum_mismatches
from stream_calc.standards.model import Context, Inputs, NullReasons, ResultModel
from stream_calc.standards.normalised import normalised
from stream_calc.times import DAY_MS, to_datetime

_WIDTH_MPS = 0.5
_MIN_BIN_H = 0.5
_MIN_DAYS = 3
_COMPARED_COLUMNS = ("test_wind_speed_mps", "test_density_kgm3", "measured_kwh", "predicted_kwh")


class ComparisonSide(NamedTuple):
    """One of the two periods or turbines that are compared."""

    plan: Plan
    segments: AssessedSegments
    mismatches: Sequence[Mismatch] = ()

    @classmethod
    def of(cls, plan: Plan, batches: Iterable[AssessedSegments]) -> "ComparisonSide":
        """Keep only the compared columns of the valid segments, so that years fit in memory."""
        parts, sums = [], Sums()
        for batch in batches:
            sums += Sums(sum_mismatches(batch.take(batch.in_test), Context(plan)))
            valid = batch.take(batch.valid)
            columns = {name: valid[name] for name in _COMPARED_COLUMNS}
            parts.append(AssessedSegments.of(valid.length_ms, valid.start_ms, columns))
        return cls(plan, AssessedSegments.joined(plan.segment_ms, parts), mismatches(Inputs(plan, sums=sums)))


class SideSummary(ResultModel):
    """The valid segments of one side."""

    turbine: str
    start: datetime | None
    end: datetime | None
    hours: float
    ter: float | None


class ComparisonBin(ResultModel):
    """Both powers are brought to this wind speed and to the comparison's density."""

    wind_speed_mps: float
    first_hours: float
    second_hours: float
    first_power_kw: float
    second_power_kw: float


class Difference(ResultModel):
    """How much more energy the second side makes than the first, in the wind of both together."""

    percent: float
    low_percent: float | None = Field(description="With `high_percent`, the 95 % interval from day-to-day scatter.")
    high_percent: float | None
    bias_percent: float = Field(description="What differing instruments may add, at 95 %. It is not in the interval.")
    density_kgm3: float
    bins: list[ComparisonBin]


class Comparison(ResultModel):
    first: SideSummary
    second: SideSummary
    difference: Difference | None
    unavailable: dict[str, str]


def compare(first: ComparisonSide, second: ComparisonSide) -> Comparison:
    if first.plan.turbine.id == second.plan.turbine.id and len(
        np.intersect1d(first.segments.start_ms, second.segments.start_ms)
    ):
        raise InputError("The two periods overlap. Give periods that do not, or another turbine's plan.")
    reasons = NullReasons()
    difference = reasons.attempt("difference", _difference, first, second, reasons)
    return Comparison(first=_summary(first), second=_summary(second), difference=difference, unavailable=reasons)


def _summary(side: ComparisonSide) -> SideSummary:
    valid = side.segments
    return SideSummary(
        turbine=side.plan.turbine.id,
        start=to_datetime(valid.start_ms[0]) if len(valid) else None,
        end=to_datetime(valid.end_ms[-1]) if len(valid) else None,
        hours=len(valid) * valid.hours_each,
        ter=None if side.mismatches else ratio(valid.measured_kwh.sum(), valid.predicted_kwh.sum()),
    )


class _NormalisedSegments(NamedTuple):
    """A side's segments at the common density."""

    day: Ints
    bin: Ints
    wind_mps: Floats
    power_kw: Floats
    hours_each: float

    @classmethod
    def of(cls, side: ComparisonSide, density_kgm3: float) -> "_NormalisedSegments":
        valid = side.segments
        measured = valid.test_wind_speed_mps, valid.measured_kwh / valid.hours_each, valid.test_density_kgm3
        wind_mps, power_kw = normalised(*measured, density_kgm3, side.plan)
        return cls(valid.start_ms // DAY_MS, centred_bin(wind_mps, _WIDTH_MPS), wind_mps, power_kw, valid.hours_each)

    def filled_bins(self) -> Ints:
        bins, counts = np.unique(self.bin, return_counts=True)
        return bins[np.round(counts * self.hours_each, 9) >= _MIN_BIN_H]

    def by_day(self, bins: Ints) -> Floats:
        """Hours, and hours times speed and times power, for each day and each of these bins."""
        used = np.isin(self.bin, bins)
        days, day = np.unique(self.day[used], return_inverse=True)
        cell, size = day * len(bins) + bins.searchsorted(self.bin[used]), len(days) * len(bins)
        sums = [np.bincount(cell, each, size) for each in (None, self.wind_mps[used], self.power_kw[used])]
        return np.reshape(sums, (3, len(days), len(bins))).astype(np.float64) * self.hours_each


def _difference(first: ComparisonSide, second: ComparisonSide, reasons: NullReasons) -> Difference:
    for name, side in (("first", first), ("second", second)):
        if side.mismatches:
            raise Unavailable(f"The inputs of the {name} side do not belong together. {side.mismatches[0].text}")
        if not len(side.segments):
            raise Unavailable(f"The {name} side has no valid segment. Supply data for it, or check its period.")
    density_kgm3 = round(float(np.mean([side.segments.test_density_kgm3.mean() for side in (first, second)])), 2)
    points = [_NormalisedSegments.of(side, density_kgm3) for side in (first, second)]
    bins = np.intersect1d(points[0].filled_bins(), points[1].filled_bins())
    if len(bins) < 2:
        raise Unavailable("Supply 30 minutes on each side in each of two wind speed bins or more.")
    daily = [each.by_day(bins) for each in points]
    totals = [each.sum(axis=1) for each in daily]
    hours, wind_sum, power_sum = totals[0] + totals[1]
    wind_mps = wind_sum / hours
    slope = np.gradient(sum(each[2] / each[0] for each in totals) / 2, wind_mps)

    def at_common_wind_kw(sums: Floats) -> Floats:
        """Bin powers moved along the curve to the bin's common wind speed."""
        side_h = np.where(sums[0] > 1e-9, sums[0], np.nan)
        return np.asarray(sums[2] / side_h - slope * (sums[1] / side_h - wind_mps), dtype=np.float64)

    powers_kw = [at_common_wind_kw(each) for each in totals]
    energies_kwh = [float(each @ hours) for each in powers_kw]
    if min(energies_kwh) <= 0:
        raise Unavailable("One side made no energy in the wind that both have seen. Supply stronger wind.")
    without_a_day_kw = [at_common_wind_kw(total[:, None] - days) for total, days in zip(totals, daily, strict=True)]
    shares = [
        np.where(np.isnan(left_kw), whole_kw, left_kw) @ hours / whole_kwh
        for left_kw, whole_kw, whole_kwh in zip(without_a_day_kw, powers_kw, energies_kwh, strict=True)
    ]
    margin = reasons.attempt("difference.low_percent", _relative_margin, shares)
    gain = energies_kwh[1] / energies_kwh[0]
    return Difference(
        percent=100 * (gain - 1),
        low_percent=None if margin is None else finite(100 * (gain * (1 - margin) - 1)),
        high_percent=None if margin is None else finite(100 * (gain * (1 + margin) - 1)),
        bias_percent=_bias_percent(first, second, float(slope @ hours / power_sum.sum())),
        density_kgm3=density_kgm3,
        bins=[
            ComparisonBin(wind_speed_mps=mps, first_hours=h1, second_hours=h2, first_power_kw=kw1, second_power_kw=kw2)
            for mps, h1, h2, kw1, kw2 in np.column_stack([wind_mps, totals[0][0], totals[1][0], *powers_kw]).tolist()
        ],
    )


def _relative_margin(shares: list[Floats]) -> float:
    """The jackknife over days, as a day's segments are correlated, with Welch's degrees of freedom."""
    if min(map(len, shares)) < _MIN_DAYS:
        raise Unavailable(f"The interval comes from the scatter between days. Supply {_MIN_DAYS} days on each side.")
    variances, freedoms = np.array([((len(each) - 1) * each.var(), len(each) - 1) for each in shares]).T
    if not variances.any():
        return 0
    return student_t(0.975, float(variances.sum() ** 2 / (variances**2 / freedoms).sum())) * math.sqrt(variances.sum())


def _instruments(side: ComparisonSide, channels: tuple[str, ...]) -> set[object]:
    """The instruments used on this side, with their calibrations. Only a serial shows that two turbines shared one."""
    found: set[object] = set()
    for channel in channels:
        turbine, periods = side.plan.turbine.id, instruments_by_date(side.plan, channel)
        names = [turbine, *((each.serial or turbine, from_ms, each.slope, each.offset) for from_ms, each in periods)]
        used = np.searchsorted([from_ms for from_ms, _ in periods], side.segments.start_ms, side="right")
        found |= {(channel, names[period]) for period in set(used.tolist())}
    return found


def _bias_percent(first: ComparisonSide, second: ComparisonSide, share_per_mps: float) -> float:
    """The bias of an instrument that served both sides cancels."""
    parts = []
    for side, other in ((first, second), (second, first)):
        plan, time_ms, meter = side.plan, side.segments.start_ms, (energy_channel(side.plan),)
        if _instruments(side, anemometers(plan)) != _instruments(other, anemometers(other.plan)):
            parts.append(100 * share_per_mps * float(wind_accuracy_mps(plan, time_ms).mean()))
        if _instruments(side, meter) != _instruments(other, meter):
            parts.append(float(accuracy(plan, *meter, plan.uncertainty.energy_percent, time_ms).mean()))
    return math.hypot(*parts)
