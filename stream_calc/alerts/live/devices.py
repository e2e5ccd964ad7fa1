"""What takes the wall clock, which the caller passes in: a wrong clock, silence, and calibrations that fall due."""

from collections.abc import Iterable
from typing import NamedTuple

from stream_calc.alerts.model import Fault, Faults
from stream_calc.plan import Instrument, Plan, Source
from stream_calc.times import DAY_MS, FOREVER_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime, to_iso

_STEADY_MS = 30 * SECOND_MS
_PROOF_MESSAGES = 3
_LEAST_SILENCE_MS = 5 * MINUTE_MS


class Clock:
    """A stamp from the future is wrong at once. An old one may only be late; but a backlog catches up, and a slow
    clock stays as far behind as it was."""

    def __init__(self, plan: Plan, source: Source, faults: Faults) -> None:
        self._faults, self._fault = faults, Fault("clock", source=source.name)
        self._ahead_ms = round(plan.alerts.clock_seconds * SECOND_MS)
        self._behind_ms = self._ahead_ms + (3 * plan.segment_ms if source.kind == "segments" else 0)
        self._lag_ms = self._lagging_since_ms = self._lagging = self._right = 0
        self._right_needed = _PROOF_MESSAGES

    def take(self, stamp_ms: int, received_ms: int) -> None:
        """The newest stamp of one message."""
        lag_ms = received_ms - stamp_ms
        if lag_ms > self._behind_ms:
            self._take_late(lag_ms, received_ms)
        elif lag_ms < -self._ahead_ms:
            self.runs_ahead(f"a row came stamped {to_iso(stamp_ms)}, {_duration(-lag_ms)} ahead", received_ms)
        else:
            self._lagging = 0
            if self._fault in self._faults.opened_ms:
                self._take_right(received_ms)

    def runs_ahead(self, seen: str, received_ms: int) -> None:
        self._right = 0
        evidence = f'From "{self._fault.source}", {seen}.'
        self._faults.open(self._fault, "clock_ahead", evidence, received_ms, received_ms)

    def _take_late(self, lag_ms: int, received_ms: int) -> None:
        self._right = 0
        if not self._lagging or abs(lag_ms - self._lag_ms) > _STEADY_MS:
            self._lag_ms, self._lagging_since_ms, self._lagging = lag_ms, received_ms, 0
        self._lagging += 1
        if self._lagging >= _PROOF_MESSAGES and received_ms - self._lagging_since_ms >= 2 * _STEADY_MS:
            evidence = f'Rows from "{self._fault.source}" keep coming {_duration(lag_ms)} after their stamps.'
            self._faults.open(self._fault, "clock_behind", evidence, self._lagging_since_ms, received_ms)

    def _take_right(self, received_ms: int) -> None:
        """It takes more each time, as one of two devices on a topic may be right and the other wrong."""
        self._right += 1
        if self._right >= self._right_needed:
            self._faults.drop(self._fault, received_ms)
            self._right_needed = min(4 * self._right_needed, 200)


class Hearing(NamedTuple):
    """When a source last sent a row, and why its latest message was refused, if it was."""

    source: str
    limit_ms: int
    heard_ms: int
    refusal: str | None = None


def silence_limit_ms(plan: Plan, source: Source) -> int:
    if plan.alerts.silence_minutes:
        return round(plan.alerts.silence_minutes * MINUTE_MS)
    period_ms = plan.segment_ms if source.kind == "segments" else source.sample_seconds * SECOND_MS
    return round(max(_LEAST_SILENCE_MS, 3 * period_ms, source.hold_minutes * MINUTE_MS))


def open_silence(faults: Faults, silent: Hearing, others: Iterable[Hearing], deafness: str | None, now_ms: int) -> None:
    """Sources that stop together are one logger, and the first to be missed speaks for all.

    `deafness` says why the service itself receives nothing, if that is so.
    """
    for other in others:
        together = abs(other.heard_ms - silent.heard_ms) <= max(other.limit_ms, silent.limit_ms)
        if together and Fault("silence", source=other.source) in faults.opened_ms:
            return
    cause, more = "no_messages", ""
    if deafness:
        cause, more = "broker_away", f" The service itself receives nothing: {deafness}"
    elif silent.refusal:
        cause, more = "messages_refused", f" Its messages arrive, but are refused: {silent.refusal}"
    evidence = f'No row has come from "{silent.source}" for {_duration(now_ms - silent.heard_ms)}.{more}'
    faults.open(Fault("silence", source=silent.source), cause, evidence, silent.heard_ms, now_ms)


def check_calibrations(plan: Plan, faults: Faults, now_ms: int) -> None:
    """Of the instruments that are mounted now. One that is good until the test's end is not due."""
    due = {}
    for channel, instrument in _mounted(plan, now_ms).items():
        due_ms = plan.time_ms(instrument.due) if instrument.due else FOREVER_MS
        since_ms = due_ms - plan.alerts.calibration_days * DAY_MS
        if since_ms <= now_ms < plan.test_span.to_ms and due_ms < plan.test_span.to_ms:
            serial = f" (serial {instrument.serial})" if instrument.serial else ""
            day = to_datetime(due_ms).astimezone(plan.zone).date()
            due[Fault("calibration_due", channel)] = f"The instrument for {channel}{serial} is due on {day}.", since_ms
    for fault in [each for each in faults.opened_ms if each.kind == "calibration_due" and each not in due]:
        faults.drop(fault, now_ms)
    for fault, (evidence, since_ms) in due.items():
        faults.open(fault, "calibration_due", evidence, since_ms, now_ms)


def _mounted(plan: Plan, now_ms: int) -> dict[str, Instrument]:
    def from_ms(instrument: Instrument) -> int:
        return plan.time_ms(instrument.from_) if instrument.from_ else -FOREVER_MS

    return {each.channel: each for each in sorted(plan.instruments, key=from_ms) if from_ms(each) <= now_ms}


def _duration(time_ms: int) -> str:
    for unit, length_ms in (("days", DAY_MS), ("hours", HOUR_MS), ("minutes", MINUTE_MS)):
        if time_ms >= 2 * length_ms:
            return f"{time_ms / length_ms:.0f} {unit}"
    return f"{time_ms / SECOND_MS:.0f} s"
