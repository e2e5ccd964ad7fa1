"""A dead or frozen anemometer or vane, from samples as they arrive.

To cost little, the stream is looked at every few seconds only, and less often while no sensor is in doubt.
"""

from collections import deque
from collections.abc import Iterable
from itertools import cycle

from stream_calc.alerts.faults import Fault, Faults
from stream_calc.alerts.gauges import PROOF_LOOKS, Gauge
from stream_calc.alerts.window import CUPS, STANDSTILL_MPS, VANE
from stream_calc.alerts.witnesses import LEAST_LOOKS, Look, Witnesses, proof_of_wind_kw
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row, Value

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
        self._gauges = {name: Gauge(plan, source, name) for name in (*cups, VANE, "power_kw") if name in mapping}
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
        self._witnesses = Witnesses(plan, faults, self._gauges, self._looks)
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

    def _doubted(self) -> list[Gauge]:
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

    def _is_dull(self, gauge: Gauge) -> bool:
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

    def _follow(self, doubted: list[Gauge], time_ms: int) -> None:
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
