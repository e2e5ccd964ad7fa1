"""A simulated farm's ten-minute records, with wakes, stops, curtailment and changes in output, and the truth of each.

A longer run begins with the records of a shorter one, so a demo can go on where it ended.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.formulas.sectors import Position, position_at
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, MINUTE_MS

RECORD_MS = 10 * MINUTE_MS
RATED_KW, DIAMETER_M = 2000, 90
RUNNING, FAULT, SERVICE, GRID = 0, 310, 120, 510
"""Status codes."""

_A_DAY = DAY_MS // RECORD_MS
_CORNER = Position(55.0, 9.0)
_IN_A_ROW, _APART_M, _ROWS_APART_M = 10, 450, 2000
_SPEEDS_MPS = np.arange(3, 25.5, 0.5)
_POWERS_KW = RATED_KW * np.tanh(((_SPEEDS_MPS**3 - 27) / (11.5**3 - 27)) ** 3) ** (1 / 3)

_PLAN = """[turbine]
id = "{farm}"
cut_in_mps = 3
cut_out_mps = 25

[farm]
turbines = "{farm}-turbines.csv"

[site]
anemometers = 1

[reference]
power_curve = "{farm}-curve.csv"
weibull_scale_mps = 8
weibull_shape = 2

[[sources]]
name = "scada"
kind = "segments"
topic = "wind/{farm}/scada"
where = {{ turbine = "{{id}}" }}

[sources.status_codes]
column = "status"

[sources.status_codes.categories]
full_performance = [0]
scheduled_maintenance = [120]
forced_outage = [310]
out_of_electrical_specification = [510]
"""


class Event(NamedTuple):
    from_day: float
    to_day: float
    status: int = FAULT
    limit_kw: float | None = None
    """With a limit, the turbine runs on, curtailed."""


class Change(NamedTuple):
    """A step in a turbine's power, and a trend. Its anemometer follows both, so that its own curve shows neither."""

    step_day: float = 0
    step_percent: float = 0
    percent_a_year: float = 0


class TurbineRecords(NamedTuple):
    rows: Rows
    free_power_kw: Floats
    """What it would have given without its events."""


@dataclass(frozen=True)
class SimulatedFarm:
    """Turbines in rows from north to south, five diameters apart."""

    id: str = "farm"
    turbines: int = 4
    seed: int = 1
    scatter_percent: float = 1.5
    """Of each turbine's ten-minute wind around the farm's. Power scatters three times as much."""
    start_ms: int = 1_735_689_600_000
    events: Mapping[int, tuple[Event, ...]] = field(default_factory=dict)
    changes: Mapping[int, Change] = field(default_factory=dict)
    """Both are by the turbine's number, from 1."""

    def name(self, number: int) -> str:
        return f"{self.id}-{number}"

    def write_plan(self, folder: Path, more: str = "") -> Path:
        lines = ["name,latitude,longitude,rotor_diameter_m,rated_power_kw"]
        for index in range(self.turbines):
            row_start = position_at(_CORNER, distance_m=index // _IN_A_ROW * _ROWS_APART_M, bearing_deg=90)
            place = position_at(row_start, distance_m=index % _IN_A_ROW * _APART_M, bearing_deg=180)
            lines.append(f"{self.name(index + 1)},{place[0]:.6f},{place[1]:.6f},{DIAMETER_M},{RATED_KW}")
        (folder / f"{self.id}-turbines.csv").write_text("\n".join(lines) + "\n")
        curve = "".join(f"{mps:g},{kw:.1f}\n" for mps, kw in zip(_SPEEDS_MPS, _POWERS_KW, strict=True))
        (folder / f"{self.id}-curve.csv").write_text(f"wind_speed_mps,power_kw\n{curve}")
        path = folder / f"{self.id}.toml"
        path.write_text(_PLAN.format(farm=self.id) + more)
        return path

    def records(self, number: int, days: float) -> TurbineRecords:
        count, change = round(days * _A_DAY), self.changes.get(number, Change())
        day = np.arange(count) / _A_DAY
        wind_mps, direction_deg = self._wind_at(number, day)
        gain = 1 + (change.step_percent * (day >= change.step_day) + change.percent_a_year * day / 365.25) / 100
        free_kw = np.minimum(gain * np.interp(wind_mps, _SPEEDS_MPS, _POWERS_KW, right=0), RATED_KW)
        power_kw, status, limit_kw = free_kw.copy(), np.full(count, float(RUNNING)), np.full(count, float(RATED_KW))
        for event in self.events.get(number, ()):
            during = (day >= event.from_day) & (day < event.to_day)
            if event.limit_kw is None:
                power_kw[during], status[during] = 0, event.status
            else:
                power_kw[during], limit_kw[during] = power_kw[during].clip(max=event.limit_kw), event.limit_kw
        nacelle_mps = wind_mps * np.cbrt(gain) * (1 + 0.015 * self._noise((number, 3), count, 0.1))
        time_ms: Ints = self.start_ms + np.arange(count) * RECORD_MS
        fields = {
            "turbine": np.full(count, self.name(number), dtype=object),
            "power_kw": power_kw.round(1),
            "power_limit_kw": limit_kw,
            "wind_speed_1_mps": nacelle_mps.round(2),
            "wind_direction_deg": (direction_deg + 3 * self._noise((number, 4), count, 0.2)).round(1) % 360,
            "air_density_kgm3": np.full(count, 1.225),
            "status": status,
        }
        return TurbineRecords(Rows("scada", time_ms, fields), free_kw)

    def _wind_at(self, number: int, day: Floats) -> tuple[Floats, Floats]:
        """The farm's wind, with this turbine's terrain, the wakes along its row, and eddies of minutes and of days."""
        count, place = len(day), (number - 1) % _IN_A_ROW
        east, north = 0.4 + self._noise((0, 1), count, 18), self._noise((0, 2), count, 18)
        direction = np.arctan2(-east, -north)
        terrain = np.random.default_rng((self.seed, number)).uniform(-1, 1, 3)
        factor = 1 + 0.02 * terrain[0] + 0.02 * np.sin(2 * direction + np.pi * terrain[1])
        factor += 0.002 * np.sin(2 * np.pi * day / 365.25 + np.pi * terrain[2])
        eddies = self._noise((number, 1), count, 0.2) + 0.1 * self._noise((number, 2), count, 24)
        factor += self.scatter_percent / 100 * eddies
        is_last = number == self.turbines or place == _IN_A_ROW - 1
        for has_wake, bearing in ((place > 0, 0), (not is_last, np.pi)):
            off_deg = np.degrees(np.abs((direction - bearing + np.pi) % (2 * np.pi) - np.pi))
            factor *= 1 - has_wake * 0.2 * np.exp(-((off_deg / 10) ** 2))
        return 5.6 * np.hypot(east, north) * factor, np.degrees(direction)

    def _noise(self, stream: tuple[int, int], count: int, hours: float) -> Floats:
        """Of deviation 1, and lasting about so many hours."""
        from scipy.signal import lfilter

        memory = np.exp(-1 / (6 * hours))
        shocks = np.random.default_rng((self.seed, *stream)).normal(size=count)
        shocks[1:] *= np.sqrt(1 - memory**2)
        return np.asarray(lfilter([1], [1, -memory], shocks), dtype=np.float64)
