"""The simulated logger's ten-minute records and 1 Hz samples, and the plan that reads them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomlkit

from ingest.simulator.faults import Cap, FalseValue, Frozen, Gap, Icing, MeterReset, Stop, WrongUnit, cup_gain, planted
from ingest.simulator.model import Scenario, Weather, operate, smooth_noise, uniform_noise, weather, white_noise
from stream_calc.arrays import Floats, Ints
from stream_calc.channels import split_statistic
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, HOUR_MS

RECORD_MS = 600_000
SAMPLE_MS = 1000
WAKE_DEG = 65
"""The direction from which the wind passes the turbine before it reaches the mast."""
WAKE_HALF_WIDTH_DEG = 35
_WAKE_DEFICIT = 0.3
_CUP_OFFSET_MPS = 0.25
_METER = "system_energy_kwh"

_Fields = dict[str, Floats]


def records(scenario: Scenario, start_ms: int, end_ms: int) -> Rows:
    """Ten-minute records for the source `segments`, stamped at their start."""
    return _logged(scenario, "segments", _record_fields, start_ms, end_ms, RECORD_MS)


def samples(scenario: Scenario, start_ms: int, end_ms: int, every_ms: int = SAMPLE_MS) -> Rows:
    """Samples for the source `samples`. The power follows each gust without lag."""
    return _logged(scenario, "samples", _sample_fields, start_ms, end_ms, every_ms)


def _record_fields(scenario: Scenario, time_ms: Ints) -> _Fields:
    air = weather(scenario, time_ms + RECORD_MS // 2)
    fields = _readings(scenario, time_ms, air, air.wind_mps, air.direction_deg, cup_noise_mps=0.02)
    spread = np.exp(0.15 * white_noise(scenario.seed, "spread", time_ms))
    for cup in ("wind_speed_1_mps", "wind_speed_2_mps"):
        sd_mps = air.turbulence_mps * spread * (fields[cup] > _CUP_OFFSET_MPS)
        fields[f"{cup}_sd"] = sd_mps
        fields[f"{cup}_min"] = np.maximum(fields[cup] - 2.6 * sd_mps, _CUP_OFFSET_MPS)
        fields[f"{cup}_max"] = fields[cup] + 2.8 * sd_mps
    fields["wind_direction_deg_sd"] = 6 * spread
    return fields


def gusty_wind_mps(scenario: Scenario, time_ms: Ints, air: Weather) -> Floats:
    gusts = smooth_noise(scenario.seed, "gusts", (time_ms - scenario.start_ms) / 1000, 3, 240)
    return np.maximum(air.wind_mps + air.turbulence_mps * gusts, 0)


def _sample_fields(scenario: Scenario, time_ms: Ints) -> _Fields:
    air, age_s = weather(scenario, time_ms), (time_ms - scenario.start_ms) / 1000
    direction_deg = air.direction_deg + 6 * smooth_noise(scenario.seed, "veer", age_s, 3, 240)
    return _readings(scenario, time_ms, air, gusty_wind_mps(scenario, time_ms, air), direction_deg, cup_noise_mps=0.06)


def _readings(
    scenario: Scenario, time_ms: Ints, air: Weather, wind_mps: Floats, direction_deg: Floats, cup_noise_mps: float
) -> _Fields:
    def noise(name: str) -> Floats:
        return white_noise(scenario.seed, name, time_ms)

    def cup(number: int) -> Floats:
        read_mps: Floats = mast_mps * cup_gain(number, scenario.faults, day) + cup_noise_mps * noise(f"cup {number}")
        return read_mps.clip(min=_CUP_OFFSET_MPS)

    day, off_wake = scenario.day(time_ms), np.minimum(np.abs(air.direction_deg - WAKE_DEG) / WAKE_HALF_WIDTH_DEG, 1)
    mast_mps = wind_mps * (1 - _WAKE_DEFICIT * np.cos(off_wake * np.pi / 2) ** 2)
    operation = operate(scenario, time_ms, wind_mps, air.density_kgm3)
    reactive_kvar = 0.12 * operation.power_kw + scenario.turbine.rated_power_kw / 400 * noise("reactive")
    fields = {
        "wind_speed_1_mps": cup(1),
        "wind_speed_2_mps": cup(2),
        "wind_direction_deg": np.round(direction_deg, 1) % 360,
        "power_kw": operation.power_kw,
        "reactive_power_kvar": operation.online * reactive_kvar,
        "air_temperature_c": air.temperature_c + 0.03 * noise("thermometer"),
        "air_pressure_hpa": air.pressure_hpa + 0.05 * noise("barometer"),
    }
    for stop, during in planted(Stop, scenario.faults, day):
        if stop.reads_share:
            fields["power_kw"][during] = (
                stop.reads_share * scenario.turbine.rated_power_kw * (1 + 0.3 * noise("zero"))
            )[during]
    if scenario.has_status:
        fields |= {name: getattr(operation, name) * 1.0 for name in ("online", "turbine_available", "system_available")}
        for stop, during in planted(Stop, scenario.faults, day):
            fields["turbine_available"][during] = not stop.signalled
    if any(cap.signalled for cap, _ in planted(Cap, scenario.faults, day)):
        fields["power_limit_kw"] = operation.limit_kw
    return fields


def _logged(
    scenario: Scenario,
    source: str,
    read: Callable[[Scenario, Ints], _Fields],
    start_ms: int,
    end_ms: int,
    every_ms: int,
) -> Rows:
    """The readings, with the faults of the sensors and the logger."""
    first_ms = min(scenario.start_ms, start_ms) if scenario.has_meter else start_ms  # a meter remembers
    time_ms = np.arange(first_ms, end_ms, every_ms, dtype=np.int64)
    fields, day, faults = read(scenario, time_ms), scenario.day(time_ms), scenario.faults
    if scenario.has_meter:
        fields[_METER] = _meter_kwh(scenario, day, fields["power_kw"] * (every_ms / HOUR_MS))

    def columns_of(channels: tuple[str, ...]) -> list[tuple[str, str, str]]:
        return [(name, *split_statistic(name)) for name in fields if split_statistic(name)[0] in channels]

    vanes = [Frozen(each.from_day, each.to_day, ("wind_direction_deg",)) for each, _ in planted(Icing, faults, day)]
    for frozen, during in planted(Frozen, (*faults, *vanes), day):
        first = read(scenario, np.array([scenario.start_ms + int(frozen.from_day * DAY_MS)]))
        for name, channel, statistic in columns_of(frozen.channels):
            held = fields[name][during][:1] if channel == _METER else first[channel]
            fields[name][during] = 0 if statistic == "_sd" else held
    for wrong, during in planted(WrongUnit, faults, day):
        for name, _, statistic in columns_of((wrong.channel,)):
            fields[name][during] = fields[name][during] * wrong.factor + wrong.offset * (statistic != "_sd")
    for false, during in planted(FalseValue, faults, day):
        hit = during & (uniform_noise(scenario.seed, f"false {false.channels}", time_ms) < false.share)
        for name, _, statistic in columns_of(false.channels):
            fields[name][hit] = 0 * false.value if statistic == "_sd" else false.value
    sent = time_ms >= start_ms
    for _, during in planted(Gap, faults, day):
        sent &= ~during
    return Rows(source, time_ms[sent], {name: np.round(values[sent], 2) for name, values in fields.items()})


def _meter_kwh(scenario: Scenario, day: Floats, energy_kwh: Floats) -> Floats:
    reading_kwh: Floats = 100 * scenario.turbine.rated_power_kw + energy_kwh.cumsum()
    for reset, during in planted(MeterReset, scenario.faults, day):
        reading_kwh[during] = np.fmod(reading_kwh[during] - reading_kwh[during][:1], reset.rollover_kwh)
    return reading_kwh


def write_plan(scenario: Scenario, folder: Path, more_tables: str = "") -> Path:
    """Write the plan and its reference curve into `folder`, and return the plan's path."""
    turbine = scenario.turbine
    points = np.column_stack([turbine.speeds_mps, turbine.curve_kw])
    np.savetxt(folder / "simulated-curve.csv", points, "%g", ",", header="wind_speed_mps,power_kw", comments="")
    invalid_deg = WAKE_HALF_WIDTH_DEG + 10
    plan = {
        "turbine": {"id": scenario.turbine_id, **turbine.plan_table()},
        "site": {
            "mast_distance_m": round(2.78 * turbine.rotor_diameter_m),
            "mast_bearing_deg": WAKE_DEG + 180,
            "anemometer_height_m": turbine.hub_height_m,
            "invalid_sectors_deg": [[WAKE_DEG - invalid_deg, WAKE_DEG + invalid_deg]],
        },
        "reference": {"power_curve": "simulated-curve.csv", "weibull_scale_mps": 8.9, "weibull_shape": 2.1},
        "duration": {"class_wind_speed_mps": 7.5},
    }
    path = folder / f"{scenario.turbine_id}.toml"
    path.write_text(tomlkit.dumps(plan) + more_tables, encoding="utf-8")
    return path
