"""Write the tutorial's data beside this script: a made-up reference curve, and a made-up week from a logger.

The turbine makes 98 % of its reference power, so the true Test Energy Ratio is 0.98. It is curtailed once, and one
cup sticks once. The script uses no part of windwatch, so the tutorial's test can hold the result against that truth.
"""

import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
TRUE_RATIO = 0.98
CURTAILED = datetime(2026, 3, 4, 8, tzinfo=UTC), datetime(2026, 3, 4, 16, tzinfo=UTC)
STUCK = datetime(2026, 3, 6, 2, tzinfo=UTC), datetime(2026, 3, 6, 6, tzinfo=UTC)
SPEEDS_MPS = range(3, 26)
POWERS_KW = [0, 80, 190, 350, 570, 860, 1200, 1540, 1810, 1950] + [2000] * 13
HEADER = """\
"TOA5","SIMULATED","CR1000X","0","CR1000X.Std.07","CPU:tutorial.CR1X","0","TenMin"
"TIMESTAMP","RECORD","WS80A_Avg","WS80A_Std","WS80B_Avg","WS80B_Std","WD78_Avg","AirTC_Avg","BP_Avg","Power_Avg"
"TS","RN","m/s","m/s","m/s","m/s","deg","Deg C","hPa","kW"
"","","Avg","Std","Avg","Std","Avg","Avg","Avg","Avg"
"""


def records():
    noise = random.Random(1).gauss
    gust_mps = 0.0
    for number in range(7 * 144):
        start, days = datetime(2026, 3, 2, tzinfo=UTC) + timedelta(minutes=10 * number), number / 144
        gust_mps = 0.9 * gust_mps + noise(0, 0.35)
        wind_mps = 8.8 + 3.2 * math.sin(2.9 * days + 1) + 1.4 * math.sin(7.3 * days) + gust_mps
        direction_deg = (255 + 25 * math.sin(1.1 * days) + 55 * math.sin(5.1 * days) + noise(0, 4)) % 360
        temperature_c = 9 - 3 * math.cos(2 * math.pi * (days - 0.1)) + noise(0, 0.2)
        pressure_hpa = 996 + 7 * math.sin(0.9 * days) + noise(0, 0.1)
        density_kgm3 = 100 * pressure_hpa / (287.05 * (temperature_c + 273.15))
        reference_kw = np.interp(wind_mps * (density_kgm3 / 1.225) ** (1 / 3), SPEEDS_MPS, POWERS_KW)
        power_kw = TRUE_RATIO * reference_kw * (1 + noise(0, 0.05 if reference_kw < 1900 else 0.005))
        if CURTAILED[0] <= start < CURTAILED[1]:
            power_kw = min(power_kw, 600 + noise(0, 3))
        deviation_mps = wind_mps * noise(0.11, 0.012)
        cups = [f"{wind_mps + noise(0, 0.04):.2f},{deviation_mps + noise(0, 0.01):.2f}" for _ in "AB"]
        if STUCK[0] <= start < STUCK[1]:
            cups[1] = "0.21,0.00"
        yield (
            f'"{start + timedelta(minutes=10):%Y-%m-%d %H:%M:%S}",{number},{",".join(cups)},'
            f"{direction_deg:.1f},{temperature_c:.1f},{pressure_hpa:.1f},{power_kw:.1f}\n"
        )


if __name__ == "__main__":
    curve = "".join(f"{speed},{power}\n" for speed, power in zip(SPEEDS_MPS, POWERS_KW, strict=True))
    (FOLDER / "curve.csv").write_text("wind_speed_mps,power_kw\n" + curve)
    (FOLDER / "logger.dat").write_text(HEADER + "".join(records()))
