"""Build the receivers of notices from the settings. A receiver's name is logged, so it holds no secret."""

import asyncio
import secrets
from collections import deque

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from service.clock import now_ms
from service.notices.common import TIMEOUT_S, NotDelivered, Receiver, fingerprint_of
from service.notices.mail import MailReceiver, MailServer
from service.notices.webhooks import Webhook, checked_url, json_body, signing_key, slack_body, teams_body
from service.settings import Settings
from service.storage.alerts import StoredAlert
from service.storage.outbox import Notice
from stream_calc.alerts.model import Finding
from stream_calc.errors import CallError, InputError


class MqttReceiver:
    """Publishes notices to an MQTT topic."""

    name = "mqtt"

    def __init__(self, settings: Settings, topic: str) -> None:
        if set(topic) & set("+#") or topic.startswith("$") or not topic.isprintable() or len(topic) > 1000:
            raise CallError("--alert-topic must be a plain topic without + or #, like windwatch/alerts.")
        if settings.alert_broker:
            self._brokers = deque([Broker.from_url(settings.alert_broker)])
        elif settings.broker:
            self._brokers = deque(settings.brokers())
        else:
            raise CallError("--alert-topic needs --broker or --alert-broker: the built-in listener forwards nothing.")
        self._topic, self.fingerprint = topic, fingerprint_of(topic)

    async def send(self, notice: Notice) -> None:
        try:
            async with asyncio.timeout(TIMEOUT_S), Publisher(self._brokers[0], patience_s=0) as publisher:
                await publisher.publish(self._topic, notice.model_dump_json().encode())
        except (TimeoutError, InputError) as error:
            self._brokers.rotate(-1)  # the next attempt goes to the cluster's next node
            raise NotDelivered(str(error) or f"no answer in {TIMEOUT_S} s") from None


def receivers_of(settings: Settings) -> list[Receiver]:
    """Raises CallError if the options are wrong or incomplete."""
    if settings.heartbeat:
        checked_url(settings.heartbeat, "--heartbeat")
    key = signing_key(settings.webhook_secret) if settings.webhook_secret else None
    kinds = (
        ("webhook", settings.webhook, json_body, key),
        ("slack-webhook", settings.slack_webhook, slack_body, None),
        ("teams-webhook", settings.teams_webhook, teams_body, None),
    )
    hooks = [
        Webhook(option, number, url, make_body, key)
        for option, urls, make_body, key in kinds
        for number, url in enumerate(dict.fromkeys(urls), 1)
    ]
    return [*hooks, *_mailboxes(settings), *_topics(settings)]


def _mailboxes(settings: Settings) -> list[MailReceiver]:
    if bool(settings.smtp) != bool(settings.email_to):
        raise CallError("e-mail needs both --smtp and --email-to.")
    if not settings.smtp:
        return []
    server = MailServer.from_url(settings.smtp)
    return [MailReceiver(server, settings.email_from, each) for each in dict.fromkeys(settings.email_to)]


def _topics(settings: Settings) -> list[MqttReceiver]:
    if settings.alert_broker and not settings.alert_topic:
        raise CallError("--alert-broker needs --alert-topic.")
    return [MqttReceiver(settings, settings.alert_topic)] if settings.alert_topic else []


def example_notice() -> Notice:
    """The notice that `windwatch test-notice` sends."""
    time_ms = now_ms()
    example = Finding("silence", None, "test", "There are none: this is only a test.", time_ms, time_ms).alert("test")
    words = {"title": "Notices from windwatch reach you", "advice": "Nothing."}
    alert = StoredAlert(
        **dict(example) | words,
        turbine="test",
        incident=example.id,
        source=None,
        acknowledged=None,
        acknowledged_by=None,
        silenced=False,
    )
    return Notice(id=f"test-{secrets.token_hex(8)}", event="test", alert=alert)
