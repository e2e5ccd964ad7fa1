"""The test power curve (PTC 42 5.7) and the Annual Energy Ratio (5.8)."""

from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.bins import edge_bin, round_for_binning
from stream_calc.formulas.power_curves import weibull_hours
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of, required_reference, segment_h
from stream_calc.plan.options import CurveFit
from stream_calc.segments import AssessedSegments
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.ptc42.ter import NO_VALID_SEGMENT

_WEIBULL_SPEEDS_MPS = np.arange(181) / 2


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
    extrapolated_percent: float = Field(description="The share of the test's annual energy beyond its bin points.")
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
    sums, plan, density_kgm3 = inputs.sums, inputs.plan, inputs.densities.reference_kgm3
    reference, unmerged, width_mps = required_reference(plan), sums["bins"], plan.rules.bin_width_mps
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
    return annual_energy_ratio(inputs.require(bins), inputs.require(reference_density_kgm3), inputs.plan)


def annual_energy_ratio(bins: list[Bin], density_kgm3: float, plan: Plan) -> Aer:
    """Table 5.9 and eq. 31."""
    reference = required_reference(plan)
    hint = "Give reference.weibull_scale_mps and weibull_shape in the plan, or a reference.wind_histogram."
    speeds_mps, hours = given(annual_wind(plan), hint)
    reference_kw = reference.power_kw(speeds_mps, density_kgm3)
    test_kw, extrapolated = _test_curve(speeds_mps, reference_kw, bins, plan)
    test_mwh, reference_mwh = _annual_energy_mwh(hours, test_kw), _annual_energy_mwh(hours, reference_kw)
    if reference_mwh <= 0:
        raise Unavailable("The reference curve gives no energy in the plan's year of wind. Check both.")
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


def _test_curve(speeds_mps: Floats, reference_kw: Floats, bins: list[Bin], plan: Plan) -> tuple[Floats, Mask]:
    """Beyond the bin points the curve is the reference curve times the ratio at the nearest point that has one."""
    ratios = [each.power_kw / each.reference_power_kw for each in bins if each.reference_power_kw > 0]
    if not ratios:
        raise Unavailable("No bin lies where the reference curve gives power. Supply data from stronger wind.")
    points_mps = np.array([each.wind_speed_mps for each in bins])
    below, above = speeds_mps < round_for_binning(points_mps)[0], speeds_mps > round_for_binning(points_mps)[-1]
    within = ~(below | above)
    test_kw = reference_kw * np.where(below, ratios[0], ratios[-1])
    points_kw = np.array([each.power_kw for each in bins])
    test_kw[within] = _fitted_power_kw(speeds_mps[within], points_mps, points_kw, plan.curve)
    return test_kw, ~within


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
