"""A dead or frozen anemometer or vane, from samples as they arrive.

A sensor that does not move proves nothing, as the air may be calm or steady. So each rule needs a witness: another
instrument that shows wind, and shows it changing. To cost little, the stream is looked at every few seconds only.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import cycle, pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from stream_calc.alerts.faults import Fault, Faults
from stream_calc.alerts.gauges import Gauge
from stream_calc.alerts.window import CUPS, STANDSTILL_MPS, VANE
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row, Value

_PAUSES_MS = (2000, 3000, 4000)
"""Uneven, so that a signal with a rhythm of its own does not look frozen."""
_LEAST_LOOKS = 10
_PROOF_LOOKS = 4
"""So many in a row show that a sensor is sent with every sample, that it is lively, or that it has recovered."""
_BACKWARD_ROWS = 10
"""After so many old rows in a row, the clock has been set back or a replay has begun."""
_FINE_STEP = {CUPS[0]: 0.2, CUPS[1]: 0.2, VANE: 5.0}
"""A coarser sensor can hold one value in a steady wind."""
_GUSTY_SHARE = 0.04
_DEAD_BAND_DEG = 15
_PRODUCING_SHARE = 0.1


class _Look(NamedTuple):
    time_ms: int
    values: dict[str, float | None]


class _Stall(NamedTuple):
    cause: str
    evidence: str


class Stalls:
    def __init__(self, plan: Plan, source: Source, faults: Faults) -> None:
        mapping, cups = plan.mapping(source), CUPS[: plan.site.anemometers]
        self._plan, self._faults, self._end_ms = plan, faults, plan.test_span.to_ms
        self._gauges = {name: Gauge(plan, source, name) for name in (*cups, VANE, "power_kw") if name in mapping}
        self._sensors = [each for name, each in self._gauges.items() if name != "power_kw"]
        self._needed_ms = plan.alerts.stuck_seconds * 1000
        self._gap_ms = 5000 * max(source.sample_seconds, 3)
        self._pauses_ms = cycle(_PAUSES_MS)
        self._fields: dict[str, Value] = {}
        self._looked_ms = self._next_ms = self._backward = 0
        self._looks: deque[_Look] = deque()
        """Those since some sensor was last seen to be sound, as far back as a rule needs them."""
        self._sound = dict.fromkeys(self._gauges, 0)
        self._regular: set[str] = set()
        self._lively: set[str] = set()
        self._moved_from_deg = 180.0
        self._vane_deg: float | None = None

    def take(self, rows: Iterable[Row]) -> None:
        for time_ms, fields in rows:
            if time_ms < self._looked_ms:
                self._backward += 1
                if self._backward < _BACKWARD_ROWS:
                    continue
                self._fields.clear()
                self._next_ms = time_ms
            self._backward = 0
            self._fields.update(fields)
            if self._next_ms <= time_ms < self._end_ms:
                self._look(time_ms)

    def _look(self, time_ms: int) -> None:
        if not 0 < time_ms - self._looked_ms <= self._gap_ms:
            self._looks.clear()
            for gauge in self._gauges.values():
                gauge.follow_unit(self._fields)
        self._looked_ms, self._next_ms = time_ms, time_ms + next(self._pauses_ms)
        for gauge in self._gauges.values():
            gauge.look(self._fields, time_ms)
        self._fields.clear()
        doubted = [gauge for gauge in self._sensors if not self._is_sound(gauge, time_ms)]
        if self._faults.opened_ms:
            self._close_dead(time_ms)
        if not doubted:
            self._looks.clear()
            return
        looks = self._looks
        looks.append(_Look(time_ms, {name: gauge.value for name, gauge in self._gauges.items()}))
        while len(looks) > _LEAST_LOOKS and time_ms - looks[1].time_ms >= self._needed_ms:
            looks.popleft()
        if len(looks) >= _LEAST_LOOKS and time_ms - looks[0].time_ms >= self._needed_ms:
            self._judge(doubted, time_ms)

    def _is_sound(self, gauge: Gauge, time_ms: int) -> bool:
        """Also notes what the look proves of the sensor. One that this source has never sent is not in doubt."""
        channel, value = gauge.channel, gauge.value
        if value is None:
            if gauge.is_null and channel != VANE:
                self._regular.add(channel)
            return channel not in self._regular
        if gauge.present == _PROOF_LOOKS:
            self._regular.add(channel)
        if gauge.changes == _PROOF_LOOKS:
            self._lively.add(channel)
        if channel == VANE:
            is_sound = gauge.changed
            if is_sound and self._vane_deg is not None:
                self._moved_from_deg = self._vane_deg
            self._vane_deg = value
        else:
            is_sound = value >= STANDSTILL_MPS and (gauge.changed or self._agrees_with_steady_twin(gauge, value))
        self._sound[channel] = self._sound[channel] + 1 if is_sound else 0
        if self._faults.opened_ms and self._sound[channel] >= _PROOF_LOOKS:
            self._faults.close(Fault("stuck_sensor", channel), time_ms)
        return is_sound

    def _agrees_with_steady_twin(self, cup: Gauge, value: float) -> bool:
        """Coarse cups hold one value for long. One that has moved at all, and reads as its twin does, is sound."""
        twin = self._twin(cup)
        if twin is None or twin.value is None or twin.changed or cup.step == inf or cup.channel in self._lively:
            return False
        return abs(twin.value - value) < STANDSTILL_MPS

    def _twin(self, cup: Gauge) -> Gauge | None:
        return self._gauges.get(CUPS[cup.channel == CUPS[0]])

    def _close_dead(self, time_ms: int) -> None:
        back = {gauge.channel for gauge in self._sensors if gauge.present >= _PROOF_LOOKS}
        for channel in back:
            self._faults.close(Fault("dead_sensor", channel), time_ms)
        if back.intersection(CUPS):
            self._faults.close(Fault("dead_sensor"), time_ms)

    def _judge(self, doubted: list[Gauge], time_ms: int) -> None:
        since_ms = self._looks[0].time_ms
        seconds = f"{(time_ms - since_ms) / 1000:.0f} s"
        if gone := [gauge.channel for gauge in doubted if gauge.value is None]:
            self._open_dead(gone, seconds, since_ms, time_ms)
        if not any(
            gauge.changed or (gauge.value or 0) >= 1 for gauge in self._gauges.values() if gauge.channel != VANE
        ):
            return  # calm
        for gauge in doubted:
            fault = Fault("stuck_sensor", gauge.channel)
            if gauge.value is None or fault in self._faults.opened_ms:
                continue
            stall = (
                self._vane_stall(gauge, gauge.value) if gauge.channel == VANE else self._cup_stall(gauge, gauge.value)
            )
            if stall:
                self._faults.open(fault, stall.cause, f"For {seconds}, {stall.evidence}.", since_ms, time_ms)

    def _open_dead(self, gone: list[str], seconds: str, since_ms: int, time_ms: int) -> None:
        """All the cups and more, missing at once, are one device."""
        if Fault("dead_sensor") in self._faults.opened_ms:
            return
        dead = [channel for channel in gone if not self._values(channel)]
        is_device = len(gone) > 1 and all(cup in gone for cup in CUPS if cup in self._gauges)
        for names in [gone] if is_device and dead else [[channel] for channel in dead]:
            evidence = f"For {seconds}, samples have come with no usable value of {', '.join(names)}."
            fault = Fault("dead_sensor", names[0] if len(names) == 1 else None)
            self._faults.open(fault, "no_values", evidence, since_ms, time_ms)

    def _cup_stall(self, cup: Gauge, value: float) -> _Stall | None:
        own = self._values(cup.channel)
        is_flat = min(own) == max(own)
        if len(own) < _LEAST_LOOKS or not (is_flat or max(own) < STANDSTILL_MPS):
            return None
        if value < 2 * STANDSTILL_MPS:
            witness = next(self._signs_of_wind(cup), None)
            return _Stall("dead_sensor", f"{cup.channel} stood at {value:.2f} m/s while {witness}") if witness else None
        witness = next(self._signs_of_gusts(cup, value), None)
        return _Stall("flat_line", f"{cup.channel} stayed at {value:.2f} m/s while {witness}") if witness else None

    def _signs_of_wind(self, cup: Gauge) -> Iterator[str]:
        twin = self._twin(cup)
        trusted = twin and Fault("stuck_sensor", twin.channel) not in self._faults.opened_ms
        if twin and trusted and (wind_mps := self._usual(twin.channel)) >= self._plan.alerts.calm_mps:
            yield f"{twin.channel} read {wind_mps:.2f} m/s"
        if (power_kw := self._usual("power_kw")) >= _PRODUCING_SHARE * (self._plan.turbine.rated_power_kw or inf):
            yield f"the turbine gave {power_kw:.0f} kW"

    def _signs_of_gusts(self, cup: Gauge, value: float) -> Iterator[str]:
        twin, calm_mps = self._twin(cup), self._plan.alerts.calm_mps
        is_windy = twin and max(value, self._usual(twin.channel)) >= calm_mps
        if twin and is_windy and (spread_mps := self._spread(twin.channel)) > 2.5 * min(cup.step, twin.step):
            yield f"{twin.channel} varied by {spread_mps:.2f} m/s"
        if value >= calm_mps and self._is_fine_and_lively(cup):
            yield from (f"{name} kept changing" for name in (VANE, "power_kw") if self._spread(name))

    def _vane_stall(self, vane: Gauge, value: float) -> _Stall | None:
        if not self._is_fine_and_lively(vane) or len(own := self._values(VANE)) < _LEAST_LOOKS or min(own) < max(own):
            return None
        if all(abs((each + 180) % 360 - 180) < _DEAD_BAND_DEG for each in (value, self._moved_from_deg)):
            return None  # a potentiometer has a gap at north, in which it reads one value
        for cup in CUPS:
            wind_mps = self._usual(cup)
            if wind_mps >= self._plan.alerts.calm_mps + 1 and self._spread(cup) >= _GUSTY_SHARE * wind_mps:
                return _Stall("flat_line", f"{VANE} stayed at {value:.1f} deg in a gusty wind of {wind_mps:.1f} m/s")
        return None

    def _is_fine_and_lively(self, gauge: Gauge) -> bool:
        return gauge.channel in self._lively and gauge.step <= _FINE_STEP[gauge.channel]

    def _values(self, channel: str) -> list[float]:
        return [value for look in self._looks if (value := look.values.get(channel)) is not None]

    def _usual(self, channel: str) -> float:
        values = self._values(channel)
        return median(values) if 2 * len(values) > len(self._looks) else 0.0

    def _spread(self, channel: str) -> float:
        """Its range, if it kept changing; else 0."""
        values = self._values(channel)
        changes = sum(before != after for before, after in pairwise(values))
        return max(values) - min(values) if 4 * changes >= len(self._looks) else 0.0
