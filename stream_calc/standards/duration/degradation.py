"""Whether output falls from month to month at the same wind (9.4.1.2), and its trend in percent a year."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.statistics import LineFit, finite, fit_line, ratio, student_t
from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, month_name, month_of, segment_h
from stream_calc.segments import AssessedSegments
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.normalised import NO_FIT_SEGMENT, binned
from stream_calc.standards.normalised import normalised as normalise
from stream_calc.times import DAY_MS

DegradationVerdict: TypeAlias = Literal["stable", "degrading", "rising", "too_little_data"]
_MIN_MONTHS = 3
_MIN_DEGREES_OF_FREEDOM = 4
_YEAR_DAYS = 365.25
_JUDGED_SHARE_OF_RATED = 0.1


class DegradationMonth(ResultModel):
    month: str
    hours: float
    ratio: float | None
    normalised_ratio: float | None
    fitted_ratio: float | None = Field(description="The verdict's line, for a month that has enough hours to count.")


class BinMonth(ResultModel):
    month: str
    hours: float
    power_kw: float


class BinTrend(ResultModel):
    """A 1 m/s bin's monthly power (9.4.1.2). A bin of little power, or at cut-out, has no verdict."""

    centre_mps: float
    power_kw: float
    verdict: DegradationVerdict | None
    last_over_first: float | None
    months: list[BinMonth]


class Trend(ResultModel):
    """The change in output with its 95 % interval. A loss is negative."""

    percent_a_year: float
    low_percent_a_year: float
    high_percent_a_year: float
    method: Literal["year_on_year", "line"] = Field(description="Only `year_on_year` cancels the seasons.")


class Degradation(ResultModel):
    verdict: DegradationVerdict
    last_over_first: float | None
    basis: Literal["normalised", "measured"]
    trend: Trend | None
    months: list[DegradationMonth]
    bins: list[BinTrend]


class _MonthlyEnergy(NamedTuple):
    """Each month's energy, and what the whole test's power curve gives for that month's wind."""

    months: Ints
    hours: Floats
    measured_kwh: Floats
    expected_kwh: Floats
    age_years: Floats

    @property
    def ratios(self) -> Floats:
        return self.measured_kwh / np.where(self.expected_kwh > 0, self.expected_kwh, np.nan)


class _Judgement(NamedTuple):
    verdict: DegradationVerdict
    last_over_first: float | None = None
    line: LineFit | None = None


def sum_months(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sums by month and wind speed bin, as measured and normalised to 1.225 kg/m3. `traces` has 1 m/s bins.

    Either all of these segments have a density or, in a test without any, none has.
    """
    plan, moist_kgm3 = context.plan, segments.curve_density_kgm3
    density_kgm3 = np.where(np.isnan(moist_kgm3), segments.test_density_kgm3, moist_kgm3)
    months, day, width_mps = month_of(segments.start_ms, plan), segments.start_ms / DAY_MS, plan.rules.iec_bin_width_mps
    values = segments.test_wind_speed_mps, segments.mean_power_kw
    sums = {"months_measured": binned(months, *values, width_mps, day=day)}
    if np.isfinite(density_kgm3).all():
        values = normalise(*values, density_kgm3, STANDARD_DENSITY_KGM3, plan)
        sums["months_normalised"] = binned(months, *values, width_mps, day=day)
    return sums | {"traces": binned(months, *values, 1)}


def measured_energies(sums: Sums, plan: Plan) -> dict[int, tuple[float, float]]:
    """Each month's measured and expected kWh, not normalised for density, as in NREL's report."""
    if not len(cells := sums["months_measured"]):
        return {}
    found = _monthly_energy(cells, plan)
    return {int(month): (found.measured_kwh[i], found.expected_kwh[i]) for i, month in enumerate(found.months)}


def degradation(inputs: Inputs) -> Degradation:
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    normalised = len(sums["months_normalised"]) > 0
    if not len(cells := sums["months_measured"]):
        raise Unavailable(NO_FIT_SEGMENT)
    measured = _monthly_energy(cells, plan)
    basis = _monthly_energy(sums["months_normalised"], plan) if normalised else measured
    months, ratios, hours = basis.months, basis.ratios, basis.hours
    counted = (hours.round(9) >= plan.duration.min_month_hours) & np.isfinite(ratios)
    judged = _judge(months, ratios, hours, counted, plan)
    trend = reasons.attempt(
        "degradation.trend", _yearly_trend, months[counted], basis.age_years[counted], ratios[counted], hours[counted]
    )
    if judged.last_over_first is None:
        reasons["degradation.last_over_first"] = reasons.get("degradation.trend", "The first month gave no energy.")
    return Degradation(
        verdict=judged.verdict,
        last_over_first=judged.last_over_first,
        basis="normalised" if normalised else "measured",
        trend=trend,
        months=[
            DegradationMonth(
                month=month_name(month),
                hours=hours[index],
                ratio=finite(measured.ratios[index]),
                normalised_ratio=finite(ratios[index]) if normalised else None,
                fitted_ratio=judged.line.at(month) if judged.line and counted[index] else None,
            )
            for index, month in enumerate(months.tolist())
        ],
        bins=_bin_trends(sums["traces"], months[counted], plan),
    )


def _monthly_energy(cells: KeyedSums, plan: Plan) -> _MonthlyEnergy:
    """A month's age is relative to the mean age of the data that it is compared with, bin by bin."""
    curve = cells.regrouped(cells.minor)
    months, month = np.unique(cells.major, return_inverse=True)
    place, hours = curve.keys.searchsorted(cells.minor), cells["count"] * segment_h(plan)
    expected_kwh = hours * curve.mean("power_kw")[place]
    weights = np.abs(expected_kwh) + 1e-12
    age_days = cells.mean("day") - curve.mean("day")[place]
    return _MonthlyEnergy(
        months,
        np.bincount(month, hours).astype(np.float64),
        np.bincount(month, cells["power_kw"] * segment_h(plan)).astype(np.float64),
        np.bincount(month, expected_kwh).astype(np.float64),
        np.bincount(month, weights * age_days) / np.bincount(month, weights) / _YEAR_DAYS,
    )


def _judge(months: Ints, values: Floats, hours: Floats, counted: Mask, plan: Plan) -> _Judgement:
    """Fit a line through the months that count, and judge its change from the first to the last."""
    if np.count_nonzero(counted) < _MIN_MONTHS:
        return _Judgement("too_little_data")
    line = fit_line(months[counted].astype(np.float64), values[counted], hours[counted])
    change = ratio(line.at(int(months[counted][-1])), line.at(int(months[counted][0])))
    if change is None:  # the line starts at no output
        return _Judgement("rising" if line.slope > 0 else "too_little_data", None, line)
    if abs(round(100 * (change - 1), 9)) <= plan.duration.max_change_percent:
        return _Judgement("stable", change, line)
    return _Judgement("degrading" if change < 1 else "rising", change, line)


def _bin_trends(cells: KeyedSums, counted_months: Ints, plan: Plan) -> list[BinTrend]:
    """A bin that reaches cut-out is not judged: its power tells how often the turbine had stopped for storm."""
    curve = cells.regrouped(cells.minor)
    rated_kw = plan.turbine.rated_power_kw or float(curve.mean("power_kw").max())
    trends = []
    for centre_mps, power_kw in zip(curve.keys.tolist(), curve.mean("power_kw").tolist(), strict=True):
        own = cells.take(cells.minor == centre_mps)
        months, hours, powers_kw = own.major, own["count"] * segment_h(plan), own.mean("power_kw")
        counted = np.isin(months, counted_months) & (hours.round(9) >= plan.duration.min_bin_month_hours)
        is_judged = power_kw > _JUDGED_SHARE_OF_RATED * rated_kw and centre_mps + 0.5 < (cut_out_mps(plan) or np.inf)
        judged = _judge(months, powers_kw, hours, counted, plan) if is_judged else None
        trends.append(
            BinTrend(
                centre_mps=centre_mps,
                power_kw=power_kw,
                verdict=judged.verdict if judged else None,
                last_over_first=judged.last_over_first if judged else None,
                months=[
                    BinMonth(month=month_name(month), hours=each_h, power_kw=each_kw)
                    for month, each_h, each_kw in zip(months.tolist(), hours.tolist(), powers_kw.tolist(), strict=True)
                ],
            )
        )
    return trends


def _yearly_trend(months: Ints, age_years: Floats, ratios: Floats, hours: Floats) -> Trend:
    """The trend relative to the first month's output. `age_years` is the mean age of each month's data."""
    if len(months) < _MIN_MONTHS:
        raise Unavailable(
            f"It takes {_MIN_MONTHS} months with enough hours; there are {len(months)}. Supply more data."
        )
    repeats, age_years = len(months) - len(np.unique(months % 12)), age_years - age_years[0]
    if repeats and len(months) > 4:
        slope, error, freedom = _year_on_year(months % 12, age_years, ratios, hours)
    else:
        line, repeats = fit_line(age_years, ratios, hours), 0
        slope, error, freedom = line.slope, line.slope_error or 0, len(months) - 2
    first = float(np.average(ratios - slope * age_years, weights=hours))
    if first <= 0:
        raise Unavailable("The turbine gave no energy in the first months. Move test.start to when it began to run.")
    margin = student_t(0.975, freedom) * error
    return Trend(
        percent_a_year=100 * slope / first,
        low_percent_a_year=100 * (slope - margin) / first,
        high_percent_a_year=100 * (slope + margin) / first,
        method="year_on_year" if repeats else "line",
    )


def _year_on_year(season: Ints, age_years: Floats, ratios: Floats, hours: Floats) -> tuple[float, float, int]:
    """Each month against the same month of other years: the slope, its standard error and its degrees of freedom."""
    season_hours = np.bincount(season, hours)[season]
    age, ratio = (each - np.bincount(season, hours * each)[season] / season_hours for each in (age_years, ratios))
    spread = float(hours @ age**2)
    slope = float(hours @ (age * ratio)) / spread
    scatter, freedom = float(hours @ (ratio - slope * age) ** 2), len(season) - len(np.unique(season)) - 1
    if freedom < _MIN_DEGREES_OF_FREEDOM:
        scatter, freedom = _scatter_about_seasons(age_years, ratios, hours)
    return slope, math.sqrt(scatter / freedom / spread), freedom


def _scatter_about_seasons(age_years: Floats, ratios: Floats, hours: Floats) -> tuple[float, int]:
    """A few pairs cannot show their own scatter, so it is taken from all months, about a line and a yearly wave."""
    angle, root = 2 * np.pi * age_years, np.sqrt(hours)
    terms = np.column_stack([np.ones(len(angle)), age_years, np.sin(angle), np.cos(angle)]) * root[:, None]
    residuals = ratios * root - terms @ np.linalg.lstsq(terms, ratios * root)[0]
    return float(residuals @ residuals), len(angle) - 4
