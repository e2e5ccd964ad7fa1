"""Whether output falls from month to month at the same wind (9.4.1.2), with its trend and steps."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.statistics import LineFit, finite, fit_line, ratio
from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, month_name, month_of, segment_h
from stream_calc.segments import AssessedSegments
from stream_calc.standards.duration.trend import OutputTrend, Step, Trend, steps, sum_days, trend
from stream_calc.standards.mismatch import require_matching_air
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.normalised import NO_FIT_SEGMENT, binned
from stream_calc.standards.normalised import normalised as normalise

DegradationVerdict: TypeAlias = Literal["stable", "degrading", "rising", "too_little_data"]
MIN_MONTHS = 3
_FULL_MONTH_SHARE = 0.25
"""Of the usual month's expected energy."""
_JUDGED_SHARE_OF_RATED = 0.1


class DegradationMonth(ResultModel):
    month: str
    hours: float
    expected_kwh: float = Field(description="By the whole test's curve. It is the month's weight.")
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


class Degradation(ResultModel):
    verdict: DegradationVerdict = Field(description="The duration test's criterion. `trend` and `steps` say more.")
    last_over_first: float | None = Field(description="Of the line through the months.")
    latest_over_first: float | None = Field(description="The latest full month over the first three's median.")
    basis: Literal["normalised", "measured"]
    trend: Trend | None
    steps_percent: float | None = Field(description="The change from all steps together, if there are any.")
    steps: list[Step]
    months: list[DegradationMonth]
    bins: list[BinTrend]

    @property
    def judged_ratio(self) -> float | None:
        """`last_over_first`; for `degrading`, the lower of that and `latest_over_first`."""
        if self.verdict == "degrading" and self.latest_over_first is not None:
            return min(self.latest_over_first, self.last_over_first or math.inf)
        return self.last_over_first

    def finding(self) -> str:
        """The trend and the steps in words, with which every headline begins."""
        return change_in_words(self.trend, self.steps)


def change_in_words(found: OutputTrend | None, stepped: list[Step]) -> str:
    trend_text = ["too little data for a trend"]
    if found:
        word = "no trend shown" if found.finding == "none_shown" else found.finding
        interval = f"95 % interval {found.low_percent_a_year:+z.1f} to {found.high_percent_a_year:+z.1f}"
        trend_text = [f"{word}, {found.percent_a_year:+z.1f} % a year ({interval})"]
    step_texts = [
        f"a step of {each.percent:+.1f} % on {each.time:%Y-%m-%d}"
        f" (95 % interval {each.low_percent:+z.1f} to {each.high_percent:+z.1f})"
        for each in stepped
    ]
    return "; ".join(trend_text + step_texts if found and found.finding != "none_shown" else step_texts + trend_text)


class _MonthlyEnergy(NamedTuple):
    """Each month's energy, and what the whole test's power curve gives for that month's wind."""

    months: Ints
    hours: Floats
    measured_kwh: Floats
    expected_kwh: Floats

    @property
    def ratios(self) -> Floats:
        return self.measured_kwh / np.where(self.expected_kwh > 0, self.expected_kwh, np.nan)


class Judgement(NamedTuple):
    verdict: DegradationVerdict
    last_over_first: float | None = None
    line: LineFit | None = None
    latest_over_first: float | None = None


def sum_months(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sums by month and wind speed bin, as measured and normalised to 1.225 kg/m3. `traces` has 1 m/s bins.

    Either all of these segments have a density or, in a test without any, none has.
    """
    plan, moist_kgm3 = context.plan, segments.curve_density_kgm3
    density_kgm3 = np.where(np.isnan(moist_kgm3), segments.test_density_kgm3, moist_kgm3)
    months, width_mps = month_of(segments.start_ms, plan), plan.rules.iec_bin_width_mps
    values = segments.test_wind_speed_mps, segments.mean_power_kw
    sums = {"months_measured": binned(months, *values, width_mps)}
    if np.isfinite(density_kgm3).all():
        values = normalise(*values, density_kgm3, STANDARD_DENSITY_KGM3, plan)
        sums["months_normalised"] = binned(months, *values, width_mps)
    return sums | {"traces": binned(months, *values, 1)} | sum_days(segments, *values, plan)


def measured_energies(sums: Sums, plan: Plan) -> dict[int, tuple[float, float]]:
    """Each month's measured and expected kWh, not normalised for density, as in NREL's report."""
    if not len(bin_sums := sums["months_measured"]):
        return {}
    found = _monthly_energy(bin_sums, plan)
    return {int(month): (found.measured_kwh[i], found.expected_kwh[i]) for i, month in enumerate(found.months)}


def degradation_verdict(sums: Sums, plan: Plan) -> DegradationVerdict:
    """`degradation.verdict` alone, which takes a tenth of the time. It reads only the sums of `sum_months`."""
    return _judged_months(sums, plan)[2].verdict if len(sums["months_measured"]) else "too_little_data"


def _judged_months(sums: Sums, plan: Plan) -> tuple[_MonthlyEnergy, Mask, Judgement]:
    """The months' energy, normalised if it can be; which months count; and their verdict."""
    basis = _monthly_energy(sums["months_normalised"] or sums["months_measured"], plan)
    counted = (basis.hours.round(9) >= plan.duration.min_month_hours) & np.isfinite(basis.ratios)
    return basis, counted, judge_months(basis.months[counted], basis.ratios[counted], basis.expected_kwh[counted], plan)


def degradation(inputs: Inputs) -> Degradation:
    require_matching_air(inputs)
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    normalised = len(sums["months_normalised"]) > 0
    if not len(bin_sums := sums["months_measured"]):
        raise Unavailable(NO_FIT_SEGMENT)
    basis, counted, judged = _judged_months(sums, plan)
    months, ratios, hours = basis.months, basis.ratios, basis.hours
    measured_ratios = _monthly_energy(bin_sums, plan).ratios
    if judged.last_over_first is None:
        reasons["degradation.last_over_first"] = (
            f"It takes {MIN_MONTHS} months with enough hours; there are {counted.sum()}. Supply more data."
            if judged.line is None
            else "The first month gave no energy."
        )
    found_steps = steps(inputs)
    return Degradation(
        verdict=judged.verdict,
        last_over_first=judged.last_over_first,
        latest_over_first=judged.latest_over_first,
        basis="normalised" if normalised else "measured",
        trend=reasons.attempt("degradation.trend", trend, inputs),
        steps_percent=100 * (math.prod(1 + each.percent / 100 for each in found_steps) - 1) if found_steps else None,
        steps=found_steps,
        months=[
            DegradationMonth(
                month=month_name(month),
                hours=hours[index],
                expected_kwh=basis.expected_kwh[index],
                ratio=finite(measured_ratios[index]),
                normalised_ratio=finite(ratios[index]) if normalised else None,
                fitted_ratio=judged.line.at(month) if judged.line and counted[index] else None,
            )
            for index, month in enumerate(months.tolist())
        ],
        bins=_bin_trends(inputs, months[counted]),
    )


def _monthly_energy(bin_sums: KeyedSums, plan: Plan) -> _MonthlyEnergy:
    curve = bin_sums.regrouped(bin_sums.minor)
    months, month = np.unique(bin_sums.major, return_inverse=True)
    place, hours = curve.keys.searchsorted(bin_sums.minor), bin_sums["count"] * segment_h(plan)
    expected_kwh = hours * curve.mean("power_kw")[place]
    return _MonthlyEnergy(
        months,
        np.bincount(month, hours).astype(np.float64),
        np.bincount(month, bin_sums["power_kw"] * segment_h(plan)).astype(np.float64),
        np.bincount(month, expected_kwh).astype(np.float64),
    )


def judge_months(months: Ints, ratios: Floats, expected_kwh: Floats, plan: Plan) -> Judgement:
    """A late fall hardly moves the line through a long test, so the latest full month is judged as well."""
    judged = _judge_line(months, ratios, expected_kwh, plan)
    if judged.line is None:
        return judged
    full = ratios[expected_kwh >= _FULL_MONTH_SHARE * np.median(expected_kwh)]
    latest = ratio(float(full[-1]), float(np.median(full[:MIN_MONTHS])))
    has_fallen = latest is not None and round(100 * (1 - latest), 9) > plan.duration.max_change_percent
    return judged._replace(verdict="degrading" if has_fallen else judged.verdict, latest_over_first=latest)


def _judge_line(months: Ints, values: Floats, weights: Floats, plan: Plan) -> Judgement:
    """Fit a line through the months, and judge its change from the first to the last."""
    if len(months) < MIN_MONTHS:
        return Judgement("too_little_data")
    line = fit_line(months.astype(np.float64), values, weights)
    change = ratio(line.at(int(months[-1])), line.at(int(months[0])))
    if change is None:  # the line starts at no output
        return Judgement("rising" if line.slope > 0 else "too_little_data", None, line)
    if abs(round(100 * (change - 1), 9)) <= plan.duration.max_change_percent:
        return Judgement("stable", change, line)
    return Judgement("degrading" if change < 1 else "rising", change, line)


def _bin_trends(inputs: Inputs, counted_months: Ints) -> list[BinTrend]:
    """A bin that reaches cut-out is not judged: its power tells how often the turbine had stopped for storm."""
    bin_sums, plan = inputs.sums["traces"], inputs.plan
    curve = bin_sums.regrouped(bin_sums.minor)
    centres_mps, all_months = bin_sums.minor, bin_sums.major
    all_hours, all_powers_kw = bin_sums["count"] * segment_h(plan), bin_sums.mean("power_kw")
    is_counted = np.isin(all_months, counted_months) & (all_hours.round(9) >= plan.duration.min_bin_month_hours)
    rated_kw = plan.turbine.rated_power_kw or float(curve.mean("power_kw").max())
    trends = []
    for centre_mps, power_kw in zip(curve.keys.tolist(), curve.mean("power_kw").tolist(), strict=True):
        own = np.flatnonzero(centres_mps == centre_mps)
        months, hours, powers_kw, counted = all_months[own], all_hours[own], all_powers_kw[own], is_counted[own]
        is_judged = power_kw > _JUDGED_SHARE_OF_RATED * rated_kw and centre_mps + 0.5 < (cut_out_mps(plan) or np.inf)
        judged = _judge_line(months[counted], powers_kw[counted], hours[counted], plan) if is_judged else None
        trends.append(
            BinTrend(
                centre_mps=centre_mps,
                power_kw=power_kw,
                verdict=judged.verdict if judged else None,
                last_over_first=judged.last_over_first if judged else None,
                months=[
                    BinMonth(month=month_name(month), hours=each_h, power_kw=each_kw)
                    for month, each_h, each_kw in zip(months.tolist(), hours.tolist(), powers_kw.tolist(), strict=True)
                    if not inputs.in_brief
                ],
            )
        )
    return trends
