"""The simulated logger's ten-minute records and 1 Hz samples, and the plan that reads them."""

from pathlib import Path

import numpy as np
import tomlkit

from ingest.simulator import model
from ingest.simulator.model import DAY_S, Scenario, Weather, operate, smooth_noise, weather, white_noise
from stream_calc.arrays import Floats, Ints
from stream_calc.rows import Rows

RECORD_MS = 600_000
WAKE_DEG = 65
"""The direction from which the wind passes the turbine before it reaches the mast."""
WAKE_HALF_WIDTH_DEG = 35
_WAKE_DEFICIT = 0.3
_CUP_OFFSET_MPS = 0.25


def records(scenario: Scenario, start_ms: int, end_ms: int) -> Rows:
    """Ten-minute records for the source `segments`, stamped at their start."""
    time_ms = np.arange(start_ms, end_ms, RECORD_MS, dtype=np.int64)
    air = weather(scenario, time_ms + RECORD_MS // 2)
    fields = _readings(scenario, time_ms, air, air.wind_mps, air.direction_deg, cup_noise_mps=0.02)
    spread = np.exp(0.15 * white_noise(scenario.seed, "spread", time_ms))
    for cup in ("wind_speed_1_mps", "wind_speed_2_mps"):
        sd_mps = air.turbulence_mps * spread * (fields[cup] > _CUP_OFFSET_MPS)
        fields[f"{cup}_sd"] = sd_mps
        fields[f"{cup}_min"] = np.maximum(fields[cup] - 2.6 * sd_mps, _CUP_OFFSET_MPS)
        fields[f"{cup}_max"] = fields[cup] + 2.8 * sd_mps
    fields["wind_direction_deg_sd"] = 6 * spread
    return _rows("segments", time_ms, fields)


def samples(scenario: Scenario, start_ms: int, end_ms: int) -> Rows:
    """A sample each second for the source `samples`. The power follows each gust without lag."""
    time_ms = np.arange(start_ms, end_ms, 1000, dtype=np.int64)
    age_s = (time_ms - scenario.start_ms) / 1000
    air = weather(scenario, time_ms)
    wind_mps = np.maximum(air.wind_mps + air.turbulence_mps * smooth_noise(scenario.seed, "gusts", age_s, 3, 240), 0)
    direction_deg = air.direction_deg + 6 * smooth_noise(scenario.seed, "veer", age_s, 3, 240)
    return _rows("samples", time_ms, _readings(scenario, time_ms, air, wind_mps, direction_deg, cup_noise_mps=0.06))


def _readings(
    scenario: Scenario, time_ms: Ints, air: Weather, wind_mps: Floats, direction_deg: Floats, cup_noise_mps: float
) -> dict[str, Floats]:
    def noise(name: str) -> Floats:
        return white_noise(scenario.seed, name, time_ms)

    def cup(name: str, gain: Floats | float) -> Floats:
        read_mps: Floats = mast_mps * gain + cup_noise_mps * noise(name)
        return read_mps.clip(min=_CUP_OFFSET_MPS)

    off_wake = np.minimum(np.abs(air.direction_deg - WAKE_DEG) / WAKE_HALF_WIDTH_DEG, 1)
    mast_mps = wind_mps * (1 - _WAKE_DEFICIT * np.cos(off_wake * np.pi / 2) ** 2)
    operation = operate(scenario, time_ms, wind_mps, air.density_kgm3)
    return {
        "wind_speed_1_mps": cup("cup 1", 1.0),
        "wind_speed_2_mps": cup("cup 2", _second_cup_gain(scenario, time_ms)),
        "wind_direction_deg": np.round(direction_deg, 1) % 360,
        "power_kw": operation.power_kw,
        "reactive_power_kvar": operation.online * (0.12 * operation.power_kw + 5 * noise("reactive")),
        "air_temperature_c": air.temperature_c + 0.03 * noise("thermometer"),
        "air_pressure_hpa": air.pressure_hpa + 0.05 * noise("barometer"),
        "online": operation.online.astype(float),
        "turbine_available": operation.turbine_available.astype(float),
        "system_available": operation.system_available.astype(float),
    }


def _second_cup_gain(scenario: Scenario, time_ms: Ints) -> Floats:
    day = (time_ms - scenario.start_ms) / 1000 / DAY_S
    gain = np.ones(len(time_ms))
    for fault in scenario.cup_faults:
        gain[(fault.from_day <= day) & (day < fault.to_day)] *= fault.gain
    return gain


def _rows(source: str, time_ms: Ints, fields: dict[str, Floats]) -> Rows:
    return Rows(source, time_ms, {name: np.round(values, 2) for name, values in fields.items()})


def write_plan(scenario: Scenario, folder: Path, more_tables: str = "") -> Path:
    """Write the plan and its reference curve into `folder`, and return the plan's path."""
    points = np.column_stack([model.CURVE_MPS, model.CURVE_KW])
    np.savetxt(folder / "simulated-curve.csv", points, "%g", ",", header="wind_speed_mps,power_kw", comments="")
    invalid_deg = WAKE_HALF_WIDTH_DEG + 10
    plan = {
        "turbine": {
            "id": scenario.turbine_id,
            "rated_power_kw": model.RATED_POWER_KW,
            "regulation": "pitch",
            "cut_in_mps": model.CUT_IN_MPS,
            "cut_out_mps": model.CUT_OUT_MPS,
            "rotor_diameter_m": model.ROTOR_DIAMETER_M,
            "hub_height_m": 80,
        },
        "site": {
            "mast_distance_m": 250,
            "mast_bearing_deg": WAKE_DEG + 180,
            "anemometer_height_m": 80,
            "invalid_sectors_deg": [[WAKE_DEG - invalid_deg, WAKE_DEG + invalid_deg]],
        },
        "reference": {"power_curve": "simulated-curve.csv", "weibull_scale_mps": 8.9, "weibull_shape": 2.1},
        "duration": {"class_wind_speed_mps": 7.5},
    }
    path = folder / f"{scenario.turbine_id}.toml"
    path.write_text(tomlkit.dumps(plan) + more_tables, encoding="utf-8")
    return path
