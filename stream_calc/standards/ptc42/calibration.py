"""Each instrument's accuracy and calibration dates, checked against 4.2 to 4.8."""

from typing import NamedTuple

from stream_calc.plan import Instrument, Plan
from stream_calc.standards.agreed import anemometers, energy_channel, serving
from stream_calc.standards.months import months_between
from stream_calc.standards.ptc42.results import Finding
from stream_calc.times import DAY_MS, FOREVER_MS, Span


class _Demand(NamedTuple):
    clause: str
    accuracy: float
    unit: str
    months_before: int
    months_after: int | None = None


_DEMANDS = {
    "wind_speed_1_mps": _Demand("4.2.1", 0.2, "m/s", 3, 1),
    "wind_speed_2_mps": _Demand("4.2.1", 0.2, "m/s", 3, 1),
    "wind_direction_deg": _Demand("4.3.1", 3, "deg", 3),
    "air_temperature_c": _Demand("4.4.1", 1, "deg C", 3),
    "air_pressure_hpa": _Demand("4.5.1", 5, "hPa", 3),
    "system_energy_kwh": _Demand("4.6.4, 4.6.5", 1, "%", 1, 1),
    "auxiliary_energy_kwh": _Demand("4.7.2, 4.7.3", 2, "%", 1, 1),
    "power_kw": _Demand("4.8.2, 4.8.3", 0.25, "%", 1, 1),
    "reactive_power_kvar": _Demand("4.8.2, 4.8.3", 0.5, "%", 1, 1),
}


def instrument_findings(plan: Plan, span: Span | None) -> list[Finding]:
    """`span` is the test so far."""
    needed = {*anemometers(plan), "wind_direction_deg", "air_temperature_c", energy_channel(plan)}
    needed |= {"air_pressure_hpa"} if plan.site.pressure == "measured" else set()
    found = []
    for channel, demand in _DEMANDS.items():
        turns = serving(plan, channel)
        if not turns and channel in needed:
            text = "List it under [[instruments]] with its accuracy and the date on which it was calibrated."
            found.append(Finding.of(channel, demand.clause, None, text))
        for (from_ms, instrument), (to_ms, _) in zip(turns, [*turns[1:], (FOREVER_MS, None)], strict=False):
            served = Span(max(from_ms, span.from_ms), min(to_ms, span.to_ms)) if span else None
            if served is None or served.from_ms < served.to_ms:
                found += _checks(instrument, demand, served, plan)
    return found


def _checks(instrument: Instrument, demand: _Demand, served: Span | None, plan: Plan) -> list[Finding]:
    name = instrument.channel + (f" ({instrument.serial})" if instrument.serial else "")
    outcomes = {"accuracy": _accuracy(instrument, demand), "calibration": _before(instrument, demand, served, plan)}
    if demand.months_after:
        outcomes["calibration after the test"] = _after(instrument, demand.months_after, served, plan)
    return [Finding.of(f"{name}: {check}", demand.clause, *outcome) for check, outcome in outcomes.items()]


def _accuracy(instrument: Instrument, demand: _Demand) -> tuple[bool | None, str]:
    required = f"{demand.accuracy:g} {demand.unit} or better is required."
    if instrument.accuracy is None:
        return None, f"Give its accuracy; {required}"
    return instrument.accuracy <= demand.accuracy, f"It is good to {instrument.accuracy:g} {demand.unit}; {required}"


def _before(instrument: Instrument, demand: _Demand, served: Span | None, plan: Plan) -> tuple[bool | None, str]:
    if instrument.calibrated is None or served is None:
        return None, "Give the date on which it was calibrated." if served else "The test has no data yet."
    if instrument.due and plan.time_ms(instrument.due) + DAY_MS < served.to_ms:
        return False, f"It served after its calibration fell due on {instrument.due:%Y-%m-%d}."
    calibrated_ms, said = plan.time_ms(instrument.calibrated), f"It was calibrated on {instrument.calibrated:%Y-%m-%d}"
    if calibrated_ms > served.from_ms:
        return False, f"{said}, after it began to serve in the test."
    recent = _within(calibrated_ms, served.from_ms, demand.months_before, plan)
    return recent, f"{said}, {'within' if recent else 'over'} {demand.months_before} month(s) before it began to serve."


def _after(instrument: Instrument, months: int, served: Span | None, plan: Plan) -> tuple[bool | None, str]:
    calibrated = instrument.post_test.calibrated if instrument.post_test else None
    if calibrated is None or served is None:
        return None, f"Calibrate it again within {months} month after the test, and give post_test.calibrated."
    calibrated_ms, said = plan.time_ms(calibrated), f"It was calibrated again on {calibrated:%Y-%m-%d}"
    if calibrated_ms + DAY_MS < served.to_ms:
        return False, f"{said}, before its last reading in the test."
    soon = _within(served.to_ms, calibrated_ms, months, plan)
    return soon, f"{said}, {'within' if soon else 'over'} {months} month after its last reading."


def _within(from_ms: int, to_ms: int, months: int, plan: Plan) -> bool:
    """Certificates carry dates, not times, so the last day counts whole."""
    return months_between(from_ms, to_ms - DAY_MS, plan) < months
