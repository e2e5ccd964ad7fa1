"""Detect a dead or frozen anemometer or vane from samples as they arrive.

That alone proves nothing, as the air may be calm or steady. So each rule needs a witness: another instrument that
shows wind, or shows it changing.

To cost little, the stream is looked at every few seconds only, and less often while no sensor is in doubt.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from stream_calc.alerts.model import Fault, Faults
from stream_calc.alerts.segments.window import CUPS, STANDSTILL_MPS, VANE
from stream_calc.channels import CHANNELS, SENTINELS
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row, Value
from stream_calc.units import Conversion, conversion

PROOF_LOOKS = 4
"""So many in a row show that a sensor is sent with every sample, that it is lively, or that it has recovered."""


class ChannelHistory:
    """It reads one value as `readings.mapping` reads a column, which is far too slow for single rows."""

    def __init__(self, plan: Plan, source: Source, channel: str) -> None:
        mapped, known = plan.mapping(source)[channel], CHANNELS[channel]
        unit = conversion(mapped.unit or known.unit, known.unit) or Conversion()
        self.channel, self._column, self.twin = channel, mapped.column, CUPS[channel == CUPS[0]]
        self._slope, self._offset = mapped.slope * unit.slope, mapped.offset * unit.slope + unit.offset
        self._marks = frozenset((None, *SENTINELS, *source.missing))
        self._lowest, self._highest = (-inf, inf) if channel == VANE else (known.lowest, known.highest)
        own = [each for each in plan.instruments if each.channel == channel]
        self._instruments = sorted(
            ((plan.time_ms(each.from_) if each.from_ else -inf, *each.correction) for each in own), reverse=True
        )
        self.value: float | None = None
        self.moved_from = 180.0
        self.present = self.changes = self.sound = 0
        """The looks in a row at which it had a value, had a new value, and behaved as it should."""
        self.is_regular = self.is_lively = False
        self.step = inf
        """The smallest change so far, which is its resolution or more."""

    @property
    def has_moved(self) -> bool:
        return self.step < inf

    def look(self, fields: Mapping[str, Value], time_ms: int) -> None:
        raw, before = fields.get(self._column), self.value
        if raw is None or raw in self._marks or isinstance(raw, str):
            return self._miss(fields)
        value = raw * self._slope + self._offset
        for from_ms, slope, offset in self._instruments:
            if from_ms <= time_ms:
                value = value * slope + offset
                break
        if not self._lowest <= value <= self._highest:
            return self._miss(fields)
        self.value = value
        self.present += 1
        if self.present == PROOF_LOOKS:
            self.is_regular = True
        if before is None or value == before:
            self.changes = 0
            return None
        self.moved_from = before
        self.changes += 1
        if self.changes == PROOF_LOOKS:
            self.is_lively = True
        if abs(value - before) < self.step:
            self.step = abs(value - before)
        return None

    def _miss(self, fields: Mapping[str, Value]) -> None:
        """A cup that is sent, though with no usable value, was meant to have one."""
        self.value, self.present, self.changes, self.sound = None, 0, 0, 0
        self.is_regular |= self._column in fields and self.channel in CUPS

    def follow_unit(self, fields: Mapping[str, Value]) -> None:
        """A field whose sender states another unit is named `column [unit]`."""
        prefix = f"{self._column} ["
        for name in () if self._column in fields else fields:
            if name.startswith(prefix) and (unit := conversion(name[len(prefix) : -1], CHANNELS[self.channel].unit)):
                self._column, (self._slope, self._offset) = name, unit


LEAST_LOOKS = 10
_FINE_STEP = {CUPS[0]: 0.2, CUPS[1]: 0.2, VANE: 5.0}
"""A coarser sensor can hold one value in a steady wind."""
_GUSTY_SHARE = 0.04
_DEAD_BAND_DEG = 15
_PRODUCING_SHARE = 0.1


class Look(NamedTuple):
    time_ms: int
    values: dict[str, float | None]


class Stall(NamedTuple):
    cause: str
    evidence: str


def proof_of_wind_kw(plan: Plan) -> float:
    return _PRODUCING_SHARE * (plan.turbine.rated_power_kw or inf)


@dataclass
class OtherSensors:
    plan: Plan
    faults: Faults
    gauges: Mapping[str, ChannelHistory]
    looks: Sequence[Look]

    def values(self, channel: str) -> list[float]:
        return [value for look in self.looks if (value := look.values.get(channel)) is not None]

    def stall(self, gauge: ChannelHistory) -> Stall | None:
        if len(own := self.values(gauge.channel)) < LEAST_LOOKS:
            return None
        value, is_flat = own[-1], min(own) == max(own)
        if gauge.channel == VANE:
            cause, seen, signs = "flat_line", f"stayed at {value:.1f} deg", self._for_a_vane(gauge, value)
        elif max(own) < (2 if is_flat else 1) * STANDSTILL_MPS:
            cause, seen, signs, is_flat = "dead_sensor", f"stood at {value:.2f} m/s", self._of_wind(gauge), True
        else:
            cause, seen, signs = "flat_line", f"stayed at {value:.2f} m/s", self._of_gusts(gauge, value)
        witness = next(signs, None) if is_flat else None
        return Stall(cause, f"{gauge.channel} {seen} while {witness}") if witness else None

    def _of_wind(self, cup: ChannelHistory) -> Iterator[str]:
        is_trusted = Fault("stuck_sensor", cup.twin) not in self.faults.opened_ms
        if is_trusted and (wind_mps := self._usual(cup.twin)) >= self.plan.alerts.calm_mps:
            yield f"{cup.twin} read {wind_mps:.2f} m/s"
        if (power_kw := self._usual("power_kw")) >= proof_of_wind_kw(self.plan):
            yield f"the turbine gave {power_kw:.0f} kW"

    def _of_gusts(self, cup: ChannelHistory, value: float) -> Iterator[str]:
        twin, calm_mps = self.gauges.get(cup.twin), self.plan.alerts.calm_mps
        is_windy = max(value, self._usual(cup.twin)) >= calm_mps
        if twin and is_windy and (spread_mps := self._spread(cup.twin)) > 2.5 * min(cup.step, twin.step):
            yield f"{cup.twin} varied by {spread_mps:.2f} m/s"
        if value >= calm_mps and cup.is_lively and cup.step <= _FINE_STEP[cup.channel]:
            yield from (f"{name} kept changing" for name in (VANE, "power_kw") if self._spread(name))

    def _for_a_vane(self, vane: ChannelHistory, value: float) -> Iterator[str]:
        if not vane.is_lively or vane.step > _FINE_STEP[VANE]:
            return
        if all(abs((each + 180) % 360 - 180) < _DEAD_BAND_DEG for each in (value, vane.moved_from)):
            return  # a potentiometer has a gap at north, in which it reads one value
        for cup in CUPS:
            wind_mps = self._usual(cup)
            if wind_mps >= self.plan.alerts.calm_mps + 1 and self._spread(cup) >= _GUSTY_SHARE * wind_mps:
                yield f"a gusty wind blew at {wind_mps:.1f} m/s"

    def _usual(self, channel: str) -> float:
        values = self.values(channel)
        return median(values) if 2 * len(values) > len(self.looks) else 0.0

    def _spread(self, channel: str) -> float:
        """Its range, if it kept changing; else 0."""
        values = self.values(channel)
        changes = sum(before != after for before, after in pairwise(values))
        return max(values) - min(values) if 4 * changes >= len(self.looks) else 0.0


_PAUSES_MS = (2000, 3000, 4000)
"""Uneven, so that a signal with a rhythm of its own does not look frozen."""
_RESTING_MS = 8000
"""Added to the pause while no sensor is in doubt."""
_FIRST_LOOKS = 20
_BACKWARD_ROWS = 10
"""After so many old rows in a row, the clock has been set back or a replay has begun."""


class Stalls:
    def __init__(self, plan: Plan, source: Source, faults: Faults) -> None:
        mapping, cups = plan.mapping(source), CUPS[: plan.site.anemometers]
        self._gauges = {
            name: ChannelHistory(plan, source, name) for name in (*cups, VANE, "power_kw") if name in mapping
        }
        self._cups = [self._gauges[name] for name in cups if name in mapping]
        self._vane, self._power = self._gauges.get(VANE), self._gauges.get("power_kw")
        self._sensors = [*self._cups, *filter(None, [self._vane])]
        self._faults, self._end_ms, self._needed_ms = faults, plan.test_span.to_ms, plan.alerts.stuck_seconds * 1000
        self._calm_mps, self._windy_kw = plan.alerts.calm_mps, proof_of_wind_kw(plan)
        self._sample_ms = round(1000 * source.sample_seconds)
        self._pauses_ms = cycle(_PAUSES_MS)
        self._fields: dict[str, Value] = {}
        self._next_ms = self._backward = self._count = 0
        self._looks: deque[Look] = deque()
        """Those since a sensor came into doubt, as far back as a rule needs them."""
        self._witnesses = OtherSensors(plan, faults, self._gauges, self._looks)
        self.looked_ms = self.resting_until_ms = 0
        """Rows with stamps between these two need not be given to `take`."""

    def take(self, rows: Iterable[Row]) -> None:
        for time_ms, fields in rows:
            if self.looked_ms <= time_ms < self.resting_until_ms:
                continue
            if time_ms < self.looked_ms:
                self._backward += 1
                if self._backward < _BACKWARD_ROWS:
                    continue
                self._fields.clear()
                self._next_ms = time_ms
            self._backward = 0
            self._fields.update(fields)
            if self._next_ms <= time_ms < self._end_ms:
                self._look(time_ms, is_one_row=len(self._fields) == len(fields))

    def _look(self, time_ms: int, is_one_row: bool) -> None:
        if time_ms < self.looked_ms or time_ms - self._next_ms > 5 * max(self._sample_ms, 2000):
            self._looks.clear()
            self.looked_ms = time_ms
            for gauge in self._gauges.values():
                gauge.follow_unit(self._fields)
        for gauge in self._gauges.values():
            gauge.look(self._fields, time_ms)
        self._fields.clear()
        doubted = self._doubted()
        if self._faults.opened_ms:
            self._close_recovered(time_ms)
        if doubted:
            self._follow(doubted, time_ms)
        elif self._looks:
            self._looks.clear()
        self._count += 1
        may_rest = not (doubted or self._faults.opened_ms) and self._count > _FIRST_LOOKS
        self.looked_ms, self._next_ms = time_ms, time_ms + next(self._pauses_ms) + may_rest * _RESTING_MS
        # Channels that come in rows of their own are gathered over the last samples before the look.
        self.resting_until_ms = self._next_ms - (0 if is_one_row else 2 * self._sample_ms) if may_rest else 0

    def _doubted(self) -> list[ChannelHistory]:
        """The sensors that are missing, or do not move although there is wind."""
        doubted, is_windy = [], self._power is not None and (self._power.value or 0) >= self._windy_kw
        for cup in self._cups:
            is_windy |= (cup.value or 0) >= self._calm_mps
        for gauge in self._sensors:
            if gauge.value is None:
                if gauge.is_regular:
                    doubted.append(gauge)
            elif (gauge is self._vane or gauge.value >= STANDSTILL_MPS) and (gauge.changes or self._is_dull(gauge)):
                gauge.sound += 1
            else:
                gauge.sound = 0
                if is_windy:
                    doubted.append(gauge)
        return doubted

    def _is_dull(self, gauge: ChannelHistory) -> bool:
        """A coarse sensor holds one value for long. It was never lively, and a cup's twin reads the same."""
        if gauge.is_lively or gauge is self._vane:
            return not gauge.is_lively and Fault("stuck_sensor", VANE) not in self._faults.opened_ms
        twin = self._gauges.get(gauge.twin)
        return bool(twin and not twin.changes and abs((twin.value or 0) - (gauge.value or 0)) < STANDSTILL_MPS)

    def _close_recovered(self, time_ms: int) -> None:
        for gauge in self._sensors:
            if gauge.sound >= PROOF_LOOKS and gauge.has_moved:
                self._faults.close(Fault("stuck_sensor", gauge.channel), time_ms)
            if gauge.present >= PROOF_LOOKS:
                self._faults.close(Fault("dead_sensor", gauge.channel), time_ms)
        if any(cup.present >= PROOF_LOOKS for cup in self._cups):
            self._faults.close(Fault("dead_sensor"), time_ms)

    def _follow(self, doubted: list[ChannelHistory], time_ms: int) -> None:
        looks = self._looks
        if not looks and all(gauge.present > 1 and not gauge.changes for gauge in doubted):
            looks.append(self._as_now(self.looked_ms))  # they already read the same at the look before
        looks.append(self._as_now(time_ms))
        while len(looks) > LEAST_LOOKS and time_ms - looks[1].time_ms >= self._needed_ms:
            looks.popleft()
        since_ms = looks[0].time_ms
        if len(looks) < LEAST_LOOKS or time_ms - since_ms < self._needed_ms:
            return
        lasted = f"For {(time_ms - since_ms) / 1000:.0f} s"
        for channels in self._dead([gauge.channel for gauge in doubted if gauge.value is None]):
            evidence = f"{lasted}, samples have come with no usable value of {', '.join(channels)}."
            fault = Fault("dead_sensor", channels[0] if len(channels) == 1 else None)
            self._faults.open(fault, "no_values", evidence, since_ms, time_ms)
        for gauge in doubted:
            fault = Fault("stuck_sensor", gauge.channel)
            if fault not in self._faults.opened_ms and (stall := self._witnesses.stall(gauge)):
                self._faults.open(fault, stall.cause, f"{lasted}, {stall.evidence}.", since_ms, time_ms)

    def _as_now(self, time_ms: int) -> Look:
        return Look(time_ms, {name: gauge.value for name, gauge in self._gauges.items()})

    def _dead(self, gone: list[str]) -> list[list[str]]:
        """All the cups and more, missing at once, are one device."""
        if Fault("dead_sensor") in self._faults.opened_ms:
            return []
        dead = [[channel] for channel in gone if not self._witnesses.values(channel)]
        return [gone] if dead and len(gone) > 1 and all(cup.channel in gone for cup in self._cups) else dead
