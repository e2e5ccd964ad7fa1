"""The Annual Energy Ratio (5.8)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.standards.agreed import required_reference
from stream_calc.standards.annual import weibull_hours
from stream_calc.standards.binning import Floats, Mask, settled
from stream_calc.standards.ptc42.fit import fitted_power_kw
from stream_calc.standards.ptc42.results import Aer, AnnualRow, Bin, ReferenceEnergy
from stream_calc.standards.section import Unavailable, given

_SPEEDS_MPS = np.arange(181) / 2


def annual_wind(plan: Plan) -> tuple[Floats, Floats] | None:
    """The speeds and hours of the reference year (5.3.2). A measured year comes before a Weibull one."""
    agreed = plan.reference
    if agreed.wind_histogram:
        return np.array(agreed.wind_histogram.speeds_mps), np.array(agreed.wind_histogram.hours)
    if agreed.weibull_scale_mps is None or agreed.weibull_shape is None:
        return None
    scale_mps, shape = agreed.weibull_scale_mps, agreed.weibull_shape
    return _SPEEDS_MPS, weibull_hours(_SPEEDS_MPS - 0.25, _SPEEDS_MPS + 0.25, scale_mps=scale_mps, shape=shape)


def annual_energy_mwh(hours: Floats, power_kw: Floats) -> float:
    """Eqs. 3, 4, 29 and 30."""
    return float(hours @ power_kw) / 1000


def annual_energy_ratio(bins: list[Bin], density_kgm3: float, plan: Plan) -> Aer:
    reference = required_reference(plan)
    hint = "Give reference.weibull_scale_mps and weibull_shape in the plan, or a reference.wind_histogram."
    speeds_mps, hours = given(annual_wind(plan), hint)
    reference_kw = reference.power_kw(speeds_mps, density_kgm3)
    test_kw, extrapolated = _test_curve(speeds_mps, reference_kw, bins, plan)
    test_mwh, reference_mwh = annual_energy_mwh(hours, test_kw), annual_energy_mwh(hours, reference_kw)
    if reference_mwh <= 0:
        raise Unavailable("The reference curve gives no energy in the plan's year of wind. Check both.")
    listed = speeds_mps <= max(reference.cut_out_mps, bins[-1].wind_speed_mps)
    return Aer(
        value=test_mwh / reference_mwh,
        test_mwh=test_mwh,
        reference_mwh=reference_mwh,
        extrapolated_percent=100 * annual_energy_mwh(hours, test_kw * extrapolated) / test_mwh if test_mwh else 0,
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
                density_kgm3=column, reference_mwh=annual_energy_mwh(hours, reference.power_kw(speeds_mps, column))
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
    below, above = speeds_mps < settled(points_mps)[0], speeds_mps > settled(points_mps)[-1]
    within = ~(below | above)
    test_kw = reference_kw * np.where(below, ratios[0], ratios[-1])
    points_kw = np.array([each.power_kw for each in bins])
    test_kw[within] = fitted_power_kw(speeds_mps[within], points_mps, points_kw, plan.curve)
    return test_kw, ~within
