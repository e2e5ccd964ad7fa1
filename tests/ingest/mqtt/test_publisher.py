import asyncio
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack

import pytest

from ingest.mqtt.broker import Broker, BrokerClient
from ingest.mqtt.listener import Listener
from ingest.mqtt.publisher import Publisher, publish_all
from ingest.mqtt.topics import TopicTree, widest_filters
from stream_calc.errors import InputError
from tests.support.certificates import make_certificates
from tests.support.mqtt import ManualInbox, running
from tests.support.ports import free_port


def test_what_a_server_never_acknowledged_is_sent_to_its_successor():
    port, rows = free_port(), [b"%d" % number for number in range(2000)]
    lost, kept = ManualInbox(), ManualInbox(automatic=True)
    with ThreadPoolExecutor(1) as pool:
        with running(Listener(lost, "127.0.0.1", port)):
            sending = pool.submit(publish_all, f"mqtt://127.0.0.1:{port}", [("t", row) for row in rows])
            lost.holds(rows[:500])
        with running(Listener(kept, "127.0.0.1", port)):
            sending.result()
    assert kept.payloads == rows


def test_it_gives_up_on_a_server_that_stays_away_and_counts_what_was_not_acknowledged():
    async def publish():
        async with AsyncExitStack() as stack, Listener(ManualInbox(), "127.0.0.1", 0) as listener:
            publisher = Publisher(Broker("127.0.0.1", listener.port), patience_s=0.2)
            await stack.enter_async_context(publisher)
            await publisher.publish("t", b"1")
            await publisher.publish("t", b"2")

    with pytest.raises(InputError, match=r"gave up on .*: nothing listens there\. 2 messages were not acknowledged"):
        asyncio.run(publish())


def test_a_server_that_hangs_up_without_an_answer_is_reported_at_once():
    async def publish():
        server = await asyncio.start_server(lambda reader, writer: writer.close(), "127.0.0.1", 0)
        async with server, Publisher(Broker("127.0.0.1", server.sockets[0].getsockname()[1])):
            pass

    with pytest.raises(InputError, match=r"cannot connect to .*: it hung up"):
        asyncio.run(publish())


def test_a_topic_with_a_wildcard_is_refused():
    listener = Listener(ManualInbox(), "127.0.0.1", 0)
    with running(listener), pytest.raises(InputError, match="cannot publish to 'alerts/#'"):
        publish_all(f"mqtt://127.0.0.1:{listener.port}", [("alerts/#", b"")])


def test_a_wrong_password_is_final():
    listener = Listener(ManualInbox(), "127.0.0.1", 0, admit=lambda username, password: None)
    with running(listener), pytest.raises(InputError, match="refused the user name or password") as caught:
        publish_all(f"mqtt://me:hunter2@127.0.0.1:{listener.port}", [("t", b"")])
    assert "hunter2" not in str(caught.value)


def test_a_certificate_of_an_unknown_ca_is_told_the_option_for_it(tmp_path):
    files, tls = make_certificates(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(files.server_cert, files.server_key)
    listener = Listener(ManualInbox(), "127.0.0.1", 0, tls=tls)
    with running(listener), pytest.raises(InputError, match=r"is not trusted.*--broker-ca"):
        publish_all(f"mqtts://127.0.0.1:{listener.port}", [("t", b"")])


@pytest.mark.parametrize(
    ("url", "parts"),
    [
        ("mqtt://broker.invalid", ("broker.invalid", 1883, None, None)),
        ("mqtts://me:p%40ss@[::1]", ("::1", 8883, "me", "p@ss")),
        ("mqtt://:p@ss@localhost:1884/", ("localhost", 1884, "", "p@ss")),
    ],
)
def test_a_brokers_address_is_read(url, parts):
    broker = Broker.from_url(url)
    assert (broker.host, broker.port, broker.username, broker.password) == parts


@pytest.mark.parametrize("url", ["me:hunter2@host", "http://me:hunter2@host:1", "mqtt://me:hunter2/x@host", "mqtt://"])
def test_a_wrong_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="must read mqtt://") as caught:
        Broker.from_url(url)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("topic_filter", "topic", "matches"),
    [  # the examples of MQTT 5.0, 4.7.1
        ("sport/tennis/player1/#", "sport/tennis/player1", True),
        ("sport/tennis/player1/#", "sport/tennis/player1/score/wimbledon", True),
        ("sport/#", "sport", True),
        ("sport/tennis/+", "sport/tennis/player1", True),
        ("sport/tennis/+", "sport/tennis/player1/ranking", False),
        ("sport/+", "sport", False),
        ("sport/+", "sport/", True),
        ("+/+", "/finance", True),
        ("+", "/finance", False),
    ],
)
def test_filters_match_as_in_the_standard(topic_filter, topic, matches):
    assert TopicTree([(topic_filter, 1)]).matching(topic) == [1] * matches


def test_only_the_widest_filters_are_subscribed_to():
    assert widest_filters(["a/b", "a/+", "a/+", "c/#", "c/+/d", "c", "e"]) == ["a/+", "c/#", "e"]


def test_a_socket_that_closes_with_a_write_pending_raises_nothing_in_the_loop(mosquitto):
    async def session():
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
        client = await BrokerClient(Broker.from_url(mosquitto.url), "test", 20).__aenter__()
        await asyncio.sleep(0)
        client._client.publish("t", b"row")
        client._client._sock_close()  # as paho does when it finds the connection lost
        await asyncio.sleep(0)
        return errors

    assert asyncio.run(session()) == []
