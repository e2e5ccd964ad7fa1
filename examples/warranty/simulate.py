"""Write the example's data beside this script: a made-up site, measured before and after its turbine is built.

The turbine makes 97 % of its guaranteed power. The wind at its position is up to 4 % stronger than at the mast,
depending on the direction, and the wakes of layout.csv spoil some directions. The script uses no part of windwatch, so
the guide's test can hold the result against that truth.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
TRUE_RATIO = 0.97
SPEEDS_MPS = np.arange(3, 26)
POWERS_KW = [0, 80, 190, 350, 570, 860, 1200, 1540, 1810, 1950] + [2000] * 13
HUB_M, RADIUS_M, HEIGHTS_M = 80, 45, np.array([45, 80, 115])
MAST_WAKES_DEG, TURBINE_WAKES_DEG = ((45, 105), (140, 160)), ((5, 35), (150, 190))


def weather(days, seed):
    """The wind at the mast, its direction, and the wind at the turbine's position."""
    random, count = np.random.default_rng(seed), days * 144
    memory = np.exp(-np.arange(150) / 25)
    east, north = (
        np.convolve(random.normal(size=count + 149), memory, "valid") / np.sqrt(memory @ memory) for _ in "xy"
    )
    mast_mps = np.hypot(4.2 * east - 7, 2.2 * north - 2)
    direction_deg = np.degrees(np.arctan2(4.2 * east - 7, 2.2 * north - 2)) % 360
    speed_up = 1.025 + 0.015 * np.cos(np.radians(2 * (direction_deg - 250)))
    return random, mast_mps, direction_deg, speed_up * mast_mps * random.normal(1, 0.012, count)


def in_wake(direction_deg, arcs_deg):
    return np.any([(direction_deg >= start) & (direction_deg < end) for start, end in arcs_deg], axis=0)


def write(name, start, columns):
    stamps = (start + timedelta(minutes=10 * row) for row in range(10**6))
    rows = zip(*([f"{value:.{digits}f}" for value in values] for values, digits in columns.values()), strict=True)
    lines = (f"{stamp:%Y-%m-%dT%H:%MZ},{','.join(row)}\n" for row, stamp in zip(rows, stamps, strict=False))
    (FOLDER / name).write_text(f"time,{','.join(columns)}\n" + "".join(lines))


def before_the_turbine():
    _, mast_mps, direction_deg, turbine_mps = weather(days=40, seed=1)
    columns = {"WS80": (mast_mps, 2), "WD78": (direction_deg, 0), "WS80_Temporary": (turbine_mps, 2)}
    write("two-masts.csv", datetime(2025, 1, 6, tzinfo=UTC), columns)


def with_the_turbine():
    random, mast_mps, direction_deg, turbine_mps = weather(days=16, seed=2)
    count, days = len(mast_mps), np.arange(len(mast_mps)) / 144
    shear = 0.18 + 0.1 * np.cos(2 * np.pi * days) + random.normal(0, 0.03, count)
    temperature_c, pressure_hpa = 8 - 3 * np.cos(2 * np.pi * days), 985 + 8 * np.sin(0.9 * days)
    density_kgm3 = 100 * pressure_hpa / (287.05 * (temperature_c + 273.15))
    across = np.linspace(-1, 1, 201)
    cubes = (1 + across * RADIUS_M / HUB_M) ** (3 * shear[:, None])
    rotor_mps = turbine_mps * np.cbrt(np.average(cubes, axis=1, weights=np.sqrt(1 - across**2)))
    rotor_mps *= np.where(in_wake(direction_deg, TURBINE_WAKES_DEG), 0.85, 1)
    mast_mps = mast_mps * np.where(in_wake(direction_deg, MAST_WAKES_DEG), 0.8, 1)
    reference_kw = np.interp(rotor_mps * np.cbrt(density_kgm3 / 1.225), SPEEDS_MPS, POWERS_KW)
    power_kw = TRUE_RATIO * reference_kw * random.normal(1, np.where(reference_kw < 1900, 0.04, 0.004))
    power_kw[(days >= 6.3) & (days < 6.7)] = -4  # a stop for service
    columns = {f"WS{height}": (mast_mps * (height / HUB_M) ** shear, 2) for height in HEIGHTS_M}
    columns |= {"WS80_SD": (mast_mps * random.normal(0.11, 0.02, count), 2), "WD78": (direction_deg, 0)}
    columns |= {"Temp": (temperature_c, 1), "Pressure": (pressure_hpa, 1), "Power": (power_kw, 1)}
    write("mast.csv", datetime(2025, 10, 6, tzinfo=UTC), columns)


if __name__ == "__main__":
    curve = "".join(f"{speed},{power}\n" for speed, power in zip(SPEEDS_MPS, POWERS_KW, strict=True))
    (FOLDER / "guaranteed-curve.csv").write_text("wind_speed_mps,power_kw\n" + curve)
    before_the_turbine()
    with_the_turbine()
