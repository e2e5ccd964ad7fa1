"""A device's session with a real service that is killed."""

import json
import socket

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.service import Service, write_plan
from tests.support.waiting import eventually
from tests.support.wire import publish

LASTING_CONNECT = b"\x10\x0d\0\4MQTT\4\0\0\0\0\1a"


def paho_connects(port):
    """The flags and properties of the CONNACK that a paho client gets, which wants its session kept for an hour."""
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2, "mast", protocol=paho.MQTTv5), []
    client.on_connect = lambda _, __, flags, reason, properties: answers.append((flags, properties))
    wishes = Properties(PacketTypes.CONNECT)
    wishes.SessionExpiryInterval = 3600
    client.connect("127.0.0.1", port, clean_start=False, properties=wishes)
    eventually(lambda: client.loop(0.1) or answers)
    client.socket().close()
    return answers[0]


def exchange(port, packets, size):
    with socket.create_connection(("127.0.0.1", port), 60) as link, link.makefile("rb") as answers:
        link.sendall(LASTING_CONNECT + packets)
        return answers.read(size)


def test_sessions_and_unreleased_messages_outlast_a_kill(tmp_path, database_url):
    row = json.dumps({"time": "2026-03-14T10:20:01Z", "power_kw": 900}).encode()
    message = publish(row, qos=2, topic=b"wind/t1/samples")
    with Service(tmp_path, write_plan(tmp_path, "t1"), db=database_url) as service:
        flags, properties = paho_connects(service.mqtt_port)
        assert (flags.session_present, properties.MaximumPacketSize >= 2**24) == (False, True)
        assert exchange(service.mqtt_port, message, 8) == b"\x20\2\0\0" + b"\x50\2\0\7"
        service.kill()
        service.start()
        assert paho_connects(service.mqtt_port)[0].session_present
        answers = exchange(service.mqtt_port, message + b"\x62\2\0\7", 12)
        assert answers == b"\x20\2\1\0" + b"\x50\2\0\7" + b"\x70\2\0\7"
        service.calculated("t1", rows=1)
        assert service.status("t1")["ingest"]["duplicates"] == 0
