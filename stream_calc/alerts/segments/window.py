"""The run of segments that the detectors examine, with the tests of wind and weather that several of them share."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import ceil, isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_calc.arrays import Floats, Mask
from stream_calc.channels import STANDSTILL_MPS, STILL_CUP_SD_MPS
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.conditions import IMPOSSIBLE_STEPS, without_spikes
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS

CUPS = ("wind_speed_1_mps", "wind_speed_2_mps")
VANE = "wind_direction_deg"

PRODUCING_SHARE = 0.05
"""A turbine that gives this share of its rated power proves that there is wind."""
_FOG_PERCENT = 90


class Window:
    """Consecutive segments. `carried` passes single values, by key, from one window to the next."""

    def __init__(self, plan: Plan, segments: AssessedSegments, carried: dict[str, float]) -> None:
        self.plan = plan
        self.limits = plan.alerts
        self.segments = segments
        self.carried = carried
        self.start_ms, self.end_ms = segments.start_ms, segments.end_ms
        self.cups = anemometers(plan)
        self._previous: dict[str, Floats] = {}
        self._air = {name: without_spikes(segments, name) for name in IMPOSSIBLE_STEPS}

    def __getitem__(self, name: str) -> Floats:
        return self._air[name] if name in self._air else self.segments[name]

    def segments_in(self, minutes: float) -> int:
        """The number of segments that cover this time."""
        return ceil(minutes * MINUTE_MS / self.segments.length_ms)

    def latest_before(self, key: str, values: NDArray[Any], where: Mask) -> Floats:
        """For each segment, the value at the latest earlier one that `where` selects, in any window; else NaN."""
        kept = np.concatenate(((self.carried.get(key, nan),), values[where]))
        if not isnan(last := float(kept[-1])):
            self.carried[key] = last
        return kept[:1] if len(where) == 1 else kept[where.cumsum() - where]

    def previous(self, name: str) -> Floats:
        """For each segment, the column's latest value in an earlier segment."""
        if name not in self._previous:
            self._previous[name] = self.latest_before(name, self[name], np.isfinite(self[name]))
        return self._previous[name]

    def previous_end_ms(self, name: str) -> Floats:
        """For each segment, the end of the one that `previous` is from."""
        if (key := f"{name}_ms") not in self._previous:
            self._previous[key] = self.latest_before(key, self.end_ms, np.isfinite(self[name]))
        return self._previous[key]

    def recently(self, key: str, where: Mask, hours: float) -> Mask:
        """Whether `where` holds for each segment, or held within so many hours before it."""
        return where | (self.end_ms - self.latest_before(key, self.end_ms, where) <= hours * HOUR_MS)

    def days(self) -> Iterator[tuple[int, slice]]:
        """Each UTC day's number, and its segments."""
        days = self.start_ms // DAY_MS
        edges = [] if days[0] == days[-1] else (np.flatnonzero(np.diff(days)) + 1).tolist()
        return ((int(days[first]), slice(first, last)) for first, last in pairwise([0, *edges, len(days)]))

    def varies(self, channel: str, min_sd: float) -> Mask:
        """Whether the channel varies: by its standard deviation or, without one, by a mean that has changed."""
        deviation = self[f"{channel}_sd"]
        changed = np.abs(self[channel] - self.previous(channel)) > 0
        return (deviation >= min_sd) | (np.isnan(deviation) & changed)

    def is_constant(self, channel: str, min_sd: float) -> Mask:
        """Where there is a reading, the opposite of `varies`."""
        deviation = self[f"{channel}_sd"]
        unchanged: Mask = np.isnan(deviation) & (self[channel] == self.previous(channel))
        return ((deviation < min_sd) & np.isfinite(self[channel])) | unchanged

    @cached_property
    def cup_varies(self) -> dict[str, Mask]:
        return {cup: self.varies(cup, STILL_CUP_SD_MPS) for cup in self.cups}

    @cached_property
    def cup_is_constant(self) -> dict[str, Mask]:
        return {cup: self.is_constant(cup, STILL_CUP_SD_MPS) for cup in self.cups}

    @cached_property
    def cup_at_standstill(self) -> dict[str, Mask]:
        """Whether each cup is at rest: it reads under `STANDSTILL_MPS`, or under twice that and is constant."""
        return {
            cup: (self[cup] < STANDSTILL_MPS) | (self.cup_is_constant[cup] & (self[cup] < 2 * STANDSTILL_MPS))
            for cup in self.cups
        }

    @cached_property
    def no_cup_turns(self) -> Mask:
        first, last = (self.cup_at_standstill[cup] & self.cup_is_constant[cup] for cup in (self.cups[0], self.cups[-1]))
        return first & last

    @cached_property
    def wind_mps(self) -> Floats:
        """The highest mean of a cup that is moving, as a faulty cup reads low; NaN if none is."""
        turning = [np.where(self.cup_varies[cup], self[cup], nan) for cup in self.cups]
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
        """The air temperature, held for up to three hours, as a thermometer may be read only hourly."""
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
