"""The density-normalised bins of La Haute Borne, as an analyst would get them. It runs in the peers' environment.

python binning.py pandas|openoa FILE
"""

import sys

import numpy as np
import pandas as pd

HUB_PRESSURE_PA = 95_564  # the standard atmosphere at 411 + 80 m


def main(program: str, path: str) -> None:
    data = pd.read_csv(path, usecols=["Date_time", "P_avg", "Ws_avg", "Ot_avg", "Wa_avg"])
    data.index = pd.to_datetime(data.pop("Date_time"), utc=True, format="ISO8601")
    data = data[~data.index.duplicated()].dropna()
    density_kgm3 = HUB_PRESSURE_PA / (287.05 * (data["Ot_avg"] + 273.15))
    wind_mps = data["Ws_avg"] * (density_kgm3 / 1.225) ** (1 / 3)
    if program == "openoa":
        from openoa.utils.power_curve import IEC

        curve = IEC(wind_mps, data["P_avg"], bin_width=0.5, windspeed_start=0.25, windspeed_end=30.25)
        print(curve(np.arange(0.5, 20, 0.5)))
    else:
        print(data["P_avg"].groupby(np.floor(wind_mps * 2 + 0.5) / 2).agg(["count", "mean"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
