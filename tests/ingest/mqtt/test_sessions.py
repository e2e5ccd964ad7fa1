"""Sessions, take-over and QoS 2 at the listener. Packets are spelled out as MQTT 5.0 gives them."""

from types import SimpleNamespace

import pytest

from ingest.mqtt import sessions
from ingest.mqtt.packets import binary, packet
from ingest.mqtt.sessions import Sessions
from tests.support.mqtt import ManualInbox
from tests.support.wire import CONNECT_5, PING, PONG, Wire, publish

PUBREC, PUBREL, PUBCOMP = b"\x50\2\0\7", b"\x62\2\0\7", b"\x70\2\0\7"
AN_HOUR = b"\x11\0\0\x0e\x10"


def connect(version=4, *, clean=False, client=b"a", user=b"mast", properties=AN_HOUR):
    start = binary(b"MQIsdp" if version == 3 else b"MQTT") + bytes([version, 0x80 | clean << 1, 0, 10])
    return packet(
        0x10, start + (bytes([len(properties)]) + properties) * (version == 5) + binary(client) + binary(user)
    )


def started(before=None, now_s=1000):
    """A listener that has only what the one `before` it had committed."""
    inbox = ManualInbox()
    inbox.sessions = dict(before.inbox.sessions) if before else {}
    return SimpleNamespace(inbox=inbox, sessions=Sessions(inbox, inbox.sessions, lambda: now_s))


def connected(listener, *arguments, **options):
    wire = Wire(beside=listener)
    connack = wire.send(connect(*arguments, **options)) + wire.commit()
    assert (connack[0], connack[3]) == (0x20, 0)
    wire.session_present = connack[2] == 1
    return wire


def leave(wire):
    wire.connection.connection_lost(None)
    wire.commit()


@pytest.mark.parametrize("version", [4, 5])
def test_a_session_is_present_from_its_second_connection_until_a_clean_start(version):
    listener = started()
    first = connected(listener, version)
    leave(first)
    assert not first.session_present
    assert connected(listener, version).session_present
    assert not connected(listener, version, client=b"b").session_present
    listener = started(listener)
    assert connected(listener, version).session_present
    assert not connected(listener, version, clean=True, properties=b"").session_present
    assert not connected(started(listener), version).session_present


def test_mqtt_3_1_has_no_flag_for_it():
    listener = started()
    assert [connected(listener, 3).session_present for _ in range(2)] == [False, False]


def test_a_lasting_session_is_confirmed_only_after_its_commit_and_before_any_other_answer():
    wire = Wire()
    assert wire.send(connect() + PING) + wire.send(publish() + PING) == b""
    assert wire.commit() == b"\x20\2\0\0" + PONG + b"\x40\2\0\7" + PONG
    assert wire.send(PING) == PONG


@pytest.mark.parametrize(("away_s", "is_present"), [(3599, True), (3600, False)])
def test_a_session_lasts_as_long_as_the_device_asked(away_s, is_present):
    listener = started()
    leave(connected(listener, 5, properties=b"\x26\0\1k\0\1v\x21\0\x14" + AN_HOUR))
    assert connected(started(listener, 1000 + away_s), 5).session_present == is_present


def test_a_device_may_end_its_session_as_it_leaves():
    listener = started()
    wire = connected(listener, 5)
    wire.send(b"\xe0\7\0\5\x11\0\0\0\0")
    leave(wire)
    assert listener.inbox.sessions == {}
    assert not connected(listener, 5).session_present


def test_past_the_limit_the_session_that_was_left_first_ends(monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 2)
    listener = started()
    for client in (b"a", b"b", b"c"):
        leave(connected(listener, client=client))
    listener = started(listener)
    assert [connected(listener, client=each).session_present for each in (b"a", b"b", b"c")] == [False, True, True]


def test_subscriptions_belong_to_the_session():
    listener = started()
    wire = connected(listener)
    assert (wire.send(b"\x82\x08\0\1\0\3a/#\1"), wire.commit()) == (b"", b"\x90\3\0\1\1")
    assert connected(started(listener)).connection.send_if_subscribed("a/b", b"yes")


@pytest.mark.parametrize(("version", "farewell"), [(4, b""), (5, b"\xe0\2\x8e\0")])
def test_a_second_connection_with_the_client_id_takes_over(version, farewell, caplog):
    listener = started()
    old = connected(listener, version)
    connected(listener, version, user=b"another device")
    assert not old.closed
    old.written = b""
    new = connected(listener, version)
    assert (old.closed, old.written, new.session_present) == (True, farewell, True)
    assert "client id 'a'" in caplog.text
    leave(old)
    assert not new.closed
    connected(listener, version)
    assert new.closed


def test_devices_without_a_client_id_do_not_take_over_from_each_other():
    listener = started()
    first = connected(listener, client=b"")
    assert not connected(listener, client=b"").session_present
    assert not first.closed


def test_a_repeated_qos_2_message_is_taken_once_even_across_a_restart():
    first = started()
    wire = connected(first)
    assert wire.send(publish(qos=2) * 2) + wire.commit() == PUBREC * 2
    second = started(first)
    wire = connected(second)
    assert wire.send(publish(qos=2)) + wire.commit() == PUBREC
    assert (first.inbox.payloads, second.inbox.payloads) == ([b"x"], [])

    assert (wire.send(PUBREL), wire.commit()) == (b"", PUBCOMP)  # the id is free again only once that is stored
    third = started(second)
    connected(third).send(publish(qos=2))
    assert third.inbox.payloads == [b"x"]


def test_a_qos_2_message_that_a_crash_kept_from_its_commit_is_taken_again():
    first = started()
    connected(first).send(publish(qos=2))
    second = started(first)
    connected(second).send(publish(qos=2))
    assert second.inbox.payloads == [b"x"]


def test_a_new_message_under_an_id_that_was_never_released_is_not_lost():
    listener = started()
    connected(listener).send(publish(b"before the logger's reset", qos=2))
    connected(listener).send(publish(b"after it", qos=2))
    assert listener.inbox.payloads == [b"before the logger's reset", b"after it"]


def test_nothing_is_sent_that_is_larger_than_the_device_accepts():
    wire = connected(started(), 5, properties=b"\x27\0\0\0\x10")
    wire.send(b"\x82\x07\0\1\0\0\1#\0")
    assert [wire.connection.send_if_subscribed("t", bytes(size)) for size in (10, 11)] == [True, False]


def test_the_refusal_of_a_wrong_password_is_held_back_and_nothing_is_read_meanwhile():
    wire = Wire(admit=lambda username, password: None, pause=lambda address: 3)
    wire.send(connect() + connect() + publish())
    wire.wait(2)
    assert (wire.written, wire.closed, wire.reading) == (b"", False, False)
    wire.wait(1)
    assert (wire.written, wire.closed, wire.inbox.taken) == (b"\x20\2\0\4", True, [])


def test_a_message_that_is_sent_again_is_taken_as_one_that_may_be_old():
    wire, first = Wire(CONNECT_5), publish(properties=b"\0")
    wire.send(first + bytes([first[0] | 0x08]) + first[1:])
    assert [may_be_old for _, _, may_be_old in wire.inbox.taken] == [False, True]
