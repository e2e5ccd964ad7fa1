"""The model of an alert, the title and advice of each kind, and the set of a turbine's open faults."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from stream_calc.channels import label_of
from stream_calc.plan.options import AlertKind
from stream_calc.times import to_datetime

AlertState: TypeAlias = Literal["open", "acknowledged", "resolved", "retracted"]


class Wording(NamedTuple):
    title: str
    advice: str
    """`{channel}` stands for the sensor at fault."""


WORDING: dict[AlertKind, Wording] = {
    "anemometer_disagreement": Wording(
        "The anemometers disagree",
        "Check the cups and bearings of {channel}, which reads low, and have it recalibrated.",
    ),
    "anemometer_drift": Wording(
        "An anemometer has drifted", "Check the bearings of {channel}, and have both anemometers recalibrated."
    ),
    "icing": Wording(
        "The wind sensors are probably iced",
        "Check the sensors' heating, and agree or withdraw the rejection proposed in the logbook.",
    ),
    "dead_sensor": Wording("A sensor gives no signal", "Check {channel}, its cable and its logger input."),
    "stuck_sensor": Wording(
        "A sensor is stuck",
        "Check {channel} for ice or damage, and agree or withdraw any rejection proposed in the logbook.",
    ),
    "biased_sensor": Wording(
        "A sensor reads too high or too low",
        "Check the unit and the calibration of {channel}. Correct its readings with an entry in [[instruments]], or"
        " agree or withdraw the rejection proposed in the logbook.",
    ),
    "power_capped": Wording(
        "Power is capped below rated",
        "Find out who limited the turbine. If the maker is not to blame, agree the rejection proposed in the logbook;"
        " until then the lost energy counts against the turbine. Send power_limit_kw to have limits excused.",
    ),
    "spikes": Wording(
        "A sensor gives spikes", "Look for a loose contact or electrical noise on the cable of {channel}."
    ),
    "clipping": Wording("A sensor is clipping", "Check the measuring range of {channel} and of its logger input."),
    "meter_disagreement": Wording(
        "The energy meter disagrees with the power signal", "Check the scaling of the meter and the power transducer."
    ),
    "low_battery": Wording("The logger's battery is low", "Check the battery and its charger before the logger stops."),
    "status_disagreement": Wording(
        "The turbine is said to be available, but gives no power",
        "Check the status signal and the power transducer, then give that time its class in the logbook.",
    ),
    "low_availability": Wording("Availability is under its limit", "Review the stops and their time classes."),
    "degradation": Wording(
        "Performance has changed past its limit", "Compare the monthly ratios, then inspect the blades and anemometers."
    ),
    "output_step": Wording(
        "Output has stepped against the neighbours",
        "Find what changed on that day: the controller's settings, the pitch or yaw offset, or the power transducer.",
    ),
    "silence": Wording("A device is silent", "Check the logger's power and its link, then back-fill the gap."),
    "clock": Wording(
        "A device's clock is far from the server's",
        "Set the logger's clock, and log a clock shift for the readings that it stamped wrongly.",
    ),
    "calibration_due": Wording("A calibration is due", "Have the instrument recalibrated, and update the plan."),
    "unread_messages": Wording(
        "Messages are not being read",
        "They are kept. Correct the plan, and they are read by themselves. The Data view lists them.",
    ),
    "unread_quota": Wording(
        "Unread messages are filling their quota",
        "Correct the plan that should read them, stop their sender, or raise --unread-quota-gb.",
    ),
    "plan_refused": Wording(
        "A plan file is not in effect", "Correct or remove the file. Until then the last good version applies."
    ),
    "plan_missing": Wording(
        "The turbine's plan is missing",
        "Put the file back, or retire the turbine. Until then the last good version applies.",
    ),
    "calculation_failed": Wording(
        "The results are not being calculated",
        "Messages are still stored, but the figures are old. Report the error in the service's log.",
    ),
}


_ADVICE_BY_CAUSE: dict[tuple[AlertKind, str], str] = {
    ("anemometer_disagreement", "icing"): (
        "Check the anemometers' heating. Ice clears by itself in a thaw, and may have slowed the other cup too."
    ),
    ("anemometer_disagreement", "dead_sensor"): "Check the anemometer that stands still, its cable and its input.",
    ("anemometer_disagreement", "mast_shadow"): (
        "The mast probably shades {channel} from this direction. Agree an invalid sector for it."
    ),
    ("stuck_sensor", "dead_sensor"): (
        "Check the anemometer's cups, cable and logger input, and agree or withdraw any rejection proposed in the"
        " logbook."
    ),
    ("stuck_sensor", "frozen_logger"): (
        "Restart the logger, or the program that repeats its last values, and agree or withdraw the rejection proposed"
        " in the logbook."
    ),
    ("stuck_sensor", "stopped_meter"): (
        "Check the meter and its link, and agree or withdraw the rejection proposed in the logbook. If it counts in"
        " larger steps, give their size as rules.meter_resolution_kwh."
    ),
    ("biased_sensor", "drift"): (
        "Have both anemometers recalibrated, and list any new one in [[instruments]]. Agree or withdraw the rejection"
        " proposed in the logbook."
    ),
    ("biased_sensor", "wrong_sign"): (
        "The power signal probably has the wrong sign. Give power_kw an entry in [[instruments]] with slope = -1, or"
        " agree the rejection proposed in the logbook."
    ),
    ("degradation", "suspect_anemometer"): (
        "Output seldom rises by itself. Have the anemometers recalibrated: worn cups read low, which looks like a gain."
    ),
    ("silence", "broker_away"): "Check the broker, and the service's link to it. The logger may be sound.",
    ("silence", "messages_refused"): "Correct the messages or the plan's source, as the refusal says, then back-fill.",
}
"""Where the cause calls for other steps than the kind's usual ones."""


class Alert(BaseModel):
    """One fault, from its opening to its end."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    id: str
    kind: AlertKind
    channel: str | None = Field(description="The channel at fault, if it is one channel.")
    state: AlertState
    opened: datetime = Field(description="When there was enough evidence.")
    resolved: datetime | None
    cause: str = Field(description="The likely cause, as a code such as `icing`, `mast_shadow` or `dead_sensor`.")
    since: datetime = Field(description="When the first sign of the fault began.")
    until: datetime | None = Field(description="When its last sign ended; null while the alert is open.")
    title: str
    evidence: str = Field(description="The readings that point to the cause.")
    advice: str


class Finding(NamedTuple):
    """What a detector found. `alert` adds the id, title and advice."""

    kind: AlertKind
    channel: str | None
    cause: str
    evidence: str
    since_ms: int
    opened_ms: int
    until_ms: int | None = None
    resolved_ms: int | None = None
    source: str | None = None

    def alert(self, turbine_id: str) -> Alert:
        """The id follows from the data alone, so a restart or a replay gives the same one."""
        identity = f"{turbine_id}\n{self.kind}\n{self.channel}\n{self.source}\n{self.opened_ms}"
        advice = _ADVICE_BY_CAUSE.get((self.kind, self.cause), WORDING[self.kind].advice)
        return Alert(
            id=sha256(identity.encode()).hexdigest()[:16],
            kind=self.kind,
            channel=self.channel,
            state="open" if self.resolved_ms is None else "resolved",
            opened=to_datetime(self.opened_ms),
            resolved=None if self.resolved_ms is None else to_datetime(self.resolved_ms),
            cause=self.cause,
            since=to_datetime(self.since_ms),
            until=None if self.until_ms is None else to_datetime(self.until_ms),
            title=WORDING[self.kind].title,
            evidence=self.evidence[:1].upper() + self.evidence[1:],
            advice=advice.format(channel=f"the sensor for {label_of(self.channel)}" if self.channel else "the device"),
        )


class Fault(NamedTuple):
    """The identity of a live fault: at most one such alert is open at a time."""

    kind: AlertKind
    channel: str | None = None
    source: str | None = None


class Recovery(NamedTuple):
    fault: Fault
    time_ms: int


@dataclass
class OpenFaults:
    """One turbine's open faults. A detector may repeat itself: only a change is passed to `report`."""

    report: Callable[[Finding | Recovery], None]
    off: tuple[AlertKind, ...] = ()
    opened_ms: dict[Fault, int] = field(default_factory=dict)

    def open(self, fault: Fault, cause: str, evidence: str, since_ms: int, time_ms: int) -> None:
        if fault not in self.opened_ms and fault.kind not in self.off:
            self.opened_ms[fault] = time_ms
            self.report(Finding(fault.kind, fault.channel, cause, evidence, since_ms, time_ms, source=fault.source))

    def close(self, fault: Fault, time_ms: int) -> None:
        """Resolve the fault if it is open, unless the healthy reading predates it, as in a replay."""
        if fault in self.opened_ms and time_ms >= self.opened_ms[fault]:
            self.drop(fault, time_ms)

    def drop(self, fault: Fault, time_ms: int) -> None:
        """Resolve an open fault unconditionally."""
        self.report(Recovery(fault, max(time_ms, self.opened_ms.pop(fault))))
