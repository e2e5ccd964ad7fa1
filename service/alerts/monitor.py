"""Detect the faults that only a running service can see: silence, wrong clocks and dead sensors."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

from sqlalchemy import Connection

from ingest.payloads.source_reader import DecodedMessage
from service.storage.alerts import open_alert, open_live_faults, read_last_heard, resolve_alert, write_last_heard
from service.storage.database import storable
from stream_calc.alerts.live.devices import (
    ClockDetector,
    SourceActivity,
    check_calibrations,
    open_silence,
    silence_limit_ms,
)
from stream_calc.alerts.live.sensors import SensorDetector
from stream_calc.alerts.model import Fault, Finding, OpenFaults, Recovery
from stream_calc.errors import ErrorCode, InputError
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row
from stream_calc.times import DAY_MS, MINUTE_MS

_BACKLOG_ROWS, _BACKLOG_MS = 18, 10 * MINUTE_MS
_BACKLOG_SPEED, _PAUSE_MS = 5, 2500
"""A source has a backlog when it has sent over `_BACKLOG_ROWS` and `_BACKLOG_MS` of old data, this many times faster
than real time and with no pause this long.
"""
_CURRENT_MS = DAY_MS
"""A source that has sent only rows older than this is replaying history, and raises no silence alert when it stops."""

_WALL_CLOCK_KINDS = ("silence", "clock")


class SourceMonitor:
    """Watches one source's messages for silence, a wrong clock, dead or stuck sensors, and a backlog."""

    def __init__(self, plan: Plan, source: Source, faults: OpenFaults, heard_ms: int) -> None:
        """`heard_ms` is when it last sent current data, or 0."""
        self.name, self.faults = source.name, faults
        self.limit_ms, self.end_ms = silence_limit_ms(plan, source), plan.test_span.to_ms
        self.last_ms = self.saved_ms = heard_ms
        self.is_current = bool(heard_ms)
        self.skip_from_ms = self.skip_until_ms = self.skipped_rows = 0
        """A row stamped between these two needs only to be counted in `skipped_rows`, and noted in `last_ms`."""
        self._refusal: str | None = None
        self._silence, self._clock = Fault("silence", source=source.name), ClockDetector(plan, source, faults)
        self._sensors = SensorDetector(plan, source, faults) if source.kind == "samples" else None
        self._row_ms = 1000 * source.sample_seconds if self._sensors else plan.segment_ms
        self._backlog_ms = max(_BACKLOG_ROWS * self._row_ms, _BACKLOG_MS)
        self._ahead_of_real_time_ms, self._old_row_ms = 0.0, 0
        """How much old data has come faster than real time, and when the last of it came."""

    def take(self, rows: Sequence[Row], refusal: InputError | None, received_ms: int) -> None:
        self._refusal = str(refusal) if refusal else None
        if refusal and received_ms < self.end_ms and refusal.code is ErrorCode.CLOCK_AHEAD:
            self._clock.runs_ahead("a row was refused, as it is over a day ahead", received_ms)
        if not rows:
            return
        stamp_ms = rows[0][0] if len(rows) == 1 else max(row[0] for row in rows)
        if len(rows) > 1 or received_ms - stamp_ms > MINUTE_MS:
            self._track_backlog(len(rows) + self.skipped_rows, received_ms)
        self.last_ms, self.skipped_rows = received_ms, 0
        self.is_current |= received_ms - stamp_ms < _CURRENT_MS
        if self._silence in self.faults.opened_ms:
            self.faults.drop(self._silence, received_ms)
        if received_ms < self.end_ms:
            self._clock.take(stamp_ms, received_ms)
        if sensors := self._sensors:
            sensors.take(rows)
            self.skip_from_ms, self.skip_until_ms = sensors.checked_ms, sensors.skip_until_ms

    def _track_backlog(self, count: int, received_ms: int) -> None:
        pause_ms, self._old_row_ms = received_ms - self._old_row_ms, received_ms
        kept_ms = max(self._ahead_of_real_time_ms - _BACKLOG_SPEED * pause_ms, 0) if pause_ms < _PAUSE_MS else 0
        self._ahead_of_real_time_ms = min(kept_ms + count * self._row_ms, self._backlog_ms + _BACKLOG_SPEED * _PAUSE_MS)

    def has_backlog(self, now_ms: int) -> bool:
        return self._ahead_of_real_time_ms > self._backlog_ms and now_ms - self._old_row_ms < _PAUSE_MS

    def hearing(self) -> SourceActivity:
        return SourceActivity(self.name, self.limit_ms, self.last_ms, self._refusal)


class SavedState(NamedTuple):
    """What the monitor reads back after a restart: its open alerts, and when each source was last heard."""

    opened_ms: dict[str, dict[Fault, int]]
    heard_ms: dict[tuple[str, str], int]

    @classmethod
    def read(cls, connection: Connection) -> Self:
        return cls(open_live_faults(connection), read_last_heard(connection))


class MonitorUpdates(NamedTuple):
    """What the monitor has found since it was last asked. Storing it twice does no harm."""

    changes: list[tuple[str, Finding | Recovery]]
    heard_ms: dict[tuple[str, str], int]

    def write(self, connection: Connection) -> None:
        for turbine, change in self.changes:
            if isinstance(change, Recovery):
                resolve_alert(connection, turbine, *change)
            else:
                open_alert(connection, turbine, change._replace(evidence=storable(change.evidence)))
        write_last_heard(connection, self.heard_ms)


class LiveAlertMonitor:
    """Watches all the sources of a worker's turbines. It does no I/O, and the caller passes in the time."""

    def __init__(self, now_ms: int) -> None:
        self._updates = MonitorUpdates([], {})
        self.plans: dict[str, Plan] = {}
        self._faults: dict[str, OpenFaults] = {}
        self._sources: dict[str, dict[str, SourceMonitor]] = {}
        self._listening_since_ms = now_ms
        self._next_minute_ms = 0

    def set_plans(self, plans: Mapping[str, Plan], saved: SavedState, now_ms: int) -> None:
        """`saved` is used only for the turbines that are new to the monitor."""
        for turbine in self.plans.keys() - plans.keys():
            del self._faults[turbine], self._sources[turbine]
        for turbine, plan in plans.items():
            if turbine not in self.plans:
                self._faults[turbine] = OpenFaults(partial(self._report, turbine), (), saved.opened_ms.get(turbine, {}))
            if plan is not self.plans.get(turbine):
                self._set_plan(plan, saved, now_ms)
        self.plans, self._next_minute_ms = dict(plans), 0

    def _set_plan(self, plan: Plan, saved: SavedState, now_ms: int) -> None:
        turbine = plan.turbine.id
        faults, before = self._faults[turbine], self._sources.get(turbine, {})
        faults.off = plan.alerts.off
        self._sources[turbine] = own = {}
        for source in plan.sources:
            old = before.get(source.name)
            heard_ms = old.last_ms if old and old.is_current else saved.heard_ms.get((turbine, source.name), 0)
            own[source.name] = SourceMonitor(plan, source, faults, heard_ms)
        sampled = {name for source in plan.sources if source.kind == "samples" for name in plan.mapping(source)}
        sampled -= {"wind_speed_2_mps"} if plan.site.anemometers == 1 else set()
        for fault in list(faults.opened_ms):
            is_unwatched = fault.kind in ("dead_sensor", "stuck_sensor") and fault.channel not in (None, *sampled)
            if fault.kind in faults.off or fault.source not in (None, *own) or is_unwatched:
                faults.drop(fault, now_ms)

    def _report(self, turbine: str, change: Finding | Recovery) -> None:
        self._updates.changes.append((turbine, change))

    def take(self, messages: Iterable[DecodedMessage], received_ms: int) -> None:
        """Check committed messages. A retained one is skipped: it shows nothing of the source's state or clock."""
        fleet = self._sources
        for turbine, source, rows, refusal, retained in messages:
            try:
                device = fleet[turbine][source]
            except KeyError:  # its plan has just been added or removed
                continue
            if retained:
                continue
            if len(rows) == 1 and device.skip_from_ms <= rows[0][0] < device.skip_until_ms:
                device.last_ms = received_ms
                device.skipped_rows += 1
            else:
                device.take(rows, refusal, received_ms)

    def take_updates(self) -> MonitorUpdates:
        updates, self._updates = self._updates, MonitorUpdates([], {})
        return updates

    def has_backlog(self, turbine: str, now_ms: int) -> bool:
        return any(each.has_backlog(now_ms) for each in self._sources.get(turbine, {}).values())

    def restart_silence_timers(self, now_ms: int) -> None:
        """Call it while the service cannot store messages, so that this time does not count as silence."""
        self._listening_since_ms = now_ms

    def check(self, service_problem: str | None, now_ms: int) -> None:
        """Look for silent sources and expiring calibrations. Call it every few seconds."""
        listened_ms, is_minute_up = now_ms - self._listening_since_ms, now_ms >= self._next_minute_ms
        for turbine, own in self._sources.items():
            for device in own.values():
                if not device.is_current:
                    continue
                if (is_minute_up or not device.saved_ms) and device.last_ms != device.saved_ms:
                    self._updates.heard_ms[turbine, device.name] = device.saved_ms = device.last_ms
                if now_ms - device.last_ms > device.limit_ms < listened_ms and now_ms < device.end_ms:
                    device.skip_until_ms = 0  # its next row ends the silence
                    open_silence(
                        device.faults,
                        device.hearing(),
                        map(SourceMonitor.hearing, own.values()),
                        service_problem,
                        now_ms,
                    )
        if is_minute_up:
            self._next_minute_ms = now_ms + MINUTE_MS
            for turbine, plan in self.plans.items():
                self._check_dates(plan, self._faults[turbine], now_ms)

    def _check_dates(self, plan: Plan, faults: OpenFaults, now_ms: int) -> None:
        check_calibrations(plan, faults, now_ms)
        if now_ms >= plan.test_span.to_ms:
            for fault in [each for each in faults.opened_ms if each.kind in _WALL_CLOCK_KINDS]:
                faults.drop(fault, now_ms)
