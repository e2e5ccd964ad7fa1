"""The uncertainty of the Test Energy Ratio at 95 % (7.1): the instruments' bias, and the scatter between runs."""

import math
from typing import NamedTuple

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import accuracy, energy_channel, required_reference, wind_accuracy_mps
from stream_calc.standards.air import air_density_kgm3
from stream_calc.standards.binning import Floats
from stream_calc.standards.ptc42.results import BiasPart, Uncertainty
from stream_calc.standards.section import Reasons, Unavailable
from stream_calc.standards.statistics import student_t
from stream_calc.standards.tally import Tally

_NOMINAL_C = 15.0
_SHIFTED = ("wind", "wind_percent", "temperature", "pressure", "density")
_INSTRUMENTS = {
    "wind": ("wind speed", "m/s"),
    "temperature": ("air temperature", "deg C"),
    "pressure": ("air pressure", "hPa"),
    "density": ("air density", "kg/m3"),
    "energy": ("energy", "%"),
}


class Precision(NamedTuple):
    standard_error_percent: float
    degrees_of_freedom: float
    student_t: float


def tally_biases(valid: Assessed, plan: Plan) -> Tally:
    """Each input's bias, and the energy that it moves: half of what lies between a shift up and a shift down."""
    biases, wind_mps, density_kgm3 = _biases(valid, plan), valid.test_wind_speed_mps, valid.test_density_kgm3
    # Where density is measured as such, the thermometer's and barometer's shares are those of air at 15 deg C.
    temperature_c = np.where(np.isnan(valid.test_temperature_c), _NOMINAL_C, valid.test_temperature_c)
    kgm3_per_hpa = air_density_kgm3(pressure_hpa=np.ones(len(valid)), temperature_c=temperature_c)
    wind_shift, density_shift = np.zeros((2, len(_SHIFTED), len(valid)))
    wind_shift[:2] = biases["wind"], wind_mps / 100
    density_shift[2:] = (
        density_kgm3 * biases["temperature"] / (temperature_c + 273),
        kgm3_per_hpa * biases["pressure"],
        biases["density"],
    )
    # A turbine that ran did not cut out, whatever a biased anemometer would have said.
    reference = required_reference(plan)
    up_kw, down_kw = reference.running_power_kw(
        np.ravel([wind_mps + wind_shift, wind_mps - wind_shift]),
        np.ravel([density_kgm3 + density_shift, density_kgm3 - density_shift]),
    ).reshape(2, *wind_shift.shape)
    moved_kwh = (up_kw - down_kw) * (wind_mps <= reference.cut_out_mps) * valid.hours_each / 2
    return Tally.of(
        np.zeros(len(valid), dtype=np.int64),
        **biases,
        **{f"{name}_kwh": moved for name, moved in zip(_SHIFTED, moved_kwh, strict=True)},
        energy_kwh=valid.measured_kwh * biases["energy"] / 100,
    )


def uncertainty(runs: Tally, biases: Tally, plan: Plan, reasons: Reasons) -> Uncertainty:
    parts = _bias_parts(runs, biases, plan)
    bias_percent = math.hypot(*(part.percent for part in parts))
    scatter = reasons.attempt("ter.uncertainty.total_percent", precision, runs["measured_kwh"], runs["predicted_kwh"])
    precision_percent = scatter.student_t * scatter.standard_error_percent if scatter else None
    return Uncertainty(
        total_percent=None if precision_percent is None else math.hypot(bias_percent, precision_percent),
        bias_percent=bias_percent,
        precision_percent=precision_percent,
        standard_error_percent=scatter.standard_error_percent if scatter else None,
        student_t=scatter.student_t if scatter else None,
        degrees_of_freedom=scatter.degrees_of_freedom if scatter else None,
        parts=parts,
    )


def precision(measured_kwh: Floats, predicted_kwh: Floats) -> Precision:
    """The standard error of a ratio of sums, from whole runs.

    A long run draws the ratio towards itself, so its residual understates the scatter, and a few long runs are
    worth few degrees of freedom. Both are allowed for as Bell and McCaffrey do; equal runs give the usual n - 1.
    """
    share = np.maximum(predicted_kwh, 0) / np.maximum(predicted_kwh, 0).sum()
    if share.max() > 1 - 1e-9 or not measured_kwh.sum():
        raise Unavailable("The precision comes from the scatter between runs. Supply a second run with energy.")
    residuals = measured_kwh / measured_kwh.sum() - predicted_kwh / predicted_kwh.sum()
    pull = share**2 / (1 - share)
    freedom = max(1.0, 1 / float(share @ share + pull.sum() ** 2 - pull @ pull))
    return Precision(100 * math.sqrt((residuals**2 / (1 - share)).sum()), freedom, student_t(0.975, freedom))


def _biases(valid: Assessed, plan: Plan) -> dict[str, Floats]:
    """A certificate for the density channel replaces those of the thermometer and the barometer."""
    default, time_ms = plan.uncertainty, valid.start_ms
    density_kgm3 = accuracy(plan, "air_density_kgm3", 0, time_ms) * np.isfinite(valid["air_density_kgm3"])
    derived = density_kgm3 == 0
    return {
        "wind": wind_accuracy_mps(plan, time_ms),
        "temperature": accuracy(plan, "air_temperature_c", default.temperature_c, time_ms) * derived,
        "pressure": accuracy(plan, "air_pressure_hpa", default.pressure_hpa, time_ms) * derived,
        "density": density_kgm3,
        "energy": accuracy(plan, energy_channel(plan), default.energy_percent, time_ms),
    }


def _bias_parts(runs: Tally, biases: Tally, plan: Plan) -> list[BiasPart]:
    def percent(name: str) -> float:
        whole_kwh = runs.total("measured_kwh" if name == "energy" else "predicted_kwh")
        return 100 * abs(biases.total(f"{name}_kwh") / whole_kwh) if whole_kwh else float(biases.mean(name)[0])

    parts = [
        BiasPart(source=source, bias=round(float(biases.mean(name)[0]), 9), unit=unit, percent=percent(name))
        for name, (source, unit) in _INSTRUMENTS.items()
        if biases.total(name)
    ]
    for added in plan.uncertainty.added:  # 7.2
        bias = added.wind_speed_percent or added.energy_percent or 0
        unit, sensitivity = ("% of wind speed", percent("wind_percent")) if added.wind_speed_percent else ("%", 1)
        parts.append(BiasPart(source=added.name, bias=bias, unit=unit, percent=bias * sensitivity))
    return parts
