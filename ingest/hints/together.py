"""Hints from channels that should agree: the two cups, wind and power, power and the meter."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ingest.hints.hint import Hint
from stream_calc.plan import Plan
from stream_calc.standards.binning import Floats
from stream_calc.times import HOUR_MS
from stream_calc.units import UNITS

_FEWEST = 10
_SPEED_UNITS = {unit: UNITS["m/s"][unit].slope for unit in ("mph", "knots", "km/h")}
_WIND, _SECOND_WIND, _POWER, _METER = "wind_speed_1_mps", "wind_speed_2_mps", "power_kw", "system_energy_kwh"


def hints_across_channels(plan: Plan, time_ms: NDArray[np.int64], channels: Mapping[str, Floats]) -> Iterator[Hint]:
    wind, second, power, meter = (channels.get(name) for name in (_WIND, _SECOND_WIND, _POWER, _METER))
    if wind is not None and second is not None:
        yield from _cups(wind, second)
    about_power = [] if wind is None or power is None else list(_wind_and_power(plan, wind, power))
    yield from about_power
    if power is not None and meter is not None and not about_power:
        yield from _meter(time_ms, power, meter)


def _cups(first: Floats, second: Floats) -> Iterator[Hint]:
    windy = (first > 3) & (second > 3)
    if windy.sum() < _FEWEST:
        return
    ratio = float(np.median(second[windy] / first[windy]))
    if (first[windy] == second[windy]).all() and np.ptp(first[windy]) > 0:
        yield Hint(_SECOND_WIND, f"{_SECOND_WIND}: it equals {_WIND} in every row. Check that they are two sensors.")
    elif not 0.7 < ratio < 1 / 0.7:
        mend = "Check the unit and the slope of each."
        yield Hint(_SECOND_WIND, f"{_SECOND_WIND}: it reads {ratio:.2f} times {_WIND}. {mend}")


def _wind_and_power(plan: Plan, wind: Floats, power: Floats) -> Iterator[Hint]:
    rated_kw = plan.turbine.rated_power_kw
    windy = (wind > (plan.turbine.cut_in_mps or 4) + 0.5) & np.isfinite(power)
    if windy.sum() < _FEWEST:
        return
    low, high = np.quantile(power[windy], [0.1, 0.9])
    follows_the_wind = np.ptp(wind[windy]) > 0 and np.ptp(power[windy]) > 0
    correlation = np.corrcoef(wind[windy], power[windy])[0, 1] if follows_the_wind else 0
    if -low > abs(high) and (-low > 0.05 * rated_kw if rated_kw else correlation < -0.5):
        mend = "Output is positive; set its slope = -1."
        yield Hint(_POWER, f"{_POWER}: it has the wrong sign, as it falls to {low:g} kW in wind. {mend}")
    elif rated_kw and 0 < high < rated_kw / 500 and np.median(power[windy]) > 0:
        yield Hint(_POWER, f'{_POWER}: values such as {high:g} look like MW, not kW. If so, set its unit = "MW".')
    elif unit := _unit_by_the_curve(plan, wind, power):
        about = "the power fits the reference curve far better if the wind is"
        yield Hint(_WIND, f'{_WIND}: {about} in {unit}, not m/s. If it is, set its unit = "{unit}".')


def _unit_by_the_curve(plan: Plan, wind: Floats, power: Floats) -> str | None:
    curve = plan.reference.power_curve
    if curve is None:
        return None
    reference_kw = np.mean(curve.power_kw, axis=1)
    running = np.isfinite(wind) & (power > 0.05 * reference_kw.max()) & (power < 0.9 * reference_kw.max())
    if running.sum() < _FEWEST:
        return None
    peak = int(reference_kw.argmax()) + 1
    needed_mps = np.interp(power[running], np.maximum.accumulate(reference_kw[:peak]), curve.speeds_mps[:peak])
    ratios = needed_mps / np.maximum(wind[running], 0.1)
    if np.quantile(ratios, 0.9) > 0.7:  # a curtailed turbine is far below its curve, but not in every row
        return None
    return min(_SPEED_UNITS, key=lambda unit: abs(_SPEED_UNITS[unit] - float(np.median(ratios))))


def _meter(time_ms: NDArray[np.int64], power: Floats, meter: Floats) -> Iterator[Hint]:
    read = np.flatnonzero(np.isfinite(meter))
    read = read[np.argsort(time_ms[read], kind="stable")]
    steps_ms, steps_kwh = np.diff(time_ms[read]), np.diff(meter[read])
    close = (steps_ms > 0) & (steps_ms <= HOUR_MS)
    mean_kw = float(np.nanmean(power)) if np.isfinite(power).any() else 0
    if close.sum() < 2 or mean_kw <= 0:
        return
    expected_kwh = mean_kw * steps_ms[close].sum() / HOUR_MS
    typical = np.abs(steps_kwh[close]) <= 1000 * np.quantile(np.abs(steps_kwh[close]), 0.9)  # no rollover
    ratio = steps_kwh[close][typical].sum() / expected_kwh
    if expected_kwh > 10 and (200 < ratio < 5000 or 1 / 5000 < ratio < 1 / 200):
        unit = "Wh" if ratio > 1 else "MWh"
        yield Hint(
            _METER, f'{_METER}: beside the power, it looks like {unit}, not kWh. If so, set its unit = "{unit}".'
        )
