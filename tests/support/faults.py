"""The simulator's large pitch turbine with a plain cubic curve and no noise, for tests that need exact figures."""

from dataclasses import dataclass

import numpy as np
import tomlkit

from ingest.simulator import Scenario
from ingest.simulator.logger import RECORD_MS
from ingest.simulator.turbines import LARGE_PITCH
from stream_calc.analysis import analyse
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS
from tests.support.running import Running, assert_same_analysis

START_MS = Scenario().start_ms
"""2025-01-01T00:00:00Z"""
SEGMENT_MS = RECORD_MS
RATED_KW = LARGE_PITCH.rated_power_kw
CUPS = ("wind_speed_1_mps", "wind_speed_2_mps")
SPEEDS_MPS = LARGE_PITCH.speeds_mps
POWERS_KW = RATED_KW * np.minimum((SPEEDS_MPS**3 - 27) / (12**3 - 27), 1)


def curve_kw(wind_mps):
    """Cubic from 3 to 12 m/s, in rows of 0.5 m/s, and level from there to the cut-out at 25."""
    return np.interp(wind_mps, SPEEDS_MPS, POWERS_KW, right=0)


def reference_curve(up_to_mps=25):
    rows = up_to_mps >= SPEEDS_MPS
    return {"speeds_mps": SPEEDS_MPS[rows].tolist(), "power_kw": POWERS_KW[rows, None].tolist()}


def plan_of(**tables):
    """A table given here is laid over the turbine's own. A key that is None is taken out."""
    own = {
        "turbine": {"id": "t1", "rated_power_kw": RATED_KW, "cut_in_mps": 3, "cut_out_mps": 25, "rotor_diameter_m": 90},
        "reference": {"power_curve": reference_curve(), "weibull_scale_mps": 8.5, "weibull_shape": 2},
    }
    return Plan.model_validate(tables | {name: keys | tables.get(name, {}) for name, keys in own.items()})


@dataclass
class Records:
    """Ten-minute records from `START_MS`. Add a column, or write to one: `records["power_kw"][9:] = 0`."""

    time_ms: np.ndarray
    wind_mps: np.ndarray
    """The true wind, whatever is done to the cups."""
    columns: dict

    def __getitem__(self, name):
        return self.columns[name]

    def __setitem__(self, name, values):
        self.columns[name] = np.broadcast_to(values, self.time_ms.shape).astype(float)

    @property
    def day(self):
        """Days since the start, with fractions."""
        return (self.time_ms - START_MS) / DAY_MS

    def only(self, kept):
        return Records(
            self.time_ms[kept], self.wind_mps[kept], {name: each[kept] for name, each in self.columns.items()}
        )

    def rows(self):
        return Rows("segments", self.time_ms, self.columns)


def healthy(days, seed=1, scale_mps=8.5, highest_mps=24.5):
    """Weibull wind of shape 2 that persists for some hours, from all directions, in mild air of 1.225 kg/m3."""
    count, random = round(days * 144), np.random.default_rng(seed)
    memory = np.exp(-np.arange(360) / 36)
    east, north = (np.convolve(random.normal(size=count + 359), memory, "valid") for _ in range(2))
    wind_mps = scale_mps * np.hypot(east, north) / np.sqrt(2 * memory @ memory)
    wind_mps = highest_mps - np.abs(highest_mps - wind_mps % (2 * highest_mps))  # folded, as a clipped cup looks stuck
    columns = {
        CUPS[0]: wind_mps.copy(),
        CUPS[1]: wind_mps.copy(),
        "wind_direction_deg": np.degrees(np.arctan2(east, north)) % 360,
        "power_kw": curve_kw(wind_mps),
        "air_density_kgm3": np.full(count, 1.225),
        "air_temperature_c": 12 + 4 * np.sin(np.arange(count) * 2 * np.pi / 144),
    }
    return Records(START_MS + np.arange(count) * SEGMENT_MS, wind_mps, columns)


def analysed_both_ways(plan, records, logbook=(), as_of_ms=None):
    """The analysis, once the running calculation has given the same from the last, first and middle third in turn.

    By default it is made at the end of the last record.
    """
    rows, as_of_ms = records.rows(), as_of_ms or int(records.time_ms[-1]) + SEGMENT_MS
    analysis, running = analyse(plan, lambda: [rows], logbook, as_of_ms), Running(plan, logbook)
    first, middle, last = np.array_split(np.arange(len(rows)), 3)
    for part in (last, first, middle):
        running.add(rows.take(part), as_of_ms=as_of_ms)
    assert_same_analysis(running, analysis, as_of_ms)
    return analysis


def results_both_ways(plan, records, logbook=(), as_of_ms=None):
    return analysed_both_ways(plan, records, logbook, as_of_ms).results


def write_plan(folder, turbine_id, plan):
    """The plan as a user would keep it: a TOML file, with its tables in CSV files beside it."""
    tables = plan.model_dump(mode="json", exclude_unset=True, exclude_none=True, by_alias=True)
    tables["turbine"]["id"] = turbine_id
    curve, adjustment = plan.reference.power_curve, plan.site.wind_adjustment
    attached = {("reference", "power_curve"): (["power_kw"], curve.speeds_mps, curve.power_kw)}
    if adjustment:
        sectors = [f"{start:g}-{end:g}" for start, end in adjustment.sectors_deg]
        attached["site", "wind_adjustment"] = sectors, adjustment.from_speeds_mps, adjustment.adjustment_mps
    for (table, key), (names, speeds_mps, rows) in attached.items():
        tables[table][key] = f"{turbine_id}-{key}.csv"
        header = ",".join(["wind_speed_mps", *names])
        np.savetxt(folder / tables[table][key], np.c_[speeds_mps, rows], "%.17g", ",", header=header, comments="")
    (path := folder / f"{turbine_id}.toml").write_text(tomlkit.dumps(tables))
    return path


def as_csv(records):
    """For the plan's source `segments`."""
    times = np.datetime_as_string(records.time_ms.astype("datetime64[ms]"), unit="s", timezone="UTC").tolist()
    columns = (
        ["" if np.isnan(each) else repr(each) for each in values.tolist()] for values in records.columns.values()
    )
    return "\n".join(map(",".join, [("time", *records.columns), *zip(times, *columns, strict=True)])).encode()
