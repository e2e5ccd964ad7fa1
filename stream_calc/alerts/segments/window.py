"""The segments that the detectors look at, and what they remember of earlier ones."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import ceil, isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_calc.arrays import Floats, Mask
from stream_calc.plan import Plan
from stream_calc.segments import Assessed, Reason
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS

CUPS = ("wind_speed_1_mps", "wind_speed_2_mps")
VANE = "wind_direction_deg"

STANDSTILL_MPS = 0.5
"""A cup at rest reads its calibration offset, which lies under this or does not move."""
PRODUCING_SHARE = 0.05
"""A turbine that gives this share of its rated power proves that there is wind."""
_STILL_CUP_SD_MPS = 0.02
_FOG_PERCENT = 90


class Window:
    """Consecutive segments. `marks` carries single values from one window to the next."""

    def __init__(self, plan: Plan, segments: Assessed, marks: dict[str, float]) -> None:
        self.plan = plan
        self.limits = plan.alerts
        self.segments = segments
        self.marks = marks
        self.start_ms, self.end_ms = segments.start_ms, segments.end_ms
        self.cups = CUPS[: plan.site.anemometers]
        self._previous: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        return self.segments[name]

    def has(self, name: str) -> bool:
        """Whether the column is worth looking at. It may still be empty."""
        return name in self.segments.names

    def count(self, minutes: float) -> int:
        """The segments that it takes to cover this time."""
        return ceil(minutes * MINUTE_MS / self.segments.length_ms)

    def before(self, mark: str, values: NDArray[Any], where: Mask) -> Floats:
        """For each segment, the value at the latest earlier one that `where` selects, in any window; else NaN."""
        kept = np.concatenate(((self.marks.get(mark, nan),), values[where]))
        if not isnan(last := float(kept[-1])):
            self.marks[mark] = last
        return kept[:1] if len(where) == 1 else kept[where.cumsum() - where]

    def previous(self, name: str) -> Floats:
        """The column's latest earlier value."""
        if name not in self._previous:
            self._previous[name] = self.before(name, self[name], np.isfinite(self[name]))
        return self._previous[name]

    def recently(self, mark: str, where: Mask, hours: float) -> Mask:
        return where | (self.end_ms - self.before(mark, self.end_ms, where) <= hours * HOUR_MS)

    def days(self) -> Iterator[tuple[int, slice]]:
        """Each UTC day's number, and its segments."""
        days = self.start_ms // DAY_MS
        edges = [] if days[0] == days[-1] else (np.flatnonzero(np.diff(days)) + 1).tolist()
        return ((int(days[first]), slice(first, last)) for first, last in pairwise([0, *edges, len(days)]))

    def moves(self, channel: str, least_sd: float) -> Mask:
        """By its deviation; without one, by a mean that has changed."""
        deviation = self[f"{channel}_sd"]
        changed = np.abs(self[channel] - self.previous(channel)) > 0
        return (deviation >= least_sd) | (np.isnan(deviation) & changed)

    def rests(self, channel: str, least_sd: float) -> Mask:
        """Where there is a reading, the opposite of `moves`."""
        deviation = self[f"{channel}_sd"]
        unchanged: Mask = np.isnan(deviation) & (self[channel] == self.previous(channel))
        return ((deviation < least_sd) & np.isfinite(self[channel])) | unchanged

    @cached_property
    def cup_moves(self) -> dict[str, Mask]:
        return {cup: self.moves(cup, _STILL_CUP_SD_MPS) for cup in self.cups}

    @cached_property
    def cup_rests(self) -> dict[str, Mask]:
        return {cup: self.rests(cup, _STILL_CUP_SD_MPS) for cup in self.cups}

    @cached_property
    def cup_stands(self) -> dict[str, Mask]:
        """It reads no more than a cup at rest does."""
        return {
            cup: (self[cup] < STANDSTILL_MPS) | (self.cup_rests[cup] & (self[cup] < 2 * STANDSTILL_MPS))
            for cup in self.cups
        }

    @cached_property
    def no_cup_turns(self) -> Mask:
        first, last = (self.cup_stands[cup] & self.cup_rests[cup] for cup in (self.cups[0], self.cups[-1]))
        return first & last

    @cached_property
    def wind_mps(self) -> Floats:
        """The highest mean of a cup that is moving, as a faulty cup reads low; NaN if none is."""
        turning = [np.where(self.cup_moves[cup], self[cup], nan) for cup in self.cups]
        return np.fmax(turning[0], turning[-1])

    @cached_property
    def producing(self) -> Mask:
        return self["power_kw"] > PRODUCING_SHARE * (self.plan.turbine.rated_power_kw or np.inf)

    @cached_property
    def windy(self) -> Mask:
        """Some instrument shows that the air is not calm."""
        return (np.fmax(self.wind_mps, self["turbine_wind_speed_mps"]) >= self.limits.calm_mps) | self.producing

    @cached_property
    def in_sector(self) -> Mask:
        return ~self.segments.has(Reason.invalid_sector)

    @cached_property
    def temperature_c(self) -> Floats:
        """A thermometer may be read only hourly."""
        reading = self["air_temperature_c"]
        known = np.isfinite(reading)
        fresh = self.recently("temperature_ms", known, hours=3)
        return np.where(known | ~fresh, reading, self.previous("air_temperature_c"))

    @cached_property
    def cold(self) -> Mask:
        return self.temperature_c <= self.limits.icing_below_c

    @cached_property
    def foggy(self) -> Mask:
        return self["relative_humidity_percent"] >= _FOG_PERCENT
