"""A 2 MW pitch-regulated turbine that ages, and now and then stops."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.simulator.scenario import Scenario
from ingest.simulator.weather import DAY_S, HOUR_S, YEAR_S, Floats, smooth, uniform

RATED_POWER_KW = 2000
CUT_IN_MPS = 3.0
CUT_OUT_MPS = 25.0
ROTOR_DIAMETER_M = 90
STANDBY_KW = -6.0

CURVE_MPS = np.arange(CUT_IN_MPS, CUT_OUT_MPS + 0.25, 0.5)
_unlimited_kw = 0.45 * 0.5 * 1.225 * np.pi * (ROTOR_DIAMETER_M / 2) ** 2 * (CURVE_MPS**3 - CUT_IN_MPS**3) / 1000
CURVE_KW = np.round(_unlimited_kw / (1 + (_unlimited_kw / RATED_POWER_KW) ** 6) ** (1 / 6))
"""The reference curve at 1.225 kg/m3: a power coefficient of 0.45, rounded off at rated power."""


@dataclass(frozen=True, slots=True)
class Operation:
    power_kw: Floats
    turbine_available: NDArray[np.bool_]
    system_available: NDArray[np.bool_]
    online: NDArray[np.bool_]


def operate(scenario: Scenario, time_ms: NDArray[np.int64], wind_mps: Floats, density_kgm3: Floats) -> Operation:
    age_s = (time_ms - scenario.start_ms) / 1000
    turbine_available = ~_stopped(scenario.seed, "turbine", age_s, scenario.stops_a_month)
    system_available = ~_stopped(scenario.seed, "grid", age_s, scenario.grid_outages_a_month)
    reference_kw = np.interp(wind_mps * np.cbrt(density_kgm3 / 1.225), CURVE_MPS, CURVE_KW)
    online = turbine_available & system_available & (reference_kw > 0) & (wind_mps <= CUT_OUT_MPS)
    health = scenario.energy_ratio * (1 - scenario.loss_percent_a_year / 100 * age_s / YEAR_S)
    # Shear and yaw error move the output for hours at a time; at rated power the controller hides them.
    inflow = (
        0.05 * (1 - 0.95 * reference_kw / RATED_POWER_KW) * smooth(scenario.seed, "inflow", age_s, 1300, 8 * HOUR_S)
    )
    power_kw = np.where(online, reference_kw * health * (1 + inflow), STANDBY_KW)
    return Operation(power_kw, turbine_available, system_available, online)


def _stopped(seed: int, name: str, age_s: Floats, stops_a_month: float) -> NDArray[np.bool_]:
    """At most one stop a day, of 1 to 12 whole hours."""
    day, hour = np.divmod((age_s // HOUR_S).astype(np.int64), 24)
    first_hour = np.floor(12 * uniform(seed, f"{name} start", day))
    hours = np.ceil(12 * uniform(seed, f"{name} length", day))
    happens = uniform(seed, f"{name} stop", day) < stops_a_month * 12 * DAY_S / YEAR_S
    stopped: NDArray[np.bool_] = happens & (first_hour <= hour) & (hour < first_hour + hours)
    return stopped
