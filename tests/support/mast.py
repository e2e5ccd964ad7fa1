"""Records and samples of a healthy mast, in which a test plants one fault."""

import random

import numpy as np

from stream_calc.analysis import analyse
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, to_ms

CUP_1, CUP_2, VANE = "wind_speed_1_mps", "wind_speed_2_mps", "wind_direction_deg"
START_MS = 1_577_836_800_000  # 2020-01-01
RECORD_MS = 600_000
LATER_MS = START_MS + 1500 * DAY_MS


def plan_with(**tables):
    return Plan.model_validate({"turbine": {"id": "t1", "rated_power_kw": 2000}} | tables)


def healthy(count):
    """Columns for so many records: 8 m/s from the west, in mild air."""
    noise = np.random.default_rng(5).normal(size=(7, count))
    wind_mps = 8 + 0.5 * noise[0]
    columns = {CUP_1: wind_mps + 0.02 * noise[1], CUP_2: wind_mps + 0.02 * noise[2], VANE: 270 + 5 * noise[3]}
    for cup in (CUP_1, CUP_2):
        columns |= {f"{cup}_sd": np.full(count, 0.8), f"{cup}_max": columns[cup] + 2.4}
    return columns | {
        f"{VANE}_sd": np.full(count, 6.0),
        "power_kw": 700 + 100 * noise[0],
        "air_temperature_c": 12 + 0.2 * noise[4],
        "air_pressure_hpa": 1005 + 0.3 * noise[5],
        "logger_battery_v": 12.8 + 0.02 * noise[6],
    }


def plant(columns, where, **values):
    for name, value in values.items():
        columns.setdefault(name, np.full(len(columns[CUP_1]), np.nan))[where] = value
    return columns


def still(cup, value_mps):
    return {cup: value_mps, f"{cup}_sd": 0, f"{cup}_max": value_mps}


def records_of(columns):
    return Rows("segments", START_MS + RECORD_MS * np.arange(len(columns[CUP_1])), columns)


def alerts_in(columns, **tables):
    return analyse(plan_with(**tables), lambda: [records_of(columns)], [], LATER_MS).results.alerts


def edge(moment):
    """The number of the record that starts at this time."""
    return moment and (to_ms(moment) - START_MS) / RECORD_MS


def record_messages(first, count, **changes):
    """Agreeing records as JSON rows."""
    return [
        {"time": (START_MS + number * RECORD_MS) // 1000, CUP_1: 8 + number / 100, CUP_2: 8 + number / 100} | changes
        for number in range(first, first + count)
    ]


def sample_messages(from_s, count, wind_mps=8.0, **changes):
    """Gusty samples at 1 Hz as JSON rows. Each depends on its time alone."""
    rows = []
    for time_s in range(from_s, from_s + count):
        gauss = random.Random(time_s).gauss
        gust_mps = gauss(wind_mps, wind_mps / 10)
        readings = {CUP_1: gauss(gust_mps, 0.05), CUP_2: gauss(gust_mps, 0.05), VANE: gauss(270, 6)}
        readings["power_kw"] = 1.4 * gust_mps**3
        rows.append({"time": time_s, **{name: round(value, 2) for name, value in readings.items()}, **changes})
    return rows
