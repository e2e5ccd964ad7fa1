"""The runs of a test, its Test Energy Ratio (PTC 42 5.6) and that ratio's uncertainty at 95 % (7.1)."""

import math
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, first_of_stretch
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import air_density_kgm3
from stream_calc.formulas.statistics import student_t
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import accuracy, energy_channel, required_reference, segment_h, wind_accuracy_mps
from stream_calc.segments import AssessedSegments
from stream_calc.standards.mismatch import require_matching_inputs
from stream_calc.standards.model import Context, Inputs, NullReasons, ResultModel
from stream_calc.times import to_datetime

_NOMINAL_C = 15.0
_SHIFTED = ("wind", "wind_percent", "temperature", "pressure", "density")
_INSTRUMENTS = {
    "wind": ("wind speed", "m/s"),
    "temperature": ("air temperature", "deg C"),
    "pressure": ("air pressure", "hPa"),
    "density": ("air density", "kg/m3"),
    "energy": ("energy", "%"),
}
NO_VALID_SEGMENT = (
    "No segment is valid yet. Supply an unbroken run of power, air density and wind from each of site.anemometers;"
    " the segment counts say what rejected the rest."
)


class BiasPart(ResultModel):
    source: str
    bias: float
    unit: str
    percent: float = Field(description="How far that bias moves the TER, relative to its value.")


class Uncertainty(ResultModel):
    """At 95 %, relative to the TER (7.1). It is never a tolerance (7.4)."""

    total_percent: float | None
    bias_percent: float
    precision_percent: float | None = Field(description="Student's t times the standard error. One run gives none.")
    standard_error_percent: float | None
    student_t: float | None
    degrees_of_freedom: float | None
    parts: list[BiasPart]


class Ter(ResultModel):
    """The Test Energy Ratio (eq. 22)."""

    value: float
    measured_kwh: float
    predicted_kwh: float
    hours: float
    runs: int
    energy_from: Literal["meter", "power"]
    mean_density_kgm3: float
    uncertainty: Uncertainty


class Run(ResultModel):
    """A row of Table 5.6. Without a meter there is no system or auxiliary energy."""

    start: datetime
    end: datetime
    hours: float
    predicted_kwh: float
    system_kwh: float | None
    auxiliary_kwh: float | None
    measured_kwh: float


def sum_runs(valid: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sum each unbroken piece of a run, keyed by its start. `_whole_runs` joins the pieces that meet."""
    plan = context.plan
    if plan.reference.power_curve is None or not len(valid):
        return {}
    start_ms = valid.start_ms
    pieces = KeyedSums.of(
        first_of_stretch(start_ms, start_ms[1:] - start_ms[:-1] != valid.length_ms),
        measured_kwh=valid.measured_kwh,
        predicted_kwh=valid.predicted_kwh,
        auxiliary_kwh=np.where(np.isnan(valid.auxiliary_kwh), 0, valid.auxiliary_kwh),
        density_kgm3=valid.test_density_kgm3,
    )
    return {"runs": pieces, "biases": _sum_biases(valid, plan)}


def runs(inputs: Inputs) -> list[Run]:
    """Table 5.6."""
    plan = inputs.plan
    whole, metered = inputs.require(_whole_runs), plan.rules.energy == "meter"
    if inputs.in_brief:
        return []
    columns = (whole[name].tolist() for name in ("count", "predicted_kwh", "auxiliary_kwh", "measured_kwh"))
    return [
        Run(
            start=to_datetime(start_ms),
            end=to_datetime(start_ms + int(count) * plan.segment_ms),
            hours=count * segment_h(plan),
            predicted_kwh=predicted_kwh,
            system_kwh=measured_kwh - auxiliary_kwh if metered else None,
            auxiliary_kwh=auxiliary_kwh if metered else None,
            measured_kwh=measured_kwh,
        )
        for start_ms, count, predicted_kwh, auxiliary_kwh, measured_kwh in zip(
            whole.keys.tolist(), *columns, strict=True
        )
    ]


def energy_ratio(inputs: Inputs) -> Ter:
    """Eq. 22. Measured energy is never adjusted (3.7)."""
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    whole = inputs.require(_whole_runs)
    measured_kwh, predicted_kwh, count = (whole.total(name) for name in ("measured_kwh", "predicted_kwh", "count"))
    if predicted_kwh <= 0:
        raise Unavailable("The reference curve predicts no energy for the valid segments. Supply stronger wind.")
    return Ter(
        value=measured_kwh / predicted_kwh,
        measured_kwh=measured_kwh,
        predicted_kwh=predicted_kwh,
        hours=count * segment_h(plan),
        runs=len(whole),
        energy_from=plan.rules.energy,
        mean_density_kgm3=whole.total("density_kgm3") / count,
        uncertainty=_uncertainty(whole, sums["biases"], plan, reasons),
    )


def _whole_runs(inputs: Inputs) -> KeyedSums:
    plan, pieces = inputs.plan, inputs.sums["runs"]
    required_reference(plan)
    require_matching_inputs(inputs)
    if not len(pieces):
        raise Unavailable(NO_VALID_SEGMENT)
    end_ms = pieces.keys + pieces["count"].astype(np.int64) * plan.segment_ms
    return pieces.regrouped(first_of_stretch(pieces.keys, pieces.keys[1:] != end_ms[:-1]))


class Precision(NamedTuple):
    standard_error_percent: float
    degrees_of_freedom: float
    student_t: float


def _sum_biases(valid: AssessedSegments, plan: Plan) -> KeyedSums:
    """Each input's bias, and its effect on the energy: half the difference between a shift up and a shift down."""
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
    return KeyedSums.of(
        np.zeros(len(valid), dtype=np.int64),
        **biases,
        **{f"{name}_kwh": moved for name, moved in zip(_SHIFTED, moved_kwh, strict=True)},
        energy_kwh=valid.measured_kwh * biases["energy"] / 100,
    )


def _uncertainty(runs: KeyedSums, biases: KeyedSums, plan: Plan, reasons: NullReasons) -> Uncertainty:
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
    leverage = share**2 / (1 - share)
    freedom = max(1.0, 1 / float(share @ share + leverage.sum() ** 2 - leverage @ leverage))
    return Precision(100 * math.sqrt((residuals**2 / (1 - share)).sum()), freedom, student_t(0.975, freedom))


def _biases(valid: AssessedSegments, plan: Plan) -> dict[str, Floats]:
    """A certificate for the density channel replaces those of the thermometer and the barometer."""
    default, time_ms = plan.uncertainty, valid.start_ms
    density_kgm3 = accuracy(plan, "air_density_kgm3", 0, time_ms) * np.isfinite(valid["air_density_kgm3"])
    derived = density_kgm3 == 0
    weather_hpa = default.weather_hpa if plan.site.pressure == "elevation" else 0
    return {
        "wind": wind_accuracy_mps(plan, time_ms),
        "temperature": accuracy(plan, "air_temperature_c", default.temperature_c, time_ms) * derived,
        "pressure": np.hypot(accuracy(plan, "air_pressure_hpa", default.pressure_hpa, time_ms), weather_hpa) * derived,
        "density": density_kgm3,
        "energy": accuracy(plan, energy_channel(plan), default.energy_percent, time_ms),
    }


def _bias_parts(runs: KeyedSums, biases: KeyedSums, plan: Plan) -> list[BiasPart]:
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
