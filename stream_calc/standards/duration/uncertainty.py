"""The uncertainties of the duration test's figures (9.4 of NREL's test plan, and section 9 of its report).

They are estimates for which the plan states no level. None of them is a tolerance.
"""

import math
from collections.abc import Iterator

import numpy as np

from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import segment_h
from stream_calc.standards.duration.availability import Availability, operational_percent, wind_uncertainty_mps
from stream_calc.standards.duration.degradation import degradation
from stream_calc.standards.duration.trend import daily_energy
from stream_calc.standards.model import Inputs, ResultModel

_UNMEASURED_DENSITY_PERCENT = 4
"""NREL's estimate of what the air's density does to a month's energy."""


class Uncertainty(ResultModel):
    """The range in which a figure of the duration test may lie."""

    name: str
    value: float
    low: float
    high: float
    unit: str
    note: str


def of_availability(time: Availability, plan: Plan) -> Iterator[Uncertainty]:
    """Some of the excluded hours may be the turbine's fault, or some of its stops may not be."""
    share = plan.duration.misclassified_percent / 100
    low, high = (
        operational_percent(
            total_h=time.total_h,
            non_operational_h=time.non_operational_h + moved_h,
            unknown_h=time.unknown_h,
            excluded_h=time.excluded_h - moved_h,
        )
        for moved_h in (share * time.excluded_h, -share * time.non_operational_h)
    )
    if time.percent is not None:
        note = f"If {100 * share:g} % of the excluded or of the non-operational hours belong in the other class."
        yield Uncertainty(
            name="availability", value=time.percent, low=low or 0, high=high or time.percent, unit="%", note=note
        )


def of_hours(stretches: KeyedSums, time: Availability, plan: Plan) -> Iterator[Uncertainty]:
    """The low end leaves out each doubtful segment. The high end adds them, and the unknown time's likely share."""
    if not stretches.total("with_power"):
        return
    total_over_known = time.total_h / (time.total_h - time.unknown_h)
    columns = {"production": "producing"}
    if plan.duration.class_wind_speed_mps and stretches.total("with_wind"):
        columns |= {"production_above_1_2": "above_1_2", "production_above_1_8": "above_1_8"}
    for name, column in columns.items():
        value, low, high = (stretches.total(column + end) * segment_h(plan) for end in ("", "_surely", "_possibly"))
        note = "Starts and stops within a segment" + ("." if name == "production" else ", and the wind's uncertainty.")
        if hidden_h := round(value * (total_over_known - 1)):
            note += f" About {hidden_h:,} h more may lie in unknown time."
        yield Uncertainty(name=name, value=value, low=low, high=high * total_over_known, unit="h", note=note)


def of_gust(gust_mps: float | None, plan: Plan) -> Iterator[Uncertainty]:
    if gust_mps is not None:
        margin = wind_uncertainty_mps(gust_mps, plan)
        note = "The anemometer's calibration, behaviour and mounting, and the terrain."
        yield Uncertainty(
            name="max_gust", value=gust_mps, low=gust_mps - margin, high=gust_mps + margin, unit="m/s", note=note
        )


def of_monthly_ratio(inputs: Inputs) -> Iterator[Uncertainty]:
    """For a usual month of a turbine that does not change. Calibration, mounting and terrain cancel between months."""
    plan, bin_sums = inputs.plan, inputs.sums["months_measured"]
    change, daily = inputs.optional(degradation), inputs.optional(daily_energy)
    if change is None or daily is None or bin_sums.total("power_kw") <= 0:
        return
    squares = float(np.maximum(bin_sums["power_kw2"] - bin_sums["power_kw"] ** 2 / bin_sums["count"], 0).sum())
    scatter = 100 * math.sqrt(squares * len(change.months)) / bin_sums.total("power_kw")
    by_air = [
        each.ratio / each.normalised_ratio - 1
        for each in change.months
        if each.fitted_ratio is not None and each.ratio and each.normalised_ratio
    ]
    parts = {
        "scatter in the bins": 2 * scatter,
        "air density": 200 * math.sqrt(np.mean(np.square(by_air))) if by_air else _UNMEASURED_DENSITY_PERCENT,
        "the anemometer's behaviour": plan.duration.anemometer_percent * daily.wind_sensitivity,
        "power": plan.uncertainty.energy_percent,
    }
    margin = math.hypot(*parts.values())
    note = "For a usual month: " + ", ".join(f"{cause} {percent:.1f} %" for cause, percent in parts.items()) + "."
    yield Uncertainty(name="monthly_energy_ratio", value=100, low=100 - margin, high=100 + margin, unit="%", note=note)
