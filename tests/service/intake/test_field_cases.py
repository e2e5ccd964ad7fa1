"""What real devices and brokers do, against the running service."""

import json
import socket
import time

import pytest
from paho.mqtt import client as paho

from ingest.mqtt.publisher import publish_all
from ingest.payloads.sparkplug import Payload
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually
from tests.support.wire import CONNECT_4, publish

T0_MS = 1_773_483_600_000


def test_a_bare_nan_costs_one_cup_and_the_api_stays_strict(site):
    site.publish("wind/nan/mast", b'{"ts": 1773483600000, "ws_a": 8.2, "ws_b": nan}')
    site.calculated("nan", rows=1)
    for route in ("status", "results", "segments", "commissioning"):
        json.loads(site.http.get(f"/turbines/nan/{route}").text, parse_constant=pytest.fail)
    status = site.status("nan")
    assert {name: each["value"] for name, each in status["latest"].items()} == {"wind_speed_1_mps": 8.2}
    assert status["ingest"]["refused"] == 0


def test_an_edge_node_that_was_born_before_the_service_is_asked_for_a_rebirth(site):
    def send(kind, seq, **metric):
        payload = Payload(timestamp=T0_MS + 1000 * seq, seq=seq, metrics=[metric]).SerializeToString()
        node.publish(f"spBv1.0/site/{kind}/gw1" + "/mast" * (kind[0] == "D"), payload)  # at QoS 0, as Sparkplug has it

    def be_reborn(_client, _userdata, command):
        if Payload.FromString(command.payload).metrics[0].name == b"Node Control/Rebirth":
            send("NBIRTH", 0, name=b"bdSeq", long_value=0)
            send("DBIRTH", 1, name=b"P", alias=3, datatype=9, float_value=900)
            send("DDATA", 2, alias=3, float_value=941.5)

    node = paho.Client(paho.CallbackAPIVersion.VERSION2)
    node.on_connect = lambda *_: node.subscribe("spBv1.0/site/NCMD/gw1/#")
    node.on_subscribe = lambda *_: send("DDATA", 77, alias=3, float_value=1)
    node.on_message = be_reborn
    node.connect("127.0.0.1", site.mqtt_port, keepalive=600)
    node.loop_start()
    try:
        site.calculated("sparkplug", rows=2)
    finally:
        node.disconnect()
        node.loop_stop()
    status = site.status("sparkplug")
    assert (status["latest"]["power_kw"]["value"], status["ingest"]["refused"]) == (941.5, 1)


def test_retained_messages_across_two_restarts_are_stored_once_and_end_no_silence(tmp_path, mosquitto):
    plan = write_plan(tmp_path, "t1", '[alerts]\nsilence_minutes = 0.01\n[[sources]]\nname = "mast"\ntopic = "site/+"')

    def send(topic, payload):
        publish_all(mosquitto.url, [(topic, json.dumps(payload).encode())], retain=True)

    def silences():
        return [(each["id"], each["state"]) for each in service.get("/alerts")["items"] if each["kind"] == "silence"]

    def counts():
        ingest = service.status("t1")["ingest"]
        return ingest["rows"], ingest["duplicates"], ingest["refused"]

    send("site/wind_speed_1_mps", 8.21)
    with Service(tmp_path, plan, broker=mosquitto.url) as service:
        send("site/rows", {"time": time.time(), "power_kw": 941.5})  # only a source with current data can fall silent
        ((alert_id, _),) = eventually(silences)
        for restarts in (1, 2):
            service.restart()
            eventually(lambda: counts() == (1, restarts, 1 + restarts))  # noqa: B023
            ingest = service.status("t1")["ingest"]
            assert (ingest["connected"], ingest["receiving"]) == (True, False)
            assert silences() == [(alert_id, "open")]
        assert list(service.status("t1")["latest"]) == ["power_kw"]

        send("site/rows", {"time": time.time(), "power_kw": 900})
        eventually(lambda: (alert_id, "resolved") in silences())


def test_messages_past_the_limits_are_acknowledged_and_refused_and_the_next_is_stored(site):
    stamps = ("1970-01-01T00:00:00Z", "9999-01-01T00:00:00Z")
    bad = [bytes(5 * 2**20), b"[" * 100_000, [{}] * 20_001, *({"time": each, "power_kw": 1} for each in stamps)]
    site.publish("wind/limits/samples", *bad, {"time": T0_MS, "power_kw": 941.5})
    site.calculated("limits", rows=1)
    eventually(lambda: site.status("limits")["ingest"]["refused"] == len(bad))
    assert max(len(each["payload"]) for each in site.get("/turbines/limits/commissioning")["refused"]) == 2048


def test_a_burst_at_qos_0_from_a_device_that_hangs_up_at_once_is_all_stored(site):
    rows = [json.dumps({"time": T0_MS + 1000 * second, "power_kw": second}).encode() for second in range(3600)]
    with socket.create_connection(("127.0.0.1", site.mqtt_port), timeout=120) as device:
        device.sendall(CONNECT_4)
        assert device.recv(4) == b"\x20\x02\x00\x00"
        device.sendall(b"".join(publish(row, qos=0, topic=b"wind/burst/samples") for row in rows))
    site.calculated("burst", rows=3600)
