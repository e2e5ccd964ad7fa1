"""What all receivers of notices share: their interface, their error, and a notice's subject and body as text."""

import hashlib
from datetime import datetime
from typing import Protocol

from ingest.errors import printable
from service.storage.outbox import Notice

TIMEOUT_S = 15
_HEADINGS = {"opened": "Alert", "resolved": "Resolved", "test": "Test"}


class NotDelivered(Exception):
    """A failed attempt. Its message is logged and shown, so it must hold no URL or password."""

    def __init__(self, problem: str, *, is_permanent: bool = False, retry_after_s: float = 0) -> None:
        """`is_permanent` means that the receiver would refuse the same notice again."""
        super().__init__(problem)
        self.is_permanent, self.retry_after_s = is_permanent, retry_after_s


class Receiver(Protocol):
    name: str
    fingerprint: str
    """Changes with its settings. See `fingerprint_of`."""

    async def send(self, notice: Notice) -> None:
        """Return once the receiver has taken it, or raise NotDelivered."""


def fingerprint_of(*settings: object) -> str:
    """Enough to see that the settings were changed, and too short to confirm a guess of a password among them."""
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:4]


def subject(notice: Notice) -> str:
    if report := notice.progress:
        return printable(f"Progress, {report.turbine}: the duration test on {report.as_of:%Y-%m-%d}")
    alert = notice.alert
    assert alert is not None
    heading = "Retracted" if alert.state == "retracted" else _HEADINGS[notice.event]
    part = alert.channel or alert.source
    return printable(f"{heading}, {alert.turbine}: {alert.title}" + (f" ({part})" if part else ""))


def body_lines(notice: Notice) -> list[str]:
    """The alert's start, likely cause, readings and advice; or a progress report's lines."""
    if notice.progress:
        return [*map(printable, notice.progress.lines), f"Notice: {notice.id}"]
    alert = notice.alert
    assert alert is not None
    if alert.state == "retracted":
        ending = "Nothing to do: later data or a changed plan has erased this alert."
    elif alert.resolved:
        ending = f"Resolved: {_utc_text(alert.resolved)}"
    else:
        ending = f"What to do: {alert.advice}"
    return [
        f"Since: {_utc_text(alert.since)}",
        f"Likely cause: {alert.cause.replace('_', ' ')}",
        printable(f"Readings: {alert.evidence}"),
        ending,
        f"Notice: {notice.id}",
    ]


def _utc_text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"
