"""Where notices go. A receiver's name stands in the outbox and the log, so it holds no secret."""

from service.alerting.receivers.base import Receiver
from service.alerting.receivers.mail import Mailbox, MailServer
from service.alerting.receivers.topic import Topic
from service.alerting.receivers.web import Webhook, checked_url, plain_form, signing_key, slack_form, teams_form
from service.settings import Settings
from stream_calc.errors import CallError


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
