"""The listener's side of the protocol, without sockets. Packets are spelled out as the standard gives them."""

import pytest

from ingest.mqtt.listener import CONNECT_WITHIN_S, MAX_PACKET_BYTES
from ingest.mqtt.packets import packet
from tests.support.wire import CONNECT_4, CONNECT_5, DISCONNECT, PING, PONG, Wire, publish


@pytest.mark.parametrize(("qos", "answer"), [(0, b""), (1, b"\x40\x02\x00\x07"), (2, b"\x50\x02\x00\x07")])
@pytest.mark.parametrize(("greeting", "properties"), [(CONNECT_4, b""), (CONNECT_5, b"\0"), (CONNECT_5, b"\2\1\1")])
def test_a_publish_is_acknowledged_only_after_the_commit(greeting, properties, qos, answer):
    wire = Wire(greeting)
    assert wire.send(publish(b"row", qos, properties=properties) + PING) == PONG
    assert wire.inbox.taken == [("t", b"row", False)]
    assert len(wire.inbox.waiting) == 1  # at QoS 0 too, or nothing would prompt the commit
    assert wire.commit() == answer


def test_the_second_half_of_qos_2_is_answered_even_on_a_new_connection():
    assert Wire(CONNECT_4).send(b"\x62\x02\x00\x07") == b"\x70\x02\x00\x07"


@pytest.mark.parametrize("size", [1, 2, 3, 7, 100, 5000])
def test_packets_may_be_cut_anywhere(size):
    payloads = [bytes([length % 251]) * length for length in (0, 1, 122, 123, 124, 16_378, 16_379, 20_000)]
    stream = CONNECT_4 + b"".join(publish(each, number=number) for number, each in enumerate(payloads, 1))
    wire = Wire()
    for start in range(0, len(stream), size):
        wire.send(stream[start : start + size])
    assert wire.inbox.payloads == payloads
    assert wire.commit() == b"".join(b"\x40\x02\x00%c" % number for number in range(1, 9))


def test_a_burst_followed_by_a_disconnect_is_all_taken_and_acknowledged():
    wire = Wire(CONNECT_4)
    wire.send(publish() * 5000 + DISCONNECT + publish(b"too late"))
    assert wire.inbox.payloads == [b"x"] * 5000
    assert not wire.closed
    assert len(wire.commit()) == 4 * 5000
    assert wire.closed


def test_reading_stops_while_the_inbox_is_full_and_that_time_is_not_the_devices_silence():
    wire = Wire(CONNECT_4)
    wire.inbox.full = True
    wire.send(publish())
    wire.wait(1000)
    assert (wire.reading, wire.closed) == (False, False)
    wire.commit()
    assert wire.reading


def test_only_a_busy_connection_with_small_reads_is_left_unread_until_the_inbox_asks():
    wire = Wire(CONNECT_4)
    wire.inbox.defers = True
    wire.send(publish())
    wire.send(publish() * 5000)
    wire.send(publish(qos=0))
    assert wire.reading
    wire.send(publish())
    assert not wire.reading
    wire.inbox.resume_reading()
    assert wire.reading
    assert len(wire.commit()) == 4 * 5002


def test_reading_stops_for_a_device_that_does_not_read_its_answers():
    wire = Wire(CONNECT_4)
    wire.connection.pause_writing()
    wire.send(publish())
    wire.commit()
    assert not wire.reading
    wire.connection.resume_writing()
    assert wire.reading


def test_a_device_is_dropped_after_one_and_a_half_keep_alives():
    wire = Wire(CONNECT_4)
    wire.wait(15)
    wire.send(PING)
    wire.wait(15)
    assert not wire.closed
    wire.wait(2)
    assert wire.closed


def test_a_connect_sent_a_byte_at_a_time_does_not_hold_a_place_for_ever():
    wire = Wire()
    wire.send(b"\x10\x7f")
    for _ in range(CONNECT_WITHIN_S + 1):
        wire.send(b"\0")
        wire.wait(1)
    assert wire.closed


def test_a_connection_past_the_limit_is_closed():
    assert not Wire(others=range(9)).closed
    assert Wire(others=range(10)).closed


@pytest.mark.parametrize(
    ("first", "answer"),
    [
        (publish(), b""),
        (b"GET / HTTP/1.1\r\n", b""),
        (b"\x16\x03\x01\x02\x00", b""),  # TLS
        (b"\x10\xff\xff\x01", b""),  # a stranger may not announce a large packet
        (CONNECT_4.replace(b"MQTT\x04", b"MQTT\x06"), b"\x20\x02\x00\x01"),
    ],
)
def test_a_wrong_greeting_ends_the_connection_without_waiting_for_storage(first, answer):
    wire = Wire()
    assert wire.send(first) == answer
    assert wire.closed
    assert not wire.inbox.taken and not wire.inbox.waiting


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (b"\x32\xff\xff\xff\xff\x01", 0x81),
        (b"\x36\x05\x00\x01t\x00\x01", 0x81),  # QoS 3
        (b"\x32\x03\x00\x09t", 0x81),
        (publish(properties=b"\x7f"), 0x81),
        (publish(topic=b"\xff", properties=b"\0"), 0x81),
        (CONNECT_5, 0x82),
        (publish(topic=b"a/+", properties=b"\0"), 0x90),
        (publish(topic=b"", properties=b"\0"), 0x90),
        (publish(topic=b"a" * 1025, properties=b"\0"), 0x90),
        (packet(0x32, bytes(MAX_PACKET_BYTES + 1))[:5], 0x95),  # known from its header, before it is read
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_broken_packet_ends_the_connection_after_what_came_before_is_acknowledged(fault, reason):
    wire = Wire(CONNECT_5)
    assert wire.send(publish(properties=b"\0") + fault) == b""
    assert wire.commit() == b"\x40\x02\x00\x07" + bytes([0xE0, 2, reason, 0])
    assert wire.closed
    assert wire.inbox.payloads == [b"x"]


@pytest.mark.parametrize(
    ("greeting", "answer"), [(CONNECT_4, b"\x20\x02\x00\x04"), (CONNECT_5, b"\x20\x03\x00\x86\x00")]
)
def test_nothing_is_taken_from_a_device_that_is_turned_away(greeting, answer):
    wire = Wire(admit=lambda username, password: None)
    assert wire.send(greeting + publish()) == answer
    assert wire.closed
    assert not wire.inbox.taken


def test_a_forbidden_topic_is_logged_once_though_the_connection_stays(caplog):
    wire = Wire(CONNECT_5, lambda username, password: lambda topic: False)
    for _ in range(2):
        wire.send(publish(topic=b"theirs", properties=b"\0"))
    assert not wire.closed
    assert caplog.text.count("may not publish to 'theirs'") == 1


def test_a_forbidden_topic_is_never_acknowledged_as_taken():
    def only_mine(username, password):
        return lambda topic: topic == "mine"

    old, new = Wire(CONNECT_4, only_mine), Wire(CONNECT_5, only_mine)
    assert old.send(publish()) + old.commit() == b""
    assert old.closed
    new.send(publish(properties=b"\0") + publish(b"ok", number=8, topic=b"mine", properties=b"\0"))
    assert new.commit() == b"\x40\x03\x00\x07\x87" + b"\x40\x02\x00\x08"
    assert old.inbox.payloads + new.inbox.payloads == [b"ok"]


def test_a_subscription_is_granted_and_gets_only_the_services_own_messages():
    wire = Wire(CONNECT_4)
    assert wire.send(b"\x82\x08\x00\x01\x00\x03a/#\x01") == b"\x90\x03\x00\x01\x01"
    assert wire.send(publish(qos=0, topic=b"a/b")) + wire.commit() == b""
    wire.connection.send_if_subscribed("other", b"no")
    wire.connection.send_if_subscribed("a/b", b"yes")
    assert wire.written == b"\x30\x08\x00\x03a/byes"
    assert wire.send(b"\xa2\x07\x00\x02\x00\x03a/#") == b"\xb0\x02\x00\x02"
    wire.connection.send_if_subscribed("a/b", b"no")
    assert wire.written == b"\xb0\x02\x00\x02"
