"""The simulated weather and operation, and the scenario whose values the calculation should find again."""

import zlib
from dataclasses import dataclass

import numpy as np

from ingest.simulator.faults import Cap, Fault, Icing, Loss, Stop, planted
from ingest.simulator.turbines import LARGE_PITCH, Turbine
from stream_calc.arrays import Floats, Ints, Mask

_WAVES = 40

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
YEAR_S = 365.25 * DAY_S

_STANDBY_SHARE = -0.003
_FROST_C = -3.0


@dataclass(frozen=True, slots=True)
class Scenario:
    """The true values of a simulated test. By default a healthy turbine on its reference curve, from 2025-01-01."""

    seed: int = 1
    turbine_id: str = "simulated"
    start_ms: int = 1_735_689_600_000
    energy_ratio: float = 1.0
    """The true Test Energy Ratio at the start."""
    loss_percent_a_year: float = 0.0
    stops_a_month: float = 0.0
    grid_outages_a_month: float = 0.0
    faults: tuple[Fault, ...] = ()
    turbine: Turbine = LARGE_PITCH
    has_status: bool = True
    """Whether the logger sends `online` and the two availability signals."""
    has_meter: bool = False

    def day(self, time_ms: Ints) -> Floats:
        """Days since the start, with fractions."""
        return (time_ms - self.start_ms) / 1000 / DAY_S


def _stream_seed(seed: int, name: str) -> int:
    return seed << 32 | zlib.crc32(name.encode())


def uniform_noise(seed: int, name: str, index: Ints) -> Floats:
    """An independent value in (0, 1) for each index, from the SplitMix64 mixing function."""
    state = index.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(_stream_seed(seed, name))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    bits = (state ^ (state >> np.uint64(31))) >> np.uint64(12)
    share: Floats = (bits + 0.5) / 2.0**52
    return share


def white_noise(seed: int, name: str, index: Ints) -> Floats:
    """An independent standard normal value for each index (Box-Muller)."""
    radius = np.sqrt(-2 * np.log(uniform_noise(seed, f"{name} radius", index)))
    normal: Floats = radius * np.cos(2 * np.pi * uniform_noise(seed, f"{name} angle", index))
    return normal


def smooth_noise(seed: int, name: str, time_s: Floats, shortest_s: float, longest_s: float) -> Floats:
    """A near-normal process of unit variance: waves of random period and phase, with Kolmogorov's spectrum."""
    random = np.random.default_rng(_stream_seed(seed, name))
    periods_s = shortest_s * (longest_s / shortest_s) ** ((np.arange(_WAVES) + random.random(_WAVES)) / _WAVES)
    amplitudes = periods_s ** (1 / 3)
    amplitudes /= np.sqrt(np.sum(amplitudes**2) / 2)
    total = np.zeros(len(time_s))
    for period_s, amplitude, phase in zip(periods_s, amplitudes, random.random(_WAVES), strict=True):
        turns = time_s / period_s + phase
        total += amplitude * np.sin((2 * np.pi * (turns - np.floor(turns))).astype(np.float32))
    return total


@dataclass(frozen=True, slots=True)
class Weather:
    wind_mps: Floats
    direction_deg: Floats
    temperature_c: Floats
    pressure_hpa: Floats

    @property
    def density_kgm3(self) -> Floats:
        return self.pressure_hpa * 100 / (287.05 * (self.temperature_c + 273.15))

    @property
    def turbulence_mps(self) -> Floats:
        """The wind's standard deviation within ten minutes."""
        return 0.08 * self.wind_mps + 0.25 * np.minimum(self.wind_mps / 2, 1)


def weather(scenario: Scenario, time_ms: Ints) -> Weather:
    age_s = (time_ms - scenario.start_ms) / 1000
    winter = np.cos(2 * np.pi * (time_ms / 1000 - 20 * DAY_S) / YEAR_S)
    afternoon = np.cos(2 * np.pi * (time_ms / 1000 - 14 * HOUR_S) / DAY_S)

    def fronts(name: str, shortest_s: float) -> Floats:
        return smooth_noise(scenario.seed, name, age_s, shortest_s, 12 * DAY_S)

    from_east_mps = -4.2 + 5.3 * fronts("east", 1.5 * HOUR_S)
    from_north_mps = -2.0 + 5.3 * fronts("north", 1.5 * HOUR_S)
    temperature_c = 11 - 9 * winter + 2.5 * afternoon + 2.5 * fronts("temperature", 3 * HOUR_S)
    for _, during in planted(Icing, scenario.faults, scenario.day(time_ms)):
        temperature_c[during] = _FROST_C + afternoon[during]
    return Weather(
        wind_mps=np.hypot(from_east_mps, from_north_mps) * (1 + 0.12 * winter),
        direction_deg=np.degrees(np.arctan2(from_east_mps, from_north_mps)) % 360,
        temperature_c=temperature_c,
        pressure_hpa=1000 + 8 * fronts("pressure", 12 * HOUR_S),
    )


@dataclass(frozen=True, slots=True)
class Operation:
    power_kw: Floats
    turbine_available: Mask
    system_available: Mask
    online: Mask
    limit_kw: Floats
    """The limit that the turbine signals."""


def operate(scenario: Scenario, time_ms: Ints, wind_mps: Floats, density_kgm3: Floats) -> Operation:
    turbine, age_s, day = scenario.turbine, (time_ms - scenario.start_ms) / 1000, scenario.day(time_ms)
    turbine_available = ~_stopped(scenario.seed, "turbine", age_s, scenario.stops_a_month)
    for _, during in planted(Stop, scenario.faults, day):
        turbine_available &= ~during
    system_available = ~_stopped(scenario.seed, "grid", age_s, scenario.grid_outages_a_month)
    reference_kw = turbine.power_kw(wind_mps, density_kgm3)
    online = turbine_available & system_available & (reference_kw > 0) & (wind_mps <= turbine.cut_out_mps)
    health = scenario.energy_ratio * (1 - scenario.loss_percent_a_year / 100 * age_s / YEAR_S)
    for loss, during in planted(Loss, scenario.faults, day):
        health[during] *= 1 - loss.share
    # Shear and yaw error move the output for hours at a time; at rated power the controller hides them.
    inflow_sd = 0.05 * (1 - 0.95 * np.minimum(reference_kw / turbine.rated_power_kw, 1))
    inflow = inflow_sd * smooth_noise(scenario.seed, "inflow", age_s, 1300, 8 * HOUR_S)
    power_kw = np.where(online, reference_kw * health * (1 + inflow), _STANDBY_SHARE * turbine.rated_power_kw)
    limit_kw = np.full(len(day), turbine.rated_power_kw, dtype=np.float64)
    for cap, during in planted(Cap, scenario.faults, day):
        cap_kw = cap.share * turbine.rated_power_kw
        held_kw = cap_kw * (1 + 0.001 * white_noise(scenario.seed, "controller", time_ms[during]))
        power_kw[during] = np.minimum(power_kw[during], held_kw)
        limit_kw[during & cap.signalled] = cap_kw
    return Operation(power_kw, turbine_available, system_available, online, limit_kw)


def _stopped(seed: int, name: str, age_s: Floats, stops_a_month: float) -> Mask:
    """At most one stop a day, of 1 to 12 whole hours."""
    day, hour = np.divmod((age_s // HOUR_S).astype(np.int64), 24)
    first_hour = np.floor(12 * uniform_noise(seed, f"{name} start", day))
    hours = np.ceil(12 * uniform_noise(seed, f"{name} length", day))
    happens = uniform_noise(seed, f"{name} stop", day) < stops_a_month * 12 * DAY_S / YEAR_S
    stopped: Mask = happens & (first_hour <= hour) & (hour < first_hour + hours)
    return stopped
