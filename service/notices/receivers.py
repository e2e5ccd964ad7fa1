"""Build the receivers of notices from the settings. A receiver's name is logged, so it holds no secret."""

import asyncio
from collections import deque

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from service.notices.mail import Mailbox, MailServer
from service.notices.receiver import TIMEOUT_S, NotDelivered, Receiver
from service.notices.webhooks import Webhook, checked_url, plain_form, signing_key, slack_form, teams_form
from service.settings import Settings
from service.storage.outbox import Notice
from stream_calc.errors import CallError, InputError


class Topic:
    name = "mqtt"

    def __init__(self, settings: Settings, topic: str) -> None:
        if set(topic) & set("+#") or topic.startswith("$") or not topic.isprintable() or len(topic) > 1000:
            raise CallError("--alert-topic must be a plain topic without + or #, like windwatch/alerts.")
        if settings.alert_broker:
            self._brokers = deque([Broker.from_url(settings.alert_broker)])
        elif settings.broker:
            certificates = {"ca": settings.broker_ca, "cert": settings.broker_cert, "key": settings.broker_key}
            self._brokers = deque(
                Broker.from_url(url, **certificates) for url in (settings.broker, *settings.broker_fallback)
            )
        else:
            raise CallError("--alert-topic needs --broker or --alert-broker: the built-in listener forwards nothing.")
        self._topic = topic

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
    forms = (
        ("webhook", settings.webhook, plain_form, key),
        ("slack-webhook", settings.slack_webhook, slack_form, None),
        ("teams-webhook", settings.teams_webhook, teams_form, None),
    )
    hooks = [
        Webhook(option, number, url, form, key)
        for option, urls, form, key in forms
        for number, url in enumerate(dict.fromkeys(urls), 1)
    ]
    return [*hooks, *_mailboxes(settings), *_topics(settings)]


def _mailboxes(settings: Settings) -> list[Mailbox]:
    if bool(settings.smtp) != bool(settings.email_to):
        raise CallError("e-mail needs both --smtp and --email-to.")
    if not settings.smtp:
        return []
    server = MailServer.from_url(settings.smtp)
    return [Mailbox(server, settings.email_from, each) for each in dict.fromkeys(settings.email_to)]


def _topics(settings: Settings) -> list[Topic]:
    if settings.alert_broker and not settings.alert_topic:
        raise CallError("--alert-broker needs --alert-topic.")
    return [Topic(settings, settings.alert_topic)] if settings.alert_topic else []
