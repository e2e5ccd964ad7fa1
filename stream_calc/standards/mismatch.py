"""Detect inputs that do not belong together: a wrong unit, rating or clock, which one segment does not show."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import WEATHER_PRESSURE_SHARE, pressure_at_elevation_hpa
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import rated_power_kw, reference_of, swept_area_m2
from stream_calc.segments import AssessedSegments, Reason, ResultGroup
from stream_calc.segments.power_limits import highest_power_kw
from stream_calc.segments.table import SelectedSegments
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import HOUR_MS, MINUTE_MS

_MIN_SEGMENTS = 6
_MIN_SHARE = 0.01
_CP_FROM_MPS = 5
_LONGEST_SHIFT_MS = 14 * HOUR_MS
_SHORTEST_SHIFT_MS = 5 * MINUTE_MS
"""The wind itself may need minutes from the mast to the rotor."""
_SHORTEST_PARTIAL_SHIFT_MS = 30 * MINUTE_MS
"""For a shift that holds in only a part of the test."""
_MIN_CORRELATION, _CERTAIN_CORRELATION = 0.25, 0.9
_MIN_CYCLE_SEGMENTS = 503
_MIN_CHANGES = 100
_USUAL_RATED_MPS = 12
_HOTTEST_C = 57
"""The highest air temperature on record."""
_POWER_UNIT = "the `unit` of power_kw in the source's channels"


class Mismatch(ResultModel):
    """A reason why the energy results are withheld."""

    kind: Literal["power_too_high", "power_too_low", "power_coefficient", "time_shift", "air"]
    text: str = Field(title="What to check")


def sum_mismatches(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """A wrong unit or clock makes the rules reject segments, so most sums leave out only what the logbook rejects."""
    plan, wind_mps, power_kw = context.plan, segments.test_wind_speed_mps, segments.mean_power_kw
    used = np.isfinite(wind_mps + power_kw) & ~segments.has(Reason.logbook)
    in_curve, valid = (segments.counts_in(group) for group in (ResultGroup.curves, ResultGroup.energy))
    too_high = power_kw > highest_power_kw(wind_mps, plan)
    compared = valid & (power_kw > 0) & (segments.reference_power_kw > 0.1 * (rated_power_kw(plan) or 0))
    now_mps = segments.measured_wind_speed_mps
    before_mps = now_mps - segments["wind_change_mps"]
    return {
        "power_levels": KeyedSums.of(
            np.zeros(np.count_nonzero(used), dtype=np.int64),
            too_high=too_high[used],
            too_high_kw=np.where(too_high, power_kw, 0)[used],
            compared=compared[used],
            measured_kwh=np.where(compared, segments.measured_kwh, 0)[used],
            predicted_kwh=np.where(compared, segments.predicted_kwh, 0)[used],
        ),
        "air_levels": _sum_air(SelectedSegments(segments, valid & np.isnan(segments["air_density_kgm3"])), plan),
        "power_coefficients": KeyedSums.of(
            centred_bin(wind_mps[in_curve], plan.rules.iec_bin_width_mps),
            wind_mps=wind_mps[in_curve],
            power_kw=power_kw[in_curve],
            density_kgm3=segments.curve_density_kgm3[in_curve],
        ),
        "wind_changes": _sum_by_cycle(segments, _power_proxy(now_mps) - _power_proxy(before_mps), plan),
        "power_changes": _sum_by_cycle(segments, segments["power_change_kw"], plan),
    }


def _sum_air(segments: AssessedSegments, plan: Plan) -> KeyedSums:
    """Of the valid segments whose density comes from temperature and pressure."""
    usual_hpa = np.nan if plan.site.elevation_m is None else pressure_at_elevation_hpa(plan.site.elevation_m)
    return KeyedSums.of(
        np.zeros(len(segments), dtype=np.int64),
        too_hot=segments.test_temperature_c > _HOTTEST_C,
        odd_pressure=np.abs(segments.test_pressure_hpa / usual_hpa - 1) > WEATHER_PRESSURE_SHARE,
    )


def _air(levels: KeyedSums) -> Iterator[Mismatch]:
    findings = {
        "too_hot": f"The air is over {_HOTTEST_C} deg C in {{:,.0f}} segments. It looks like deg F."
        " Check the `unit` of air_temperature_c in the source's channels.",
        "odd_pressure": f"The air's pressure is over {100 * WEATHER_PRESSURE_SHARE:g} % from what"
        " site.elevation_m gives in {:,.0f} segments. Check that key, and the `unit` of air_pressure_hpa."
        " It must not be reduced to sea level.",
    }
    for name, text in findings.items():
        if _is_frequent(levels.total(name), levels.total("count")):
            yield Mismatch(kind="air", text=text.format(levels.total(name)))


def _power_proxy(wind_mps: Floats) -> Floats:
    """The cube of the wind up to a usual rated speed. It follows any turbine's power without a reference curve."""
    return np.asarray(wind_mps.clip(0, _USUAL_RATED_MPS) ** 3, dtype=np.float64)


def _sum_by_cycle(segments: AssessedSegments, changes: Floats, plan: Plan) -> KeyedSums:
    used = np.isfinite(changes) & ~segments.has(Reason.logbook)
    return KeyedSums.of(segments.start_ms[used] // plan.segment_ms % _cycle_length(plan), change=changes[used])


def mismatches(inputs: Inputs) -> list[Mismatch]:
    sums, plan = inputs.sums, inputs.plan
    return [
        *_power_level(sums["power_levels"], plan),
        *_time_shift(sums["wind_changes"], sums["power_changes"], plan),
        *_air(sums["air_levels"]),
        *_power_coefficient(sums["power_coefficients"], plan),
    ]


def require_matching_inputs(inputs: Inputs) -> None:
    """Withhold an energy result if there is any mismatch."""
    if found := inputs.require(mismatches):
        raise Unavailable(found[0].text)


def require_matching_power(inputs: Inputs) -> None:
    """Withhold a measured curve, unless the mismatch may lie in the reference curve or the rotor's size."""
    if found := [each for each in inputs.require(mismatches) if each.kind in ("power_too_high", "time_shift", "air")]:
        raise Unavailable(found[0].text)


def require_matching_air(inputs: Inputs) -> None:
    """Withhold a comparison of months: a wrong density does not scale them alike."""
    for found in _air(inputs.sums["air_levels"]):
        raise Unavailable(found.text)


def _is_frequent(count: float, total: float) -> bool:
    return count >= _MIN_SEGMENTS and count > _MIN_SHARE * total


def _power_level(levels: KeyedSums, plan: Plan) -> Iterator[Mismatch]:
    rated_kw, too_high = rated_power_kw(plan), levels.total("too_high")
    if rated_kw and _is_frequent(too_high, levels.total("count")):
        mean_kw = levels.total("too_high_kw") / too_high
        hint = " It looks like W read as kW, or a rating in MW." if mean_kw > 50 * rated_kw else ""
        yield Mismatch(
            kind="power_too_high",
            text=f"Power is over {plan.mismatch.max_power_percent:g} % of the rated {rated_kw:,g} kW in {too_high:,.0f}"
            f" segments, and averages {mean_kw:,.0f} kW there.{hint} Check turbine.rated_power_kw, and {_POWER_UNIT}.",
        )
    elif reference_of(plan) and levels.total("compared") >= _MIN_SEGMENTS:
        percent = 100 * levels.total("measured_kwh") / levels.total("predicted_kwh")
        if percent < plan.mismatch.min_power_percent:
            yield Mismatch(
                kind="power_too_low",
                text=f"The running turbine gives {percent:.2g} % of the reference power. It looks like MW read as kW,"
                f" or a curve in W. Check {_POWER_UNIT}, and the unit of reference.power_curve.",
            )


def _power_coefficient(bins: KeyedSums, plan: Plan) -> Iterator[Mismatch]:
    area_m2, total = swept_area_m2(plan), bins.total("count")
    centres_mps = np.round(bins.keys * plan.rules.iec_bin_width_mps, 6)
    is_complete = bins["count"] * plan.rules.segment_minutes >= plan.iec.min_bin_minutes
    bins = bins.take(is_complete & (centres_mps >= _CP_FROM_MPS))
    if area_m2 is None:
        return
    cp = 1000 * bins.mean("power_kw") / (bins.mean("density_kgm3") / 2 * area_m2 * bins.mean("wind_mps") ** 3)
    if _is_frequent(bins["count"][cp > plan.mismatch.max_power_coefficient].sum(), total):
        yield Mismatch(
            kind="power_coefficient",
            text=f"The power coefficient reaches {cp.max():.2f} at {bins.mean('wind_mps')[cp.argmax()]:.1f} m/s, and"
            f" no rotor passes {plan.mismatch.max_power_coefficient:.3f}. Check turbine.rotor_diameter_m, the"
            f" anemometer's calibration, and {_POWER_UNIT}. A nacelle's anemometer behind the rotor can read this"
            " low: correct it with site.wind_adjustment. Availability and degradation still hold.",
        )


def _cycle_length(plan: Plan) -> int:
    """In segments: over twice the longest shift, and no whole number of days, so that daily patterns average out."""
    return max(_MIN_CYCLE_SEGMENTS, 37 * HOUR_MS // plan.segment_ms)


def _time_shift(wind_changes: KeyedSums, power_changes: KeyedSums, plan: Plan) -> Iterator[Mismatch]:
    """Correlate the changes of wind and of power from one segment to the next, at each shift.

    Both are summed by their place in a cycle of a few days. A shift in time is the same shift around that cycle, so
    sums of a fixed size show it, however long the test.
    """
    length, places = _cycle_length(plan), min(len(wind_changes), len(power_changes))
    wind, power = np.zeros((2, length))
    wind[wind_changes.keys], power[power_changes.keys] = wind_changes["change"], power_changes["change"]
    if not (plan.mismatch.time_shift and places >= _MIN_CHANGES and wind.round(6).any() and power.round(6).any()):
        return
    cross, wind_auto = _correlations(power, wind), _correlations(wind, wind)
    residual = cross - cross[0] * wind_auto  # wind that repeats itself also correlates with power at its period
    longest = _LONGEST_SHIFT_MS // plan.segment_ms
    shifts = np.arange(-longest, longest + 1)
    best, partial = (int(shifts[each[shifts].argmax()]) for each in (cross, residual))
    noise = np.sqrt(max(1.0, float(wind_auto @ _correlations(power, power))) / places)  # Bartlett's formula
    is_significant = cross[best] >= max(_MIN_CORRELATION, min(4 * noise, _CERTAIN_CORRELATION))
    beats_no_shift = cross[best] >= cross[0] + 0.05 and 1 - cross[best] < 0.8 * (1 - cross[0])
    has_second_peak = residual[partial] >= max(_MIN_CORRELATION, 5 * noise)
    if is_significant and beats_no_shift and abs(best) * plan.segment_ms >= _SHORTEST_SHIFT_MS:
        yield _shifted("Power", best, plan)
    elif has_second_peak and abs(partial) * plan.segment_ms >= _SHORTEST_PARTIAL_SHIFT_MS:
        yield _shifted("For a part of the test, as in summer time, power", partial, plan)


def _correlations(later: Floats, earlier: Floats) -> Floats:
    """The circular cross-correlation, at each shift around the cycle."""
    products = np.fft.irfft(np.fft.rfft(later) * np.fft.rfft(earlier).conj(), len(later))
    return np.asarray(products / np.sqrt(later @ later * (earlier @ earlier)), dtype=np.float64)


def _shifted(subject: str, segments: int, plan: Plan) -> Mismatch:
    hours, minutes = divmod(abs(segments) * plan.rules.segment_minutes, 60)
    shift = " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)
    key = "`stamp` (start or end)" if abs(segments) == 1 and not hours else "`time_zone`"
    return Mismatch(
        kind="time_shift",
        text=f"{subject} is stamped {shift} {'later' if segments > 0 else 'earlier'} than the wind that it fits. Check"
        f" each source's {key} in the plan. For a wrong clock, or rows that the service has already stored, agree"
        f" a clock_shift of {-segments * plan.segment_ms // 1000:+} s for the power's source in the logbook.",
    )
