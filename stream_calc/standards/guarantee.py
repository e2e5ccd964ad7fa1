"""The guaranteed mean power curve, in the eight steps of the NASA report by D. A. Spera.

Medians do not merge, so values are summed in cells 0.05 % wide, and a median is the mean of the cell that holds it.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Mask
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.bins import centred_bin, round_for_binning
from stream_calc.formulas.statistics import finite, fit_line, looks_normal, student_t
from stream_calc.formulas.sums import KeyedSums, Sums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of, swept_area_m2
from stream_calc.segments import AssessedSegments
from stream_calc.standards.mismatch import require_matching_inputs
from stream_calc.standards.model import Context, Inputs, ResultModel

_NO_THEORY = "Give reference.power_curve in the plan, or supply shaft torque and speed with guarantee.efficiency."
_MIN_BINS = 3
_CURVE_MPS = np.arange(1, 81) / 2
_NEAR_RATED = 0.99
_LEVEL_SHARE = 0.95
"""Power above this share of the peak is scatter on a level, and no fall."""
_CELLS_PER_LOG_UNIT = 2000
"""Cells are equally wide in asinh(1000 x): logarithmic for large values, and defined at 0 and below."""
_ZERO_CELL = 2**19
_MAX_BINS = 1000
"""A key's major part is the set of sensors times this, plus the bin."""
_TURBINE_WIND, _SHAFT = 1, 2
"""The bits of a set of sensors."""


class Line(ResultModel):
    intercept: float
    slope: float


class GuaranteeBin(ResultModel):
    """A row of the report's Table II. Powers are for a square metre of swept area."""

    wind_speed_mps: float
    wind_power_wm2: float
    tip_speed_ratio: float | None
    theoretical_wm2: float | None
    measured_wm2: float
    deviation_wm2: float | None
    loss_wm2: float | None
    used: bool


class GuaranteedPoint(ResultModel):
    """A row of the report's Table V, at 1.225 kg/m3."""

    wind_speed_mps: float
    theoretical_power_kw: float
    power_kw: float


class Guarantee(ResultModel):
    basis: Literal["shaft", "electrical"]
    density_kgm3: float
    correlation: Line | None = Field(description="Free-stream wind speed from the turbine's own (step 1).")
    bins_used: int
    mean_deviation_wm2: float
    variance_w2m4: float
    no_trend: bool = Field(description="The deviations do not depend on power, at the 5 % level (step 5).")
    normal: bool | None = Field(description="They pass Anderson and Darling's test at 5 %. It needs eight bins.")
    confidence: float
    student_t: float
    bound_wm2: float
    standard_bound_wm2: float
    losses: Line | None = Field(description="Generator less shaft power in W/m2, against shaft power (step 7).")
    bins: list[GuaranteeBin]
    curve: list[GuaranteedPoint]


@dataclass(frozen=True, slots=True)
class BinMedians:
    """Step 2, the report's Table I: one value for each bin. What was not measured is None."""

    density_kgm3: Floats
    generator_power_kw: Floats
    used: Mask
    wind_speed_mps: Floats | None = None
    turbine_wind_speed_mps: Floats | None = None
    shaft_torque_nm: Floats | None = None
    shaft_speed_rad_s: Floats | None = None
    theoretical_efficiency: Floats | None = None
    complete: Mask | None = None
    """The bins with enough data, if not all."""


class Bound(NamedTuple):
    mean_wm2: float
    variance_w2m4: float
    student_t: float
    bound_wm2: float


class _Theory(NamedTuple):
    """Step 4: the power in theory for each bin, and at standard density for each speed of the curve."""

    bins_wm2: Floats
    curve_wm2: Floats
    tip_speed_ratio: Floats


def wind_power_wm2(wind_mps: Floats, density_kgm3: Floats | float) -> Floats:
    """Step 3, eq. 2."""
    return density_kgm3 / 2 * wind_mps**3


def lower_bound(deviations_wm2: Floats, confidence: float) -> Bound:
    """Step 6, eqs. 8 and 9: the one-sided bound on the mean deviation."""
    count, mean, variance = len(deviations_wm2), float(deviations_wm2.mean()), float(deviations_wm2.var(ddof=1))
    factor = student_t(confidence, count - 1)
    return Bound(mean, variance, factor, mean - factor * math.sqrt(variance / count))


def at_standard_density(power_wm2: float, density_kgm3: float) -> float:
    """From eq. 10a to 10b."""
    return power_wm2 * STANDARD_DENSITY_KGM3 / density_kgm3


def generator_power_wm2(turbine_wm2: Floats, losses: Line | None) -> Floats:
    """Step 8, eq. 16."""
    return turbine_wm2 if losses is None else turbine_wm2 + losses.intercept + losses.slope * turbine_wm2


def _required_area_m2(plan: Plan) -> float:
    return plan.guarantee.swept_area_m2 or given(swept_area_m2(plan), "Give turbine.rotor_diameter_m in the plan.")


def guaranteed_power(medians: BinMedians, plan: Plan) -> Guarantee:
    """The eight steps, from bin medians that come from a test's sums or from a table."""
    area_m2 = _required_area_m2(plan)
    wind_mps, correlation = _free_stream(medians, plan)
    generator_wm2 = 1000 * medians.generator_power_kw / area_m2
    if medians.shaft_torque_nm is None or medians.shaft_speed_rad_s is None:
        measured_wm2, losses = generator_wm2, None
        theory = _reference_theory(medians, wind_mps, area_m2, plan)
    else:
        measured_wm2 = medians.shaft_torque_nm * medians.shaft_speed_rad_s / area_m2  # eq. 5
        losses = _losses(measured_wm2, generator_wm2, area_m2, plan)
        theory = _rotor_theory(medians, medians.shaft_speed_rad_s, wind_mps, area_m2, plan)
    theoretical_kw = generator_power_wm2(theory.bins_wm2, losses) * area_m2 / 1000
    # At rated power the controller sets the output, and theory has no say (step 5).
    used = medians.used & (theory.bins_wm2 > 0) & (theoretical_kw < _NEAR_RATED * _rated_kw(plan))
    _require_bins(theory.bins_wm2[used], "below rated power, with a theoretical power")
    deviations_wm2 = measured_wm2 - theory.bins_wm2
    bound = lower_bound(deviations_wm2[used], plan.guarantee.confidence)
    density_kgm3 = float(medians.density_kgm3[used].mean())
    standard_bound_wm2 = at_standard_density(bound.bound_wm2, density_kgm3)
    no_trend = _has_no_trend(theory.bins_wm2[used], deviations_wm2[used])
    allowed_wm2 = np.full(len(_CURVE_MPS), standard_bound_wm2)
    if not no_trend:  # a bound on the mean deviation then promises too much at one end of the curve
        by_wind = np.flatnonzero(used)[np.argsort(wind_mps[used])]
        allowed_wm2 = np.minimum(allowed_wm2, np.interp(_CURVE_MPS, wind_mps[by_wind], deviations_wm2[by_wind]))
    return Guarantee(
        basis="electrical" if losses is None else "shaft",
        density_kgm3=density_kgm3,
        correlation=correlation,
        bins_used=int(used.sum()),
        mean_deviation_wm2=bound.mean_wm2,
        variance_w2m4=bound.variance_w2m4,
        no_trend=no_trend,
        normal=looks_normal(deviations_wm2[used]),
        confidence=plan.guarantee.confidence,
        student_t=bound.student_t,
        bound_wm2=bound.bound_wm2,
        standard_bound_wm2=standard_bound_wm2,
        losses=losses,
        bins=[
            GuaranteeBin(
                wind_speed_mps=wind_mps[index],
                wind_power_wm2=power_wm2,
                tip_speed_ratio=finite(theory.tip_speed_ratio[index]),
                theoretical_wm2=finite(theory.bins_wm2[index]),
                measured_wm2=measured_wm2[index],
                deviation_wm2=deviations_wm2[index] if used[index] else None,
                loss_wm2=None if losses is None else generator_wm2[index] - measured_wm2[index],
                used=bool(used[index]),
            )
            for index, power_wm2 in enumerate(wind_power_wm2(wind_mps, medians.density_kgm3).tolist())
        ],
        curve=_curve(theory.curve_wm2, allowed_wm2, losses, _seen_kw(medians, wind_mps, plan), area_m2, plan),
    )


def _rated_kw(plan: Plan) -> float:
    """The most that theory may give: rated power, or the top of the reference curve if that is lower."""
    curve = plan.reference.power_curve
    return min(plan.turbine.rated_power_kw or math.inf, curve.highest_kw if curve else math.inf)


def _require_bins(values: Floats, which: str) -> None:
    if (count := len(np.unique(values))) < _MIN_BINS:
        raise Unavailable(f"It takes {_MIN_BINS} wind speed bins {which}; there are {count}. Supply more data.")


def _free_stream(medians: BinMedians, plan: Plan) -> tuple[Floats, Line | None]:
    """Step 1, eq. 1. An agreed correlation comes before one fitted here."""
    mast_mps, turbine_mps, agreed = medians.wind_speed_mps, medians.turbine_wind_speed_mps, plan.guarantee
    if turbine_mps is None:
        return given(mast_mps, "Supply a wind speed."), None
    if agreed.correlation_intercept_mps is not None and agreed.correlation_slope is not None:
        line = Line(intercept=agreed.correlation_intercept_mps, slope=agreed.correlation_slope)
    else:
        hint = "Supply the free-stream wind speed, or give guarantee.correlation_intercept_mps and correlation_slope."
        mast_mps = given(mast_mps, hint)
        unpitched = medians.used & (medians.generator_power_kw < _NEAR_RATED * _rated_kw(plan))
        _require_bins(turbine_mps[unpitched], "below rated power")
        fit = fit_line(turbine_mps[unpitched], mast_mps[unpitched])
        line = Line(intercept=fit.intercept, slope=fit.slope)
    return line.intercept + line.slope * turbine_mps, line


def _reference_theory(medians: BinMedians, wind_mps: Floats, area_m2: float, plan: Plan) -> _Theory:
    reference = given(reference_of(plan), _NO_THEORY)
    for density_kgm3 in (STANDARD_DENSITY_KGM3, float(np.median(medians.density_kgm3))):
        if not reference.covers(np.array(density_kgm3)):
            raise Unavailable(f"Extend the columns of reference.power_curve to {density_kgm3:.4g} kg/m3.")
    bins_kw = reference.power_kw(wind_mps, medians.density_kgm3)
    curve_kw = reference.power_kw(_CURVE_MPS, STANDARD_DENSITY_KGM3)
    return _Theory(
        1000 * np.where(reference.covers(medians.density_kgm3), bins_kw, np.nan) / area_m2,
        1000 * np.where(curve_kw > 0, curve_kw, np.nan) / area_m2,
        np.full(len(wind_mps), np.nan),
    )


def _rotor_theory(medians: BinMedians, speed_rad_s: Floats, wind_mps: Floats, area_m2: float, plan: Plan) -> _Theory:
    """Eqs. 3 and 4. The curve takes the rotor's speed from the bins nearest in wind speed."""
    radius_m = plan.turbine.rotor_diameter_m / 2 if plan.turbine.rotor_diameter_m else math.sqrt(area_m2 / math.pi)
    tip_speed_ratio = radius_m * speed_rad_s / np.where(wind_mps > 0, wind_mps, np.nan)
    efficiency = medians.theoretical_efficiency
    if plan.guarantee.efficiency:
        ratios, efficiencies = np.array(plan.guarantee.efficiency).T
    else:
        efficiency = given(efficiency, "Give guarantee.efficiency, the rotor's theoretical efficiency curve.")
        ratios, efficiencies = (each[np.argsort(tip_speed_ratio)] for each in (tip_speed_ratio, efficiency))
    if efficiency is None:
        efficiency = _efficiency(tip_speed_ratio, ratios, efficiencies)
    by_wind = np.argsort(wind_mps)
    curve_ratio = radius_m * np.interp(_CURVE_MPS, wind_mps[by_wind], speed_rad_s[by_wind]) / _CURVE_MPS
    curve_efficiency = _efficiency(curve_ratio, ratios, efficiencies)
    return _Theory(
        efficiency * wind_power_wm2(wind_mps, medians.density_kgm3),
        curve_efficiency * wind_power_wm2(_CURVE_MPS, STANDARD_DENSITY_KGM3),
        tip_speed_ratio,
    )


def _efficiency(at: Floats, ratios: Floats, efficiencies: Floats) -> Floats:
    """There is no theory beyond the curve's ends, but for the rounding of a ratio given to three digits."""
    within = (at >= 0.995 * np.nanmin(ratios)) & (at <= 1.005 * np.nanmax(ratios))
    return np.where(within, np.interp(at, ratios, efficiencies), np.nan)


def _has_no_trend(theoretical_wm2: Floats, deviations_wm2: Floats) -> bool:
    """Step 5: the slope of the deviations is within its 95 % interval of zero."""
    fit = fit_line(theoretical_wm2, deviations_wm2)
    return abs(fit.slope) <= student_t(0.975, len(deviations_wm2) - 2) * (fit.slope_error or 0) + 1e-9


def _losses(shaft_wm2: Floats, generator_wm2: Floats, area_m2: float, plan: Plan) -> Line:
    """Step 7, eqs. 11 and 12. A loss measured at no load replaces the fitted one: the report's zero correction."""
    _require_bins(shaft_wm2, "of differing shaft power")
    fit, no_load_kw = fit_line(shaft_wm2, generator_wm2 - shaft_wm2), plan.guarantee.no_load_loss_kw
    return Line(intercept=fit.intercept if no_load_kw is None else -1000 * no_load_kw / area_m2, slope=fit.slope)


def _seen_kw(medians: BinMedians, wind_mps: Floats, plan: Plan) -> Floats:
    """The most that the bins support at each speed: their peak until they fall from it, and NaN beyond them."""
    power_kw = medians.generator_power_kw
    if plan.turbine.regulation == "stall":
        power_kw = power_kw * STANDARD_DENSITY_KGM3 / medians.density_kgm3
    order = np.argsort(wind_mps)
    order = order if medians.complete is None else order[medians.complete[order]]
    from_peak = order[power_kw[order].argmax() :]
    seen_kw, peak_kw = np.interp(_CURVE_MPS, wind_mps[from_peak], power_kw[from_peak]), power_kw[from_peak[0]]
    seen_kw[seen_kw > _LEVEL_SHARE * peak_kw] = peak_kw
    return np.where(np.ceil(2 * round_for_binning(wind_mps[order[-1:]])) / 2 >= _CURVE_MPS, seen_kw, np.nan)


def _curve(
    theory_wm2: Floats, bound_wm2: Floats, losses: Line | None, seen_kw: Floats, area_m2: float, plan: Plan
) -> list[GuaranteedPoint]:
    """Step 8, eqs. 15 and 16, at the speeds for which there is a theory, and no higher than `seen_kw`."""
    theoretical_kw, guaranteed_kw = (
        np.minimum(generator_power_wm2(each, losses) * area_m2 / 1000, _rated_kw(plan))
        for each in (theory_wm2, theory_wm2 + bound_wm2)
    )
    guaranteed_kw = np.minimum(guaranteed_kw, seen_kw)
    return [
        GuaranteedPoint(wind_speed_mps=speed_mps, theoretical_power_kw=theory_kw, power_kw=power_kw)
        for speed_mps, theory_kw, power_kw in np.column_stack([_CURVE_MPS, theoretical_kw, guaranteed_kw]).tolist()
        if math.isfinite(power_kw)
    ]


def sum_medians(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sum the segments on line, grouped by the sensors that they have, so that a bin's medians are concurrent."""
    plan = context.plan
    has_area = plan.guarantee.swept_area_m2 or plan.turbine.rotor_diameter_m
    if not (has_area and _has_theory(plan)):
        return {}
    wind_mps, turbine_mps = segments.test_wind_speed_mps, segments["turbine_wind_speed_mps"]
    torque_nm, speed_rad_s = segments["shaft_torque_nm"], segments["rotor_speed_rpm"] * math.pi / 30
    at_turbine, at_shaft = (
        np.isfinite(turbine_mps),
        np.isfinite(torque_nm + speed_rad_s) & bool(plan.guarantee.efficiency),
    )
    bins = centred_bin(np.where(at_turbine, turbine_mps, wind_mps).clip(0, _MAX_BINS - 1), 1)
    groups = (at_turbine * _TURBINE_WIND + at_shaft * _SHAFT) * _MAX_BINS + bins
    channels: dict[str, tuple[Floats, Mask | slice]] = {
        "wind_speed_mps": (wind_mps, slice(None)),
        "generator_power_kw": (segments.mean_power_kw, slice(None)),
        "turbine_wind_speed_mps": (turbine_mps, at_turbine),
        "shaft_torque_nm": (torque_nm, at_shaft),
        "shaft_speed_rad_s": (speed_rad_s, at_shaft),
    }
    sums = {"guarantee": KeyedSums.of(groups, density_kgm3=segments.test_density_kgm3)}
    for name, (values, present) in channels.items():
        if len(found := values[present]):
            cells = np.rint(np.arcsinh(1000 * found) * _CELLS_PER_LOG_UNIT).astype(np.int64) + _ZERO_CELL
            sums[f"guarantee{name}"] = KeyedSums.of(pair_keys(groups[present], cells), value=found)
    return sums


def _bin_medians(sums: Sums, plan: Plan) -> BinMedians:
    """Step 2, from the set of sensors that most segments have."""
    _required_area_m2(plan)
    if not _has_theory(plan):
        raise Unavailable(_NO_THEORY)
    groups = sums["guarantee"]
    if not len(groups):
        raise Unavailable("Supply wind speed, power and air density for time in which the turbine is on line.")
    sensors = groups.regrouped(groups.keys // _MAX_BINS)
    bins = groups.take(groups.keys // _MAX_BINS == sensors.keys[::-1][sensors["count"][::-1].argmax()])

    def medians(name: str) -> Floats:
        cells = sums[f"guarantee{name}"]
        ranks = np.concatenate(([0], cells["count"].cumsum()))
        before, through = ranks[cells.keys.searchsorted([pair_keys(bins.keys, 0), pair_keys(bins.keys + 1, 0)])]
        count = through - before
        lower, upper = (cells.take(ranks.searchsorted(before + at) - 1) for at in ((count + 1) // 2, count // 2 + 1))
        return (lower.mean("value") + upper.mean("value")) / 2

    sensor_set = int(bins.keys[0]) // _MAX_BINS
    complete = bins["count"] * plan.rules.segment_minutes >= plan.guarantee.min_bin_minutes
    return BinMedians(
        density_kgm3=bins.mean("density_kgm3"),
        generator_power_kw=medians("generator_power_kw"),
        used=complete,
        complete=complete,
        wind_speed_mps=medians("wind_speed_mps"),
        turbine_wind_speed_mps=medians("turbine_wind_speed_mps") if sensor_set & _TURBINE_WIND else None,
        shaft_torque_nm=medians("shaft_torque_nm") if sensor_set & _SHAFT else None,
        shaft_speed_rad_s=medians("shaft_speed_rad_s") if sensor_set & _SHAFT else None,
    )


def _has_theory(plan: Plan) -> bool:
    return bool(plan.reference.power_curve or plan.guarantee.efficiency)


def guarantee(inputs: Inputs) -> Guarantee:
    found = guaranteed_power(_bin_medians(inputs.sums, inputs.plan), inputs.plan)
    require_matching_inputs(inputs)
    return found
