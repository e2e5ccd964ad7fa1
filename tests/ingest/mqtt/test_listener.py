"""The listener with real clients."""

import socket
import ssl
from contextlib import contextmanager

import pytest
from paho.mqtt import client as paho

from ingest.mqtt.listener import STALLED_AFTER_S, Listener
from ingest.mqtt.publisher import publish_all
from stream_calc.errors import InputError
from tests.support.certificates import make_certificates
from tests.support.mqtt import ManualInbox, mosquitto_pub, running
from tests.support.waiting import eventually

ROWS = [b"row %d" % number for number in range(300)]


@contextmanager
def paho_client(port, protocol):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
    client.will_set("gone", b"offline")
    client.username_pw_set("mast", "secret")
    client.connect("127.0.0.1", port, keepalive=600)
    client.loop_start()
    try:
        eventually(client.is_connected)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.parametrize("qos", [0, 1, 2])
@pytest.mark.parametrize("version", ["mqttv31", "mqttv311", "mqttv5"])
def test_mosquitto_pub_is_heard(version, qos):
    inbox = ManualInbox(automatic=True)
    listener = Listener(inbox, "127.0.0.1", 0)
    properties = ["-D", "publish", "user-property", "a", "b"] if version == "mqttv5" else []
    with running(listener):
        mosquitto_pub(listener.port, "wind/Ørsted 1/samples", "-V", version, "-q", qos, "-r", "-m", "row", *properties)
        inbox.holds([b"row"])
    assert inbox.taken == [("wind/Ørsted 1/samples", b"row", False)]


@pytest.mark.parametrize("qos", [1, 2])
@pytest.mark.parametrize("protocol", [paho.MQTTv311, paho.MQTTv5])
def test_paho_sees_its_messages_published_only_after_the_commit(protocol, qos):
    inbox = ManualInbox()
    listener = Listener(inbox, "127.0.0.1", 0)
    with running(listener) as call, paho_client(listener.port, protocol) as client:
        answered = []
        client.on_subscribe = lambda *_: answered.append(True)
        first = client.publish("t", b"first", qos)
        client.subscribe("commands")
        eventually(lambda: answered)  # so any earlier answer has been read too
        assert inbox.payloads == [b"first"]
        assert not first.is_published()

        inbox.automatic = True
        call(inbox.commit)
        sent = [first, *(client.publish("t", row, qos) for row in ROWS)]
        eventually(lambda: all(each.is_published() for each in sent))
    assert inbox.payloads == [b"first", *ROWS]


def test_in_a_long_outage_new_connections_are_told_to_come_back_later():
    inbox = ManualInbox()
    listener = Listener(inbox, "127.0.0.1", 0)
    with running(listener) as call:
        inbox.full = True
        for _ in range(STALLED_AFTER_S + 1):
            call(listener.count_second)
        with pytest.raises(InputError, match="unavailable at present"):
            publish_all(f"mqtt://127.0.0.1:{listener.port}", [("t", b"early")])

        inbox.automatic = True
        call(inbox.commit)
        publish_all(f"mqtt://127.0.0.1:{listener.port}", [("t", b"later")])
    assert inbox.payloads == [b"later"]


def test_with_tls_it_takes_only_tls(tmp_path):
    files = make_certificates(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(files.server_cert, files.server_key)
    inbox = ManualInbox(automatic=True)
    listener = Listener(inbox, "127.0.0.1", 0, tls=context)
    with running(listener):
        assert mosquitto_pub(listener.port, "t", "-q", 1, "-m", "plain", check=False).returncode
        with pytest.raises(InputError, match="is not trusted: unable to get local issuer certificate"):
            publish_all(f"mqtts://127.0.0.1:{listener.port}", [("t", b"to a stranger")])
        mosquitto_pub(listener.port, "t", "-q", 1, "--cafile", files.ca, "-m", "private")
    assert inbox.payloads == [b"private"]


def test_a_taken_port_is_named_with_the_mend():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listener = Listener(ManualInbox(), *taken.getsockname())
        with pytest.raises(InputError, match=r"127\.0\.0\.1:\d+.*--mqtt-port"), running(listener):
            pass
