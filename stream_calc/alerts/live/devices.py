"""Detect a wrong device clock, a silent source, and calibrations that fall due. The caller passes in the time."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_calc.alerts.model import Fault, OpenFaults
from stream_calc.channels import label_of
from stream_calc.plan import Instrument, Plan, Source
from stream_calc.plan.derived import instruments_by_date
from stream_calc.times import DAY_MS, FOREVER_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime, to_iso

_STEADY_LAG_MS = 30 * SECOND_MS
_CONFIRMING_MESSAGES = 3
_MIN_SILENCE_MS = 5 * MINUTE_MS


class ClockDetector:
    """Open and close the alert for one source's clock.

    A stamp from the future is wrong at once. An old one may only be late; but a backlog catches up, whereas a slow
    clock stays as far behind as it was.
    """

    def __init__(self, plan: Plan, source: Source, faults: OpenFaults) -> None:
        self._faults, self._fault = faults, Fault("clock", source=source.name)
        self._ahead_ms = round(plan.alerts.clock_seconds * SECOND_MS)
        self._behind_ms = self._ahead_ms + (3 * plan.segment_ms if source.kind == "segments" else 0)
        self._lag_ms = self._lagging_since_ms = self._lagging = self._on_time = 0
        self._on_time_needed = _CONFIRMING_MESSAGES

    def take(self, stamp_ms: int, received_ms: int) -> None:
        """Judge the newest stamp of one message."""
        lag_ms = received_ms - stamp_ms
        if lag_ms > self._behind_ms:
            self._take_late(lag_ms, received_ms)
        elif lag_ms < -self._ahead_ms:
            self.runs_ahead(f"a row came stamped {to_iso(stamp_ms)}, {_duration(-lag_ms)} ahead", received_ms)
        else:
            self._lagging = 0
            if self._fault in self._faults.opened_ms:
                self._take_on_time(received_ms)

    def runs_ahead(self, seen: str, received_ms: int) -> None:
        self._on_time = 0
        evidence = f'From "{self._fault.source}", {seen}.'
        self._faults.open(self._fault, "clock_ahead", evidence, received_ms, received_ms)

    def _take_late(self, lag_ms: int, received_ms: int) -> None:
        self._on_time = 0
        if not self._lagging or abs(lag_ms - self._lag_ms) > _STEADY_LAG_MS:
            self._lag_ms, self._lagging_since_ms, self._lagging = lag_ms, received_ms, 0
        self._lagging += 1
        if self._lagging >= _CONFIRMING_MESSAGES and received_ms - self._lagging_since_ms >= 2 * _STEADY_LAG_MS:
            evidence = f'Rows from "{self._fault.source}" keep coming {_duration(lag_ms)} after their stamps.'
            self._faults.open(self._fault, "clock_behind", evidence, self._lagging_since_ms, received_ms)

    def _take_on_time(self, received_ms: int) -> None:
        """Each recovery needs more messages, as two devices on one topic may have a right and a wrong clock."""
        self._on_time += 1
        if self._on_time >= self._on_time_needed:
            self._faults.drop(self._fault, received_ms)
            self._on_time_needed = min(4 * self._on_time_needed, 200)


class SourceActivity(NamedTuple):
    """When a source last sent a row, and why its latest message was refused, if it was."""

    source: str
    limit_ms: int
    heard_ms: int
    refusal: str | None = None


def silence_limit_ms(plan: Plan, source: Source) -> int:
    if plan.alerts.silence_minutes:
        return round(plan.alerts.silence_minutes * MINUTE_MS)
    period_ms = plan.segment_ms if source.kind == "segments" else source.sample_seconds * SECOND_MS
    return round(max(_MIN_SILENCE_MS, 3 * period_ms, source.hold_minutes * MINUTE_MS))


def open_silence(
    faults: OpenFaults, silent: SourceActivity, others: Iterable[SourceActivity], outage: str | None, now_ms: int
) -> None:
    """Open a silence alert, unless a source that stopped at about the same time has one: they share a logger.

    `outage` says why the service itself receives nothing, if that is so.
    """
    for other in others:
        together = abs(other.heard_ms - silent.heard_ms) <= max(other.limit_ms, silent.limit_ms)
        if together and Fault("silence", source=other.source) in faults.opened_ms:
            return
    cause, detail = "no_messages", ""
    if outage:
        cause, detail = "broker_away", f" The service itself receives nothing: {outage}"
    elif silent.refusal:
        cause, detail = "messages_refused", f" Its messages arrive, but are refused: {silent.refusal}"
    evidence = f'No row has come from "{silent.source}" for {_duration(now_ms - silent.heard_ms)}.{detail}'
    faults.open(Fault("silence", source=silent.source), cause, evidence, silent.heard_ms, now_ms)


def check_calibrations(plan: Plan, faults: OpenFaults, now_ms: int) -> None:
    """Alert on mounted instruments whose calibration soon expires, unless it outlasts the test."""
    due = {}
    for channel, instrument in _mounted(plan, now_ms).items():
        due_ms = plan.time_ms(instrument.due) if instrument.due else FOREVER_MS
        since_ms = due_ms - plan.alerts.calibration_days * DAY_MS
        if since_ms <= now_ms < plan.test_span.to_ms and due_ms < plan.test_span.to_ms:
            serial = f" (serial {instrument.serial})" if instrument.serial else ""
            day = to_datetime(due_ms).astimezone(plan.zone).date()
            due[Fault("calibration_due", channel)] = (
                f"The instrument for {label_of(channel)}{serial} is due on {day}.",
                since_ms,
            )
    for fault in [each for each in faults.opened_ms if each.kind == "calibration_due" and each not in due]:
        faults.drop(fault, now_ms)
    for fault, (evidence, since_ms) in due.items():
        faults.open(fault, "calibration_due", evidence, since_ms, now_ms)


def _mounted(plan: Plan, now_ms: int) -> dict[str, Instrument]:
    channels = dict.fromkeys(each.channel for each in plan.instruments)
    return {name: each for name in channels for from_ms, each in instruments_by_date(plan, name) if from_ms <= now_ms}


def _duration(time_ms: int) -> str:
    for unit, length_ms in (("days", DAY_MS), ("hours", HOUR_MS), ("minutes", MINUTE_MS)):
        if time_ms >= 2 * length_ms:
            return f"{time_ms / length_ms:.0f} {unit}"
    return f"{time_ms / SECOND_MS:.0f} s"
