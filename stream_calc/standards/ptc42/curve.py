"""The test power curve (PTC 42 5.7) and the Annual Energy Ratio (5.8)."""

from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.annual_energy import weibull_hours
from stream_calc.formulas.bins import edge_bin, round_for_binning
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import rated_power_kw, reference_of, required_reference, segment_h
from stream_calc.plan.options import CurveFit
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.time_classes import ran_by_the_meter
from stream_calc.standards.mismatch import require_matching_inputs
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.ptc42.ter import NO_VALID_SEGMENT

_WEIBULL_SPEEDS_MPS = np.arange(181) / 2
_MIN_SEEN_H = 0.5
"""The least time in which a test can be said to have seen a level or a cut-out."""


class Bin(ResultModel):
    """A row of Table 5.8. Adjusted energy and power are at the reference density."""

    from_mps: float
    to_mps: float
    hours: float
    wind_speed_mps: float
    power_kw: float
    measured_kwh: float
    adjusted_kwh: float
    reference_power_kw: float


class AnnualRow(ResultModel):
    """A row of Table 5.9."""

    wind_speed_mps: float
    hours: float
    test_power_kw: float
    test_mwh: float
    reference_power_kw: float
    reference_mwh: float
    extrapolated: bool


class ReferenceEnergy(ResultModel):
    """The foot of a column of Table 5.3."""

    density_kgm3: float
    reference_mwh: float


class Aer(ResultModel):
    """The Annual Energy Ratio (eq. 31)."""

    value: float
    test_mwh: float
    reference_mwh: float
    extrapolated_percent: float = Field(
        description="The share of the test's annual energy at speeds that it has not measured."
    )
    fit: Literal["linear", "monotone_cubic", "polynomial"]
    distribution: Literal["weibull", "measured"]
    table: list[AnnualRow]
    reference_by_density: list[ReferenceEnergy]


def reference_density_kgm3(inputs: Inputs) -> float:
    hint = "Give reference.density_kgm3 in the plan, or supply valid segments, whose mean it is otherwise."
    return given(inputs.densities.reference_kgm3, hint)


def sum_bins(valid: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Energy by wind speed bin, as measured and adjusted to the reference density (eq. 23)."""
    plan, density_kgm3 = context.plan, context.densities.reference_kgm3
    reference = reference_of(plan)
    if reference is None or density_kgm3 is None or not len(valid):
        return {}
    wind_mps, measured_kwh = valid.test_wind_speed_mps, valid.measured_kwh
    adjusted_kwh = measured_kwh * reference.density_factor(wind_mps, valid.test_density_kgm3, density_kgm3)
    keys = edge_bin(wind_mps, plan.rules.bin_width_mps)
    return {"bins": KeyedSums.of(keys, wind_mps=wind_mps, measured_kwh=measured_kwh, adjusted_kwh=adjusted_kwh)}


def bins(inputs: Inputs) -> list[Bin]:
    """Table 5.8, eqs. 24 to 28."""
    return _bins(inputs.sums["bins"], inputs)


def _bins(unmerged: KeyedSums, inputs: Inputs) -> list[Bin]:
    plan, density_kgm3 = inputs.plan, inputs.densities.reference_kgm3
    reference, width_mps = required_reference(plan), plan.rules.bin_width_mps
    require_matching_inputs(inputs)
    if density_kgm3 is None or not len(unmerged):
        raise Unavailable(NO_VALID_SEGMENT)
    groups = _merged_bin_numbers(unmerged["measured_kwh"], plan.rules.min_bin_energy_kwh)
    joined = unmerged.regrouped(groups)
    hours, wind_mps = joined["count"] * segment_h(plan), joined.mean("wind_mps")
    measured_kwh, adjusted_kwh = joined["measured_kwh"], joined["adjusted_kwh"]
    reference_kw = reference.power_kw(wind_mps, density_kgm3)
    return [
        Bin(
            from_mps=round(unmerged.keys[groups == group][0] * width_mps, 6),
            to_mps=round((unmerged.keys[groups == group][-1] + 1) * width_mps, 6),
            hours=hours[group],
            wind_speed_mps=wind_mps[group],
            power_kw=adjusted_kwh[group] / hours[group],
            measured_kwh=measured_kwh[group],
            adjusted_kwh=adjusted_kwh[group],
            reference_power_kw=reference_kw[group],
        )
        for group in range(len(joined))
    ]


def _merged_bin_numbers(measured_kwh: Floats, least_kwh: float) -> Ints:
    """A bin with too little energy joins the next higher, and the top one joins the one below."""
    groups, closed, held_kwh = [], 0, 0.0
    for energy_kwh in measured_kwh.tolist():
        groups.append(closed)
        held_kwh += energy_kwh
        if round(held_kwh, 6) >= least_kwh:
            closed, held_kwh = closed + 1, 0.0
    return np.array(groups, dtype=np.int64).clip(max=max(closed - 1, 0))


def annual_wind(plan: Plan) -> tuple[Floats, Floats] | None:
    """The speeds and hours of the reference year (5.3.2). A histogram takes precedence over a Weibull distribution."""
    agreed = plan.reference
    if agreed.wind_histogram:
        return np.array(agreed.wind_histogram.speeds_mps), np.array(agreed.wind_histogram.hours)
    if agreed.weibull_scale_mps is None or agreed.weibull_shape is None:
        return None
    scale_mps, shape = agreed.weibull_scale_mps, agreed.weibull_shape
    return _WEIBULL_SPEEDS_MPS, weibull_hours(
        _WEIBULL_SPEEDS_MPS - 0.25, _WEIBULL_SPEEDS_MPS + 0.25, scale_mps=scale_mps, shape=shape
    )


def _annual_energy_mwh(hours: Floats, power_kw: Floats) -> float:
    """Eqs. 3, 4, 29 and 30."""
    return float(hours @ power_kw) / 1000


def aer(inputs: Inputs) -> Aer:
    return aer_from(inputs.sums["bins"], inputs)


def aer_from(unmerged: KeyedSums, inputs: Inputs) -> Aer:
    """The AER that these sums of `sum_bins` give."""
    points, plan = _bins(unmerged, inputs), inputs.plan
    cut_out_mps = _seen_cut_out_mps(inputs.sums["stops"], points[-1], plan)
    return annual_energy_ratio(points, inputs.require(reference_density_kgm3), plan, unmerged.keys, cut_out_mps)


def sum_stops(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Count by wind speed bin the segments without power that no signal puts down to a fault, the grid or a limit.

    Where the meter ran on, it was the power signal that failed.
    """
    wind_mps, plan = segments.test_wind_speed_mps, context.plan
    explained = segments.has(Reason.curtailed) | ran_by_the_meter(segments)
    for status in ("turbine_available", "system_available"):
        explained |= segments[status] < plan.duration.min_available_share
    stopped = (segments.mean_power_kw <= 0) & np.isfinite(segments.output_kw + wind_mps) & ~explained
    return {"stops": KeyedSums.of(edge_bin(wind_mps[stopped], plan.rules.bin_width_mps))}


def _seen_cut_out_mps(stops: KeyedSums, top: Bin, plan: Plan) -> float:
    """The top bin's edge, if the turbine ran up to it and stood still above it.

    A stop for another cause lasts into lighter wind as well. A restart after a cut-out waits for 3 m/s less at most.
    """
    from_mps, hours = np.round(stops.keys * plan.rules.bin_width_mps, 6), stops["count"] * segment_h(plan)
    above_h = round(hours[from_mps >= top.to_mps].sum(), 9)
    lighter_h = hours[(from_mps >= top.to_mps - 6) & (from_mps < top.to_mps - 3)].sum()
    in_high_wind = top.reference_power_kw >= 0.9 * (rated_power_kw(plan) or 0)
    return top.to_mps if in_high_wind and above_h >= max(_MIN_SEEN_H, lighter_h) else np.inf


def annual_energy_ratio(
    bins: list[Bin], density_kgm3: float, plan: Plan, filled_bins: Ints | None = None, cut_out_mps: float = np.inf
) -> Aer:
    """Table 5.9 and eq. 31. `filled_bins` are the numbers of the bins with data, before any were joined."""
    reference = required_reference(plan)
    hint = "Give reference.weibull_scale_mps and weibull_shape in the plan, or a reference.wind_histogram."
    speeds_mps, hours = given(annual_wind(plan), hint)
    reference_kw = reference.power_kw(speeds_mps, density_kgm3)
    is_empty = np.zeros(len(speeds_mps), dtype=np.bool_)
    if filled_bins is not None:
        is_empty = ~np.isin(edge_bin(speeds_mps, plan.rules.bin_width_mps), filled_bins)
    test_kw, extrapolated = _test_curve(speeds_mps, reference_kw, is_empty, bins, plan)
    test_kw[speeds_mps > cut_out_mps] = 0
    test_mwh, reference_mwh = _annual_energy_mwh(hours, test_kw), _annual_energy_mwh(hours, reference_kw)
    if reference_mwh <= 0:
        raise Unavailable("The reference curve gives no energy in the plan's year of wind. Check both.")
    lacking_percent = 100 * _annual_energy_mwh(hours, reference_kw * extrapolated) / reference_mwh
    if round(lacking_percent, 6) > plan.curve.max_extrapolated_percent:
        raise Unavailable(
            f"{lacking_percent:.0f} % of the reference's annual energy lies at speeds that the test has not measured."
            f" Supply valid data at {_speed_ranges(speeds_mps, extrapolated & (hours * reference_kw > 0))} m/s."
        )
    listed = speeds_mps <= max(reference.cut_out_mps, bins[-1].wind_speed_mps)
    return Aer(
        value=test_mwh / reference_mwh,
        test_mwh=test_mwh,
        reference_mwh=reference_mwh,
        extrapolated_percent=100 * _annual_energy_mwh(hours, test_kw * extrapolated) / test_mwh if test_mwh else 0,
        fit=plan.curve.fit,
        distribution="measured" if plan.reference.wind_histogram else "weibull",
        table=[
            AnnualRow(
                wind_speed_mps=speed_mps,
                hours=duration_h,
                test_power_kw=test,
                test_mwh=duration_h * test / 1000,
                reference_power_kw=agreed,
                reference_mwh=duration_h * agreed / 1000,
                extrapolated=bool(beyond),
            )
            for speed_mps, duration_h, test, agreed, beyond in np.column_stack(
                [speeds_mps, hours, test_kw, reference_kw, extrapolated]
            )[listed].tolist()
        ],
        reference_by_density=[
            ReferenceEnergy(
                density_kgm3=column, reference_mwh=_annual_energy_mwh(hours, reference.power_kw(speeds_mps, column))
            )
            for column in reference.densities_kgm3.tolist()
        ],
    )


def _speed_ranges(speeds_mps: Floats, chosen: Mask) -> str:
    """Like "3.5 and 7 to 14"."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    ends = [dict.fromkeys(f"{speeds_mps[at]:g}" for at in (first, after - 1)) for first, after in edges]
    return " and ".join(" to ".join(each) for each in ends)


def _test_curve(
    speeds_mps: Floats, reference_kw: Floats, is_empty: Mask, bins: list[Bin], plan: Plan
) -> tuple[Floats, Mask]:
    """The test curve, and where it is extrapolated: in empty bins, across gaps, and beyond the bin points.

    Beyond the points it is the reference curve times the ratio at the nearest point that has one.
    """
    ratios = [each.power_kw / each.reference_power_kw for each in bins if each.reference_power_kw > 0]
    if not ratios:
        raise Unavailable("No bin lies where the reference curve gives power. Supply data from stronger wind.")
    points_mps, points_kw = np.array([(each.wind_speed_mps, each.power_kw) for each in bins]).T
    below, above = speeds_mps < round_for_binning(points_mps)[0], speeds_mps > round_for_binning(points_mps)[-1]
    within, extrapolated = ~(below | above), below | above | is_empty
    rated_kw = np.maximum(rated_power_kw(plan) or np.inf, reference_kw)
    test_kw = np.minimum(reference_kw * np.where(below, ratios[0], ratios[-1]), rated_kw)
    test_kw[above] = test_kw[above].clip(max=_seen_level_kw(bins, plan))
    test_kw[within] = _fitted_power_kw(speeds_mps[within], points_mps, points_kw, plan.curve)
    for low, high in pairwise(bins):
        between = (speeds_mps > low.wind_speed_mps) & (speeds_mps < high.wind_speed_mps)
        width_mps = round(high.wind_speed_mps - low.wind_speed_mps, 6)
        if width_mps > 2 * plan.rules.bin_width_mps and is_empty[between].any():
            extrapolated |= between
            test_kw[between] = _across_gap_kw(speeds_mps[between], reference_kw[between], low, high)
    return test_kw, extrapolated


def _across_gap_kw(speeds_mps: Floats, reference_kw: Floats, low: Bin, high: Bin) -> Floats:
    """From one point to the next in the shape of the reference curve, since a straight line would cut its knee."""
    rise_kw = high.reference_power_kw - low.reference_power_kw
    if rise_kw > 0:
        share = ((reference_kw - low.reference_power_kw) / rise_kw).clip(0, 1)
    else:
        share = (speeds_mps - low.wind_speed_mps) / (high.wind_speed_mps - low.wind_speed_mps)
    return np.asarray(low.power_kw + share * (high.power_kw - low.power_kw), dtype=np.float64)


def _seen_level_kw(bins: list[Bin], plan: Plan) -> float:
    """The top of the test curve, if it has levelled off where the reference curve still rose."""
    seen = [each for each in bins if round(each.hours, 9) >= _MIN_SEEN_H]
    least_rise_kw = 0.05 * (rated_power_kw(plan) or 0)
    for earlier in reversed(seen[:-1]):
        if (rise_kw := seen[-1].reference_power_kw - earlier.reference_power_kw) > least_rise_kw:
            is_level = (
                seen[-1].power_kw - earlier.power_kw < rise_kw / 2 * seen[-1].power_kw / seen[-1].reference_power_kw
            )
            return max(each.power_kw for each in bins[bins.index(seen[-1]) :]) if is_level else np.inf
    return np.inf


def _fitted_power_kw(at_mps: Floats, points_mps: Floats, points_kw: Floats, form: CurveFit) -> Floats:
    """The agreed form of curve, at speeds between the first and the last point."""
    if form.fit == "polynomial":
        if len(points_mps) <= form.degree:
            raise Unavailable(
                f"A polynomial of degree {form.degree} takes {form.degree + 1} bins; there are {len(points_mps)}."
                " Supply more data, or lower curve.degree."
            )
        return np.asarray(np.polynomial.Polynomial.fit(points_mps, points_kw, form.degree)(at_mps), dtype=np.float64)
    if form.fit == "monotone_cubic" and len(points_mps) > 2:
        from scipy.interpolate import PchipInterpolator  # slow to import, and seldom agreed

        return np.asarray(PchipInterpolator(points_mps, points_kw)(at_mps), dtype=np.float64)
    return np.interp(at_mps, points_mps, points_kw)
