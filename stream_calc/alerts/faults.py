"""The faults that are found as messages arrive or time passes, and not in segments."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_calc.alerts.model import Finding, Kind


class Fault(NamedTuple):
    kind: Kind
    channel: str | None = None
    source: str | None = None


class Recovery(NamedTuple):
    fault: Fault
    time_ms: int


@dataclass
class Faults:
    """One turbine's open faults. A detector may say the same again and again: only a change is reported."""

    report: Callable[[Finding | Recovery], None]
    off: tuple[Kind, ...] = ()
    opened_ms: dict[Fault, int] = field(default_factory=dict)

    def open(self, fault: Fault, cause: str, evidence: str, since_ms: int, time_ms: int) -> None:
        if fault not in self.opened_ms and fault.kind not in self.off:
            self.opened_ms[fault] = time_ms
            self.report(Finding(fault.kind, fault.channel, cause, evidence, since_ms, time_ms, source=fault.source))

    def close(self, fault: Fault, time_ms: int) -> None:
        """Health from before the fault, as in a replay, does not end it."""
        if fault in self.opened_ms and time_ms >= self.opened_ms[fault]:
            self.drop(fault, time_ms)

    def drop(self, fault: Fault, time_ms: int) -> None:
        self.report(Recovery(fault, max(time_ms, self.opened_ms.pop(fault))))
