import asyncio
import json
import logging
import socket
import ssl

import aiomqtt
import pytest
from aiosmtpd.smtp import AuthResult
from standardwebhooks import Webhook, WebhookVerificationError

from service.notices import mail, webhooks
from service.notices.common import NotDelivered
from service.notices.receivers import receivers_of
from service.settings import Settings
from service.storage.alerts import StoredAlert
from service.storage.outbox import Notice
from stream_calc.alerts.model import Finding
from stream_calc.errors import InputError
from tests.support.certificates import make_certificates
from tests.support.command import windwatch
from tests.support.mast import CUP_2, START_MS
from tests.support.ports import free_port
from tests.support.receivers import MailReceiver, WebReceiver

AWKWARD = "A1\r\nBcc: other@example.org\r\n.\r\n<!channel> & [link](x) Å"


def notice_of(evidence="It stood at 0.20 m/s.", turbine="t1"):
    alert = Finding("stuck_sensor", CUP_2, "dead_sensor", evidence, START_MS, START_MS + 45_000).alert(turbine)
    handling = {"source": None, "acknowledged": None, "acknowledged_by": None, "silenced": False, "incident": "a"}
    return Notice(id="abc-1", event="opened", alert=StoredAlert(**dict(alert), turbine=turbine, **handling))


def send(notice, **options):
    for receiver in receivers_of(Settings(**options)):
        asyncio.run(receiver.send(notice))


@pytest.fixture
def hook():
    with WebReceiver() as receiver:
        yield receiver


def test_a_webhook_is_signed_so_that_the_standards_own_library_accepts_it(hook):
    secret = "whsec_d2luZHdhdGNoIHRlc3Qga2V5IDAxMjM0NTY3"
    send(notice_of(AWKWARD), webhook=[hook.url], webhook_secret=secret)
    (request,) = hook.requests
    body = Webhook(secret).verify(request.body, request.headers)
    assert (body["event"], body["id"], body["alert"]["evidence"]) == ("opened", request.headers["webhook-id"], AWKWARD)
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(request.body.replace(b"t1", b"t2"), request.headers)


def test_slack_and_teams_get_text_as_text(hook):
    send(notice_of(AWKWARD), slack_webhook=[hook.url], teams_webhook=[hook.url])
    slack, teams = hook.notices()
    assert slack["mrkdwn"] is False
    assert "&lt;!channel&gt; &amp; [link](x) Å" in slack["text"]
    (attachment,) = teams["attachments"]
    assert (teams["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    assert len(runs) == len(slack["text"].splitlines()) == 6


@pytest.mark.parametrize("status", [302, 404, 503])
def test_only_success_counts_and_no_message_or_log_holds_the_url(hook, status, caplog):
    hook.status = status
    with caplog.at_level(logging.INFO), pytest.raises(NotDelivered, match=f"^it answered {status}") as error:
        send(notice_of(), webhook=[f"{hook.url}/hush?key=hush"])
    assert "hush" not in caplog.text + str(error.value)


@pytest.mark.parametrize(
    ("status", "retry_after", "is_permanent", "wait_s"),
    [
        (410, "", True, 0),
        (401, "", True, 0),
        (408, "", False, 0),
        (429, "120", False, 120),
        (403, "120", False, 120),
        (503, "Wed, 01 Jan 2020 00:05:00 GMT", False, 300),
        (503, "Wed Jan  1 00:05:00 2020", False, 300),
        (503, "soon", False, 0),
    ],
)
def test_a_webhooks_answer_says_whether_and_when_to_try_again(
    hook, monkeypatch, status, retry_after, is_permanent, wait_s
):
    monkeypatch.setattr(webhooks, "now_ms", lambda: START_MS)
    hook.status, hook.headers = status, {"Retry-After": retry_after}
    with pytest.raises(NotDelivered) as error:
        send(notice_of(), webhook=[hook.url])
    assert (error.value.is_permanent, error.value.retry_after_s) == (is_permanent, wait_s)


@pytest.mark.parametrize(("address", "is_permanent"), [("gone@example.org", True), ("greylisted@example.org", False)])
def test_a_mail_servers_code_says_whether_to_try_again(address, is_permanent):
    with MailReceiver(["gone@example.org"]) as server, pytest.raises(NotDelivered) as error:
        send(notice_of(), smtp=server.url, email_to=[address])
    assert error.value.is_permanent == is_permanent


@pytest.mark.parametrize(
    ("known_as", "greeting"),
    [("mast.example.org", "mast.example.org"), ("mast", "[127.0.0.1]"), ("localhost.localdomain", "[127.0.0.1]")],
)
def test_a_mail_server_is_greeted_with_a_full_name_or_else_the_address(monkeypatch, known_as, greeting):
    monkeypatch.setattr(socket, "gethostname", lambda: "mast")
    monkeypatch.setattr(socket, "getfqdn", lambda: known_as)
    monkeypatch.setattr(mail, "_fully_qualified_name", mail._fully_qualified_name.__wrapped__)
    with MailReceiver() as server:
        send(notice_of(), smtp=server.url, email_to=["site@example.org"])
    assert server.greeting == greeting


def test_a_webhook_that_never_answers_is_given_up(hook, monkeypatch):
    monkeypatch.setattr(webhooks, "TIMEOUT_S", 0.05)
    hook.gate.clear()
    with pytest.raises(NotDelivered, match="no answer"):
        send(notice_of(), webhook=[hook.url])


def test_a_mail_says_what_since_when_the_readings_and_what_to_do():
    with MailReceiver() as server:
        send(notice_of(AWKWARD, turbine="Ås\nBcc: x@example.org"), smtp=server.url, email_to=["site@example.org"])
    (message,) = server.messages
    assert message["Subject"] == f"Alert, Ås Bcc: x@example.org: A sensor is stuck ({CUP_2})"
    assert (message["Bcc"], message["To"], message.get_content_type()) == (None, "site@example.org", "text/plain")
    since, cause, readings, advice, _ = message.get_content().splitlines()[2:]
    assert (since, cause) == ("Since: 2020-01-01 00:00:00 UTC", "Likely cause: dead sensor")
    assert readings.endswith("<!channel> & [link](x) Å")
    assert advice.startswith("What to do: Check the anemometer's cups")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Requiring AUTH")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_mail_goes_over_verified_tls_with_a_password(tmp_path, monkeypatch, scheme):
    files, context = make_certificates(tmp_path), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(files.server_cert, files.server_key)
    tls = {"tls_context": context, "require_starttls": True}
    if scheme == "smtps":
        tls = {"ssl_context": context, "auth_require_tls": False}

    def authenticator(server, session, envelope, mechanism, login):
        return AuthResult(success=login == (b"mast@example.org", b"a/b"), handled=False)

    with MailReceiver(["gone@example.org"], authenticator=authenticator, auth_required=True, **tls) as server:

        def send_mail(password, to="site@example.org"):
            send(notice_of(), smtp=f"{scheme}://mast%40example.org:{password}@127.0.0.1:{server.port}", email_to=[to])

        with pytest.raises(NotDelivered, match="certificate"):
            send_mail("a%2Fb")
        monkeypatch.setenv("SSL_CERT_FILE", str(files.ca))
        with pytest.raises(NotDelivered, match="refused the user name or password"):
            send_mail("wrong")
        with pytest.raises(NotDelivered, match="550 No such mailbox"):
            send_mail("a%2Fb", "gone@example.org")
        send_mail("a%2Fb")
    assert [each["From"] for each in server.messages] == ["windwatch <mast@example.org>"]


def test_a_topic_at_a_real_broker_gets_the_json(mosquitto):
    (topic,) = receivers_of(Settings(broker=mosquitto.url, alert_topic="site/alerts"))

    async def exchange():
        async with aiomqtt.Client("127.0.0.1", mosquitto.port, timeout=90) as client:
            await client.subscribe("site/alerts", qos=1)
            await topic.send(notice_of())
            return await anext(client.messages)

    assert json.loads(asyncio.run(exchange()).payload)["id"] == "abc-1"
    mosquitto.stop()
    with pytest.raises(NotDelivered, match="nothing listens"):
        asyncio.run(topic.send(notice_of()))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"webhook": ["127.0.0.1/hush"]}, "--webhook must read"),
        ({"slack_webhook": ["http://127.0.0.1:hush/"]}, "--slack-webhook must read"),
        ({"heartbeat": "hush"}, "--heartbeat must read"),
        ({"webhook_secret": "whsec_hush!"}, "base64"),
        ({"email_to": ["site@example.org"]}, "both --smtp and --email-to"),
        ({"smtp": "smtp://me:hush/x@127.0.0.1", "email_to": ["site@example.org"]}, "--smtp must read"),
        ({"smtp": "smtp://127.0.0.1", "email_to": ["a@example.org, b@example.org"]}, "one plain address"),
        ({"alert_topic": "alerts"}, "needs --broker"),
        ({"alert_topic": "alerts/#", "broker": "mqtt://127.0.0.1"}, "without \\+ or #"),
        ({"alert_broker": "mqtt://127.0.0.1"}, "needs --alert-topic"),
    ],
)
def test_a_wrong_option_is_named_and_its_secret_is_not(options, complaint):
    with pytest.raises(InputError, match=complaint) as error:
        receivers_of(Settings(**options))
    assert "hush" not in str(error.value)


def test_the_command_reports_on_each_receiver(hook):
    nowhere = f"smtp://127.0.0.1:{free_port()}"
    done = windwatch("test-notice", "--smtp", nowhere, "--email-to", "site@example.org", WINDWATCH_WEBHOOK=hook.url)
    delivered, failed = done.stdout.splitlines()
    assert (done.returncode, delivered) == (1, "webhook 1: delivered")
    assert failed.startswith("email site@example.org: failed: cannot reach")
    assert [each["event"] for each in hook.notices()] == ["test"]
