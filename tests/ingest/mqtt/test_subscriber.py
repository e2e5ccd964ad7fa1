"""The subscriber at a real Mosquitto."""

import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import publish_all
from ingest.mqtt.subscriber import Subscriber
from tests.support.certificates import make_certificates
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt import ManualInbox, mosquitto_pub, running
from tests.support.needs import program
from tests.support.ports import free_port
from tests.support.waiting import eventually

ROWS = [b"row %d" % number for number in range(1000)]


@contextmanager
def subscribed(url, inbox, topics=("wind/#",), **files):
    subscriber = Subscriber(inbox, Broker.from_url(url, **files), "test", topics)
    with running(subscriber) as call:
        eventually(lambda: subscriber.ready)
        yield subscriber, call


def send(broker, payloads, topic="wind/t1", **options):
    publish_all(broker.url, [(topic, each) for each in payloads], **options)


def test_what_was_not_committed_comes_again_and_what_was_does_not(mosquitto):
    first, second = ManualInbox(), ManualInbox(automatic=True)
    with subscribed(mosquitto.url, first) as (_, call):
        send(mosquitto, ROWS[:400])
        first.holds(ROWS[:400])  # far more than the 20 that the broker keeps in flight unasked
        call(first.commit)
        send(mosquitto, ROWS[400:600])
        first.holds(ROWS[:600])
    send(mosquitto, ROWS[600:])
    with subscribed(mosquitto.url, second):
        second.holds(ROWS[400:])
    assert not any(old for _, _, old in first.taken)
    assert all(old for _, _, old in second.taken[:200])


def test_a_busy_connection_is_left_unread_until_the_inbox_asks(mosquitto):
    inbox = ManualInbox()
    inbox.defers = True
    with subscribed(mosquitto.url, inbox) as (_, call):
        for count in (1, 2):
            send(mosquitto, ROWS[count - 1 : count])
            inbox.holds(ROWS[:count])
        send(mosquitto, ROWS[2:3])
        call(lambda: None)
        assert inbox.payloads == ROWS[:2]
        call(inbox.resume_reading)
        inbox.holds(ROWS[:3])


def test_acknowledgements_given_just_before_a_stop_reach_the_broker(mosquitto):
    first, second = ManualInbox(), ManualInbox(automatic=True)
    with subscribed(mosquitto.url, first) as (subscriber, call):
        send(mosquitto, ROWS)
        first.holds(ROWS)
        call(subscriber.stop_reading)
        call(first.commit)
    with subscribed(mosquitto.url, second):
        send(mosquitto, [b"new"])
        second.holds([b"new"])


@pytest.mark.parametrize("persistent", [True, False], ids=["session kept", "session forgotten"])
def test_it_comes_back_unaided_when_the_broker_restarts(tmp_path, persistent):
    inbox = ManualInbox(automatic=True)
    with Mosquitto(tmp_path, persistent=persistent) as broker, subscribed(broker.url, inbox) as (subscriber, _):
        broker.stop()
        eventually(lambda: not subscriber.ready)
        assert broker.url in subscriber.problem
        broker.start()
        eventually(lambda: subscriber.ready)
        send(broker, [b"after"])
        inbox.holds([b"after"])


def test_it_waits_for_a_broker_that_is_not_there_yet(tmp_path):
    broker = Mosquitto(tmp_path)
    subscriber = Subscriber(ManualInbox(), Broker.from_url(broker.url), "test", ["wind/#"])
    with running(subscriber):
        eventually(lambda: "refused" in subscriber.problem)
        with broker:
            eventually(lambda: subscriber.ready)


def test_a_full_inbox_leaves_the_messages_with_the_broker(mosquitto):
    rows = [row.ljust(2000) for row in ROWS]
    inbox = ManualInbox()
    with subscribed(mosquitto.url, inbox) as (_, call):
        inbox.full = True
        send(mosquitto, rows)
        eventually(lambda: inbox.waiting)
        assert call(lambda: len(inbox.waiting)) == 1
        assert len(inbox.taken) < len(rows) / 2
        inbox.automatic = True
        call(inbox.commit)
        inbox.holds(rows)


def test_a_retained_message_is_marked_as_old(mosquitto):
    inbox = ManualInbox(automatic=True)
    send(mosquitto, [b"kept"], retain=True)
    with subscribed(mosquitto.url, inbox):
        send(mosquitto, [b"fresh"], retain=True)
        inbox.holds([b"kept", b"fresh"])
    assert [old for _, _, old in inbox.taken] == [True, False]


def test_topics_may_overlap_and_change(mosquitto):
    inbox = ManualInbox(automatic=True)
    with subscribed(mosquitto.url, inbox, ["a/#", "a/+", "a/b"]) as (subscriber, call):
        send(mosquitto, [b"once", b"end"], "a/b")
        inbox.holds([b"once", b"end"])
        call(subscriber.set_topics, ["c"])
        send(mosquitto, [b"new"], "c", retain=True)
        inbox.holds([b"once", b"end", b"new"])


def test_a_wrong_password_is_reported_without_the_password(tmp_path, caplog):
    (tmp_path / "passwords").touch(0o600)
    passwd = program("mosquitto_passwd", "mosquitto")
    subprocess.run([passwd, "-b", tmp_path / "passwords", "site", "a/b#c"], check=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path / 'passwords'}", anonymous=False) as broker:
        address = Broker.from_url(broker.url.replace("//", "//site:hunter2@"))
        subscriber = Subscriber(ManualInbox(), address, "test", ["#"])
        with running(subscriber):
            eventually(lambda: "Not authorized" in subscriber.problem)
            assert "hunter2" not in subscriber.problem + caplog.text + repr(address)
        with subscribed(broker.url.replace("//", "//site:a%2Fb%23c@"), ManualInbox()):
            pass


def test_tls_with_a_private_ca_and_a_client_certificate(tmp_path):
    files = make_certificates(tmp_path)
    port = free_port()
    settings = [f"listener {port} 127.0.0.1", "require_certificate true", f"cafile {files.ca}"]
    settings += [f"certfile {files.server_cert}", f"keyfile {files.server_key}"]
    url, inbox = f"mqtts://127.0.0.1:{port}", ManualInbox(automatic=True)
    with Mosquitto(tmp_path, *settings) as broker:
        distrustful = Subscriber(inbox, Broker.from_url(url), "test", ["#"])
        with running(distrustful):
            eventually(lambda: "its certificate is not trusted: self" in distrustful.problem)
        with subscribed(url, inbox, ca=files.ca, cert=files.client_cert, key=files.client_key):
            send(broker, [*ROWS, bytes(100_000)])
            inbox.holds([*ROWS, bytes(100_000)])


def test_a_ca_made_as_mosquittos_manual_says_is_named_as_the_cause_under_strict_checks(tmp_path):
    def openssl(command):
        subprocess.run([program("openssl", "openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)

    def problem(for_the_ca, for_the_server):
        key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
        openssl(f"req -new -x509 -extensions v3_ca {key} -subj /CN=ca -keyout ca.key -out ca.crt {for_the_ca}")
        openssl(f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr")
        openssl(f"x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt {for_the_server}")
        port = free_port()
        settings = f"listener {port} 127.0.0.1", f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key"
        broker = Broker.from_url(f"mqtts://localhost:{port}", ca=tmp_path / "ca.crt")
        broker.tls.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on
        subscriber = Subscriber(ManualInbox(), broker, "test", ["#"])
        with Mosquitto(tmp_path, *settings), running(subscriber):
            eventually(lambda: subscriber.ready or "certificate" in subscriber.problem)
            return subscriber.problem

    assert "Python 3.13 and later demand extensions" in problem("", "")
    (tmp_path / "server.ext").write_text("subjectAltName=DNS:localhost\nauthorityKeyIdentifier=keyid\n")
    assert problem("-addext keyUsage=critical,keyCertSign,cRLSign", "-extfile server.ext") is None


@contextmanager
def without_mqtt_5(port, answer):
    """A port that leads to the broker, but meets MQTT 5 as an older broker does: with `answer`, and then no more."""

    def copy(source, target):
        with suppress(OSError), source:
            while data := source.recv(65_536):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while True:
                client, _ = server.accept()
                greeting = client.recv(1000)
                if b"MQTT\x05" in greeting:
                    client.sendall(answer)
                    client.close()
                    continue
                broker = socket.create_connection(("127.0.0.1", port))
                broker.sendall(greeting)
                for ends in ((client, broker), (broker, client)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        server.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refusal", "hang-up"])
def test_it_falls_back_to_mqtt_3_1_1_with_a_lasting_session(mosquitto, answer):
    first, second = ManualInbox(), ManualInbox(automatic=True)
    with without_mqtt_5(mosquitto.port, answer) as url:
        with subscribed(url, first):
            mosquitto_pub(mosquitto.port, "wind/t1", "-q", 2, "-m", "not committed")
            first.holds([b"not committed"])
        send(mosquitto, ROWS)
        with subscribed(url, second):
            second.holds([b"not committed", *ROWS])
