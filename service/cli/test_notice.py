"""`windwatch test-notice`."""

import asyncio
import secrets
from typing import TYPE_CHECKING

import typer

from service.cli.options import with_settings
from service.settings import Settings

if TYPE_CHECKING:
    from service.alerting.outbox import Notice


@with_settings
def test_notice(settings: Settings) -> None:
    """Send a test notice to each receiver, and say how it went. It takes the options and variables of `serve`."""
    from service.alerting.receivers import receivers_of  # slow to import, and --help does not need it
    from service.alerting.receivers.base import NotDelivered

    receivers, notice, failures = receivers_of(settings), _notice(), 0
    if not receivers:
        raise typer.BadParameter("give --webhook, --slack-webhook, --teams-webhook, --email-to or --alert-topic")
    for receiver in receivers:
        try:
            asyncio.run(receiver.send(notice))
            print(f"{receiver.name}: delivered")
        except NotDelivered as error:
            print(f"{receiver.name}: failed: {error}")
            failures += 1
    raise typer.Exit(1 if failures else 0)


def _notice() -> "Notice":
    from service.alerting.outbox import Notice
    from service.alerting.stored import StoredAlert
    from service.state import now_ms
    from stream_calc.alerts.model import Finding

    time_ms = now_ms()
    example = Finding("silence", None, "test", "There are none: this is only a test.", time_ms, time_ms).alert("test")
    words = {"title": "Notices from windwatch reach you", "advice": "Nothing."}
    alert = StoredAlert(
        **dict(example) | words, turbine="test", source=None, acknowledged=None, acknowledged_by=None, silenced=False
    )
    return Notice(id=f"test-{secrets.token_hex(8)}", event="test", alert=alert)
