"""Wind speed and power normalised to one air density, and their sums by bin."""

from typing import Literal

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.plan import Plan

NO_FIT_SEGMENT = (
    "Supply power, and wind from each of site.anemometers, for time in which the turbine is operational and the"
    " wind's sector valid."
)
_HANDBOOK_SHARE_OF_RATED = 0.7


def normalisation(plan: Plan) -> Literal["wind_speed", "power", "handbook"]:
    if plan.turbine.regulation == "stall":
        return "power"
    return "handbook" if plan.iec.normalisation == "handbook" else "wind_speed"


def normalised(
    wind_mps: Floats, power_kw: Floats, density_kgm3: Floats, to_kgm3: float, plan: Plan
) -> tuple[Floats, Floats]:
    """Stall scales the power, and pitch the wind speed. The handbook takes pitch as stall below 70 % of rated."""
    ratio = density_kgm3 / to_kgm3
    limits_kw = {"wind_speed": -np.inf, "power": np.inf}
    limit_kw = limits_kw.get(normalisation(plan), _HANDBOOK_SHARE_OF_RATED * (plan.turbine.rated_power_kw or 0))
    by_power = power_kw < limit_kw
    return np.where(by_power, wind_mps, wind_mps * np.cbrt(ratio)), np.where(by_power, power_kw / ratio, power_kw)


def binned(months: Ints | int, wind_mps: Floats, power_kw: Floats, width_mps: float, **more: Floats) -> KeyedSums:
    keys = pair_keys(months, centred_bin(wind_mps.clip(min=0), width_mps))
    return KeyedSums.of(keys, wind_mps=wind_mps, power_kw=power_kw, power_kw2=power_kw**2, **more)
