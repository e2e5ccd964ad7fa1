"""Detect a dead or frozen anemometer or vane from samples as they arrive.

A constant reading alone proves nothing, as the air may be calm or steady. So an alert needs another instrument that
shows wind, or shows it changing.

To keep the cost of a message low, the sensors are checked only every few seconds, and less often while none is suspect.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from stream_calc.alerts.model import Fault, OpenFaults
from stream_calc.alerts.segments.window import CUPS, VANE
from stream_calc.channels import STANDSTILL_MPS, label_of
from stream_calc.plan import Plan, Source
from stream_calc.plan.derived import anemometers
from stream_calc.readings.mapping import RowMapper
from stream_calc.rows import Row, Value

_INTERVALS_MS = (2000, 3000, 4000)
"""Between checks. They are uneven, so that a periodic signal does not look frozen."""
_EXTRA_INTERVAL_MS = 8000
"""Added after the first `_STARTUP_CHECKS`, while no sensor is suspect."""
_STARTUP_CHECKS = 20
_CONFIRMING_CHECKS = 4
"""So many checks in a row show that a sensor is sent with every sample, that it fluctuates, or that it recovered."""
_MIN_CHECKS_TO_ALERT = 10
_OLD_ROWS_TO_RESTART = 10
"""After so many consecutive old rows, the clock has been set back or a replay has begun."""
_FINE_RESOLUTION = {CUPS[0]: 0.2, CUPS[1]: 0.2, VANE: 5.0}
"""A coarser sensor can hold one value in a steady wind."""
_GUSTY_SHARE = 0.04
_DEAD_BAND_DEG = 15
_PRODUCING_SHARE = 0.1


class _Snapshot(NamedTuple):
    """The channels' values at one check."""

    time_ms: int
    values: dict[str, float | None]


class _ChannelHistory:
    """One channel's latest value, and how it has behaved over the checks so far."""

    def __init__(self, channel: str) -> None:
        self.channel, self.other_cup = channel, CUPS[channel == CUPS[0]]
        self.value: float | None = None
        self.moved_from = 180.0
        self.present = self.changing = self.healthy = 0
        """The number of consecutive checks at which it had a value, had a new value, and behaved as it should."""
        self.is_expected = self.fluctuates = False
        self.resolution = inf
        """The smallest change seen so far."""

    def update(self, values: Mapping[str, float | None]) -> None:
        before, value = self.value, values.get(self.channel)
        self.value = value
        if value is None:
            self.present = self.changing = self.healthy = 0
            self.is_expected |= self.channel in values and self.channel in CUPS  # its field is sent, so it is in use
            return
        self.present += 1
        if self.present == _CONFIRMING_CHECKS:
            self.is_expected = True
        if before is None or value == before:
            self.changing = 0
            return
        self.moved_from = before
        self.changing += 1
        if self.changing == _CONFIRMING_CHECKS:
            self.fluctuates = True
        if -self.resolution < value - before < self.resolution:
            self.resolution = abs(value - before)


class SensorDetector:
    """Open and close the dead and stuck sensor alerts of one source of samples."""

    def __init__(self, plan: Plan, source: Source, faults: OpenFaults) -> None:
        mapping = plan.mapping(source)
        channels = [name for name in (*anemometers(plan), VANE, "power_kw") if name in mapping]
        self._mapper = RowMapper(plan, source, channels)
        self._histories = {name: _ChannelHistory(name) for name in channels}
        self._cups = [self._histories[name] for name in channels if name in CUPS]
        self._vane, self._power = self._histories.get(VANE), self._histories.get("power_kw")
        self._sensors = [*self._cups, *filter(None, [self._vane])]
        self._faults, self._end_ms, self._needed_ms = faults, plan.test_span.to_ms, plan.alerts.stuck_seconds * 1000
        self._calm_mps, self._producing_kw = plan.alerts.calm_mps, _producing_kw(plan)
        self._sample_ms = round(1000 * source.sample_seconds)
        self._gap_ms = 5 * max(self._sample_ms, 2000)
        self._intervals_ms = cycle(_INTERVALS_MS)
        self._fields: dict[str, Value] = {}
        self._next_check_ms = self._old_rows = self._checks = 0
        self._snapshots: deque[_Snapshot] = deque()
        """Those since a sensor became suspect, as far back as an alert needs them."""
        self._evidence = _Evidence(plan, faults, self._histories, self._snapshots)
        self.checked_ms = self.skip_until_ms = 0
        """The time of the latest check, and the time up to which later rows need not be passed to `take`."""

    def take(self, rows: Iterable[Row]) -> None:
        for time_ms, fields in rows:
            if self.checked_ms <= time_ms < self.skip_until_ms:
                continue
            if time_ms < self.checked_ms:
                self._old_rows += 1
                if self._old_rows < _OLD_ROWS_TO_RESTART:
                    continue
                self._fields.clear()
                self._next_check_ms = time_ms
            self._old_rows = 0
            if not self._next_check_ms <= time_ms < self._end_ms:
                self._fields.update(fields)
            elif self._fields:
                self._fields.update(fields)
                self._check(self._fields, time_ms, is_one_row=len(self._fields) == len(fields))
                self._fields.clear()
            else:
                self._check(fields, time_ms, is_one_row=True)

    def _check(self, fields: Mapping[str, Value], time_ms: int, is_one_row: bool) -> None:
        if time_ms < self.checked_ms or time_ms - self._next_check_ms > self._gap_ms:
            self._snapshots.clear()
            self.checked_ms = time_ms
        values = self._mapper.read(fields, time_ms)
        for history in self._histories.values():
            history.update(values)
        suspects = self._suspects()
        if self._faults.opened_ms:
            self._close_recovered(time_ms)
        if suspects:
            self._open_confirmed(suspects, time_ms)
        elif self._snapshots:
            self._snapshots.clear()
        self._checks += 1
        may_skip = not (suspects or self._faults.opened_ms) and self._checks > _STARTUP_CHECKS
        self.checked_ms = time_ms
        self._next_check_ms = time_ms + next(self._intervals_ms) + may_skip * _EXTRA_INTERVAL_MS
        # Channels that come in rows of their own are gathered over the last samples before the check.
        self.skip_until_ms = self._next_check_ms - (0 if is_one_row else 2 * self._sample_ms) if may_skip else 0

    def _suspects(self) -> list[_ChannelHistory]:
        """The sensors that are missing, or do not move although there is wind."""
        suspects, is_windy = [], self._power is not None and (self._power.value or 0) >= self._producing_kw
        for cup in self._cups:
            is_windy |= (cup.value or 0) >= self._calm_mps
        for sensor in self._sensors:
            value = sensor.value
            if value is None:
                if sensor.is_expected:
                    suspects.append(sensor)
            elif (sensor is self._vane or value >= STANDSTILL_MPS) and (sensor.changing or self._is_coarse(sensor)):
                sensor.healthy += 1
            else:
                sensor.healthy = 0
                if is_windy:
                    suspects.append(sensor)
        return suspects

    def _is_coarse(self, sensor: _ChannelHistory) -> bool:
        """Whether low resolution explains a constant value: it never fluctuated, and the other cup reads the same."""
        if sensor.fluctuates or sensor is self._vane:
            return not sensor.fluctuates and Fault("stuck_sensor", VANE) not in self._faults.opened_ms
        other = self._histories.get(sensor.other_cup)
        return bool(other and not other.changing and abs((other.value or 0) - (sensor.value or 0)) < STANDSTILL_MPS)

    def _close_recovered(self, time_ms: int) -> None:
        for sensor in self._sensors:
            if sensor.healthy >= _CONFIRMING_CHECKS and sensor.resolution < inf:
                self._faults.close(Fault("stuck_sensor", sensor.channel), time_ms)
            if sensor.present >= _CONFIRMING_CHECKS:
                self._faults.close(Fault("dead_sensor", sensor.channel), time_ms)
        if any(cup.present >= _CONFIRMING_CHECKS for cup in self._cups):
            self._faults.close(Fault("dead_sensor"), time_ms)

    def _open_confirmed(self, suspects: list[_ChannelHistory], time_ms: int) -> None:
        """Record this check, and open an alert for each sensor that has been suspect for long enough."""
        snapshots, values = self._snapshots, {name: each.value for name, each in self._histories.items()}
        if not snapshots and all(sensor.present > 1 and not sensor.changing for sensor in suspects):
            snapshots.append(_Snapshot(self.checked_ms, values))  # they already read the same at the previous check
        snapshots.append(_Snapshot(time_ms, values))
        while len(snapshots) > _MIN_CHECKS_TO_ALERT and time_ms - snapshots[1].time_ms >= self._needed_ms:
            snapshots.popleft()
        since_ms = snapshots[0].time_ms
        if len(snapshots) < _MIN_CHECKS_TO_ALERT or time_ms - since_ms < self._needed_ms:
            return
        lasted = f"For {(time_ms - since_ms) / 1000:.0f} s"
        for channels in self._dead_devices([sensor.channel for sensor in suspects if sensor.value is None]):
            evidence = f"{lasted}, samples have come with no usable value of {', '.join(map(label_of, channels))}."
            fault = Fault("dead_sensor", channels[0] if len(channels) == 1 else None)
            self._faults.open(fault, "no_values", evidence, since_ms, time_ms)
        for sensor in suspects:
            fault = Fault("stuck_sensor", sensor.channel)
            if fault not in self._faults.opened_ms and (stuck := self._evidence.diagnose(sensor)):
                cause, evidence = stuck
                self._faults.open(fault, cause, f"{lasted}, {evidence}.", since_ms, time_ms)

    def _dead_devices(self, missing: list[str]) -> list[list[str]]:
        """Group the channels without values by device. If all the cups are among several, one device has failed."""
        if Fault("dead_sensor") in self._faults.opened_ms:
            return []
        dead = [[channel] for channel in missing if not self._evidence.values(channel)]
        return [missing] if dead and len(missing) > 1 and all(cup.channel in missing for cup in self._cups) else dead


@dataclass
class _Evidence:
    """Search the recent snapshots for another instrument that shows a constant sensor to be stuck."""

    plan: Plan
    faults: OpenFaults
    histories: Mapping[str, _ChannelHistory]
    snapshots: Sequence[_Snapshot]

    def values(self, channel: str) -> list[float]:
        return [value for each in self.snapshots if (value := each.values.get(channel)) is not None]

    def diagnose(self, sensor: _ChannelHistory) -> tuple[str, str] | None:
        """The cause and the evidence, if the sensor is stuck."""
        if len(own := self.values(sensor.channel)) < _MIN_CHECKS_TO_ALERT:
            return None
        value, is_flat = own[-1], min(own) == max(own)
        if sensor.channel == VANE:
            cause, seen, proofs = "flat_line", f"stayed at {value:.1f} deg", self._vane_should_move(sensor, value)
        elif max(own) < (2 if is_flat else 1) * STANDSTILL_MPS:
            cause, seen, proofs = "dead_sensor", f"stood at {value:.2f} m/s", self._cup_should_turn(sensor)
            is_flat = True
        else:
            cause, seen, proofs = "flat_line", f"stayed at {value:.2f} m/s", self._cup_should_vary(sensor, value)
        proof = next(proofs, None) if is_flat else None
        return (cause, f"{label_of(sensor.channel)} {seen} while {proof}") if proof else None

    def _cup_should_turn(self, cup: _ChannelHistory) -> Iterator[str]:
        is_trusted = Fault("stuck_sensor", cup.other_cup) not in self.faults.opened_ms
        if is_trusted and (wind_mps := self._median(cup.other_cup)) >= self.plan.alerts.calm_mps:
            yield f"{label_of(cup.other_cup)} read {wind_mps:.2f} m/s"
        if (power_kw := self._median("power_kw")) >= _producing_kw(self.plan):
            yield f"the turbine gave {power_kw:.0f} kW"

    def _cup_should_vary(self, cup: _ChannelHistory, value: float) -> Iterator[str]:
        other, calm_mps = self.histories.get(cup.other_cup), self.plan.alerts.calm_mps
        is_windy = max(value, self._median(cup.other_cup)) >= calm_mps
        spread_mps = self._spread(cup.other_cup)
        if other and is_windy and spread_mps > 2.5 * min(cup.resolution, other.resolution):
            yield f"{label_of(cup.other_cup)} varied by {spread_mps:.2f} m/s"
        if value >= calm_mps and cup.fluctuates and cup.resolution <= _FINE_RESOLUTION[cup.channel]:
            yield from (f"{label_of(name)} kept changing" for name in (VANE, "power_kw") if self._spread(name))

    def _vane_should_move(self, vane: _ChannelHistory, value: float) -> Iterator[str]:
        if not vane.fluctuates or vane.resolution > _FINE_RESOLUTION[VANE]:
            return
        if all(abs((each + 180) % 360 - 180) < _DEAD_BAND_DEG for each in (value, vane.moved_from)):
            return  # a potentiometer has a gap at north, in which it reads one value
        for cup in CUPS:
            wind_mps = self._median(cup)
            if wind_mps >= self.plan.alerts.calm_mps + 1 and self._spread(cup) >= _GUSTY_SHARE * wind_mps:
                yield f"a gusty wind blew at {wind_mps:.1f} m/s"

    def _median(self, channel: str) -> float:
        """0 unless the channel had a value at most checks."""
        values = self.values(channel)
        return median(values) if 2 * len(values) > len(self.snapshots) else 0.0

    def _spread(self, channel: str) -> float:
        """The range of the channel's values if they kept changing; else 0."""
        values = self.values(channel)
        changes = sum(before != after for before, after in pairwise(values))
        return max(values) - min(values) if 4 * changes >= len(self.snapshots) else 0.0


def _producing_kw(plan: Plan) -> float:
    """The power that proves that there is wind."""
    return _PRODUCING_SHARE * (plan.turbine.rated_power_kw or inf)
